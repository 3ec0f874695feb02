//! What is attested, and how in-toto and SLSA spell it.

use std::collections::BTreeMap;

use dx_core::Sha256;
use dx_core::keys::{PublicKey, SigningKey};
use serde::{Deserialize, Serialize};
use serde_json::{Map, Value};

use crate::envelope::Envelope;

const STATEMENT_TYPE: &str = "https://in-toto.io/Statement/v1";
const PREDICATE_TYPE: &str = "https://slsa.dev/provenance/v1";
const SHA256: &str = "sha256";
const GIT_COMMIT: &str = "gitCommit";

/// What the signer did. It is the statement's `buildType`.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash, Serialize)]
#[serde(rename_all = "lowercase")]
#[non_exhaustive]
pub enum Role {
    /// The signer made the file.
    Maker,
    /// The signer was given the file, and found that the source gives it.
    Rebuilder,
}

impl Role {
    const ALL: [Self; 2] = [Self::Maker, Self::Rebuilder];

    const fn build_type(self) -> &'static str {
        match self {
            Self::Maker => "urn:cargo-dx:build-type:pack:v1",
            Self::Rebuilder => "urn:cargo-dx:build-type:rebuild:v1",
        }
    }
}

/// What one signer says about one file. It holds no time, so the same facts give the same bytes.
#[derive(Clone, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub struct Statement {
    /// What the signer did.
    pub role: Role,
    /// What the file was called. Only the digest says which file is meant.
    pub name: String,
    /// The digest of the file.
    pub sha256: Sha256,
    /// What was asked of the build: SLSA's `externalParameters`.
    pub parameters: Map<String, Value>,
    /// What the signer's own machine decided or found: SLSA's `internalParameters`.
    pub circumstances: Map<String, Value>,
    /// The source, and whatever else went into the build.
    pub dependencies: Vec<Resource>,
    /// The signer's programs, each with its version.
    pub versions: BTreeMap<String, String>,
}

/// A file, package or repository: in-toto's resource descriptor.
#[derive(Clone, Debug, Default, PartialEq, Eq, Serialize, Deserialize)]
#[serde(default)]
pub struct Resource {
    #[serde(skip_serializing_if = "String::is_empty")]
    name: String,
    #[serde(skip_serializing_if = "Option::is_none")]
    uri: Option<String>,
    #[serde(skip_serializing_if = "BTreeMap::is_empty")]
    digest: BTreeMap<String, String>,
}

impl Resource {
    /// The bytes or files with this digest.
    pub fn file(name: impl Into<String>, sha256: Sha256) -> Self {
        Self::new(name.into(), SHA256, sha256.to_string())
    }

    /// The git commit with this full id.
    pub fn commit(name: impl Into<String>, id: impl Into<String>) -> Self {
        Self::new(name.into(), GIT_COMMIT, id.into())
    }

    fn new(name: String, algorithm: &str, digest: String) -> Self {
        Self {
            name,
            uri: None,
            digest: BTreeMap::from([(algorithm.to_owned(), digest)]),
        }
    }

    /// The same, with where it is to be had, if that is known.
    #[must_use]
    pub fn at(self, uri: Option<String>) -> Self {
        Self { uri, ..self }
    }

    /// What it is called.
    pub fn name(&self) -> &str {
        &self.name
    }

    /// Where it is to be had.
    pub fn uri(&self) -> Option<&str> {
        self.uri.as_deref()
    }

    /// Its digest, if it is a file.
    pub fn sha256(&self) -> Option<Sha256> {
        self.digest.get(SHA256)?.parse().ok()
    }

    /// Its id, if it is a commit.
    pub fn commit_id(&self) -> Option<&str> {
        self.digest.get(GIT_COMMIT).map(String::as_str)
    }
}

impl Statement {
    /// A statement about the file `name`, which so far says nothing of how it was built.
    pub fn new(role: Role, name: impl Into<String>, sha256: Sha256) -> Self {
        Self {
            role,
            name: name.into(),
            sha256,
            parameters: Map::new(),
            circumstances: Map::new(),
            dependencies: Vec::new(),
            versions: BTreeMap::new(),
        }
    }

    /// The statement in an envelope, as one line with its line end. It names `key` as its builder.
    pub fn sign(&self, key: &SigningKey) -> String {
        let sorted = |map: &Map<_, _>| {
            // Another crate in the build can make serde_json keep keys in the order given.
            let mut map = map.clone();
            map.sort_keys();
            map.values_mut().for_each(Value::sort_all_objects);
            map
        };
        let wire = Wire {
            statement_type: STATEMENT_TYPE.to_owned(),
            subject: vec![Resource::file(&self.name, self.sha256)],
            predicate_type: PREDICATE_TYPE.to_owned(),
            predicate: Provenance {
                build_definition: BuildDefinition {
                    build_type: self.role.build_type().to_owned(),
                    external_parameters: sorted(&self.parameters),
                    internal_parameters: sorted(&self.circumstances),
                    resolved_dependencies: self.dependencies.clone(),
                },
                run_details: RunDetails {
                    builder: Builder {
                        id: builder_id(key.public_key()),
                        version: self.versions.clone(),
                    },
                },
            },
        };
        let envelope = serde_json::to_vec(&wire).map(|payload| Envelope::sign(&payload, key));
        let line = envelope.and_then(|envelope| serde_json::to_string(&envelope));
        line.expect("strings and JSON values can be written as JSON") + "\n"
    }

    /// Reads a statement of ours, and the id of the builder that it names.
    pub(crate) fn parse(payload: &[u8]) -> Option<(Self, String)> {
        let wire: Wire = serde_json::from_slice(payload).ok()?;
        let types = (&*wire.statement_type, &*wire.predicate_type);
        let ([subject], (STATEMENT_TYPE, PREDICATE_TYPE)) = (&wire.subject[..], types) else {
            return None;
        };
        let build = wire.predicate.build_definition;
        let builder = wire.predicate.run_details.builder;
        let statement = Self {
            role: (Role::ALL.into_iter()).find(|role| role.build_type() == build.build_type)?,
            name: subject.name.clone(),
            sha256: subject.sha256()?,
            parameters: build.external_parameters,
            circumstances: build.internal_parameters,
            dependencies: build.resolved_dependencies,
            versions: builder.version,
        };
        Some((statement, builder.id))
    }
}

/// A builder is whoever holds a key, so its id is that key.
pub(crate) fn builder_id(key: PublicKey) -> String {
    let digits: String = key.to_bytes().map(|byte| format!("{byte:02x}")).concat();
    format!("urn:cargo-dx:builder:ed25519:{digits}")
}

#[derive(Serialize, Deserialize)]
#[serde(rename_all = "camelCase")]
struct Wire {
    #[serde(rename = "_type")]
    statement_type: String,
    subject: Vec<Resource>,
    predicate_type: String,
    predicate: Provenance,
}

#[derive(Serialize, Deserialize)]
#[serde(rename_all = "camelCase")]
struct Provenance {
    build_definition: BuildDefinition,
    run_details: RunDetails,
}

#[derive(Serialize, Deserialize)]
#[serde(rename_all = "camelCase")]
struct BuildDefinition {
    build_type: String,
    external_parameters: Map<String, Value>,
    #[serde(default, skip_serializing_if = "Map::is_empty")]
    internal_parameters: Map<String, Value>,
    #[serde(default, skip_serializing_if = "Vec::is_empty")]
    resolved_dependencies: Vec<Resource>,
}

#[derive(Serialize, Deserialize)]
struct RunDetails {
    builder: Builder,
}

#[derive(Serialize, Deserialize)]
struct Builder {
    id: String,
    #[serde(default, skip_serializing_if = "BTreeMap::is_empty")]
    version: BTreeMap<String, String>,
}

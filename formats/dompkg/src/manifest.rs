//! The fields of the JSON manifest that this version knows.

use dx_core::{Entry, EntryKind, EntryPath, Error, Metadata, Refusal, Remedy, Result, Sha256};
use serde::Deserialize;
use serde_json::Value;

use crate::chunk::CHUNK_SIZE;
use crate::json::{self, Object};

const SCHEMA: u64 = 1;
const OWN_DIGEST: &str = "manifest_sha256";
/// Parsed, this much JSON can take thirty times the memory.
const MAX_METADATA_LEN: usize = 4 << 20;

pub struct Manifest {
    /// Kept as a name, so that a package of an unknown codec can still be listed and explained.
    pub compression: String,
    pub created: u64,
    pub files: Vec<Entry>,
    pub package: Metadata,
    pub chunk_table_sha256: Sha256,
    pub payload_sha256: Sha256,
}

#[derive(Deserialize)]
struct FileFields {
    kind: EntryKind,
    path: String,
    size: u64,
}

impl Manifest {
    /// Reads the known fields. Their digest is left to [`Self::check_digest`].
    pub fn from_object(object: &Object) -> Result<Self> {
        let schema: u64 = object.get("schema")?;
        if schema != SCHEMA {
            return Err(Refusal::UnsupportedVersion
                .because(format!(
                    "it has schema {schema}, and only {SCHEMA} is known"
                ))
                .with_remedy(Remedy::Update, "look for a later release"));
        }
        if object.get::<u64>("chunk_size")? != CHUNK_SIZE {
            return Err(
                Refusal::SchemaInvalid.because(format!("`chunk_size` must be {CHUNK_SIZE}"))
            );
        }
        check_metadata_len(object.text("package").unwrap_or_default())?;
        digest_field(object, OWN_DIGEST)?;
        let files = object.get::<Vec<FileFields>>("files")?.into_iter();
        let files = files.map(|FileFields { kind, path, size }| {
            EntryPath::new(path).map(|path| Entry { path, kind, size })
        });
        Ok(Self {
            compression: object.get("compression")?,
            created: object.get("created")?,
            files: files.collect::<Result<_>>()?,
            package: object.get("package")?,
            chunk_table_sha256: digest_field(object, "chunk_table_sha256")?,
            payload_sha256: digest_field(object, "payload_sha256")?,
        })
    }

    /// An unsigned package stores no content hash, so this digest is what notices a damaged
    /// name. It leaves out unknown fields, which other tools may therefore add.
    pub fn check_digest(&self, object: &Object) -> Result<()> {
        let known = self.to_object()?;
        if known.text(OWN_DIGEST) != object.text(OWN_DIGEST) {
            return Err(
                Refusal::HashMismatch.because("the manifest does not match its own SHA-256")
            );
        }
        // serde also reads a list as a struct, and an object as a name. The digest sees neither.
        if !object.extends(&known)? {
            return Err(
                Refusal::SchemaInvalid.because("a field of the manifest has the wrong type")
            );
        }
        Ok(())
    }

    pub fn to_object(&self) -> Result<Object<'static>> {
        let package = serde_json::to_value(&self.package)
            .map_err(|error| Error::unusable(error.to_string()))?;
        let package = without_blanks(&package);
        check_metadata_len(&package)?;
        let files = self.files.iter().map(|Entry { path, kind, size }| {
            let (kind, path) = (kind.name(), json::string(path.as_str()));
            format!(r#"{{"kind":"{kind}","path":{path},"size":{size}}}"#)
        });
        let digest = |digest: Sha256| json::string(&digest.to_string());

        let mut object = Object::default();
        object.set("chunk_size", CHUNK_SIZE.to_string());
        object.set("chunk_table_sha256", digest(self.chunk_table_sha256));
        object.set("compression", json::string(&self.compression));
        object.set("created", self.created.to_string());
        object.set("files", json::array(files));
        object.set("package", package);
        object.set("payload_sha256", digest(self.payload_sha256));
        object.set("schema", SCHEMA.to_string());
        object.set(OWN_DIGEST, digest(Sha256::of(object.to_json().as_bytes())));
        Ok(object)
    }
}

/// Only lower-case digits are accepted, so that each digest has one spelling.
fn digest_field(object: &Object, key: &str) -> Result<Sha256> {
    let text: String = object.get(key)?;
    let digest = text.parse::<Sha256>().ok();
    digest
        .filter(|digest| digest.to_string() == text)
        .ok_or_else(|| {
            Refusal::SchemaInvalid.because(format!("`{key}` must be 64 lower-case hex digits"))
        })
}

fn check_metadata_len(json: &str) -> Result<()> {
    if json.len() <= MAX_METADATA_LEN {
        return Ok(());
    }
    Err(Refusal::LimitExceeded.because(format!(
        "the package metadata takes more than {MAX_METADATA_LEN} bytes"
    )))
}

/// Canonical text, leaving out the members that are `""`, `[]` or `false`.
fn without_blanks(value: &Value) -> String {
    match value {
        Value::Object(members) => {
            let mut object = Object::default();
            for (key, value) in members {
                let text = without_blanks(value);
                if !matches!(text.as_str(), "\"\"" | "[]" | "false") {
                    object.set(key, text);
                }
            }
            object.to_json()
        }
        Value::Array(elements) => json::array(elements.iter().map(without_blanks)),
        Value::String(text) => json::string(text),
        scalar => scalar.to_string(),
    }
}

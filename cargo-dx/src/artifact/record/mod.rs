//! `.dx/build.json`: what a rebuild needs to know.
//!
//! A record read from an artifact is untrusted. It selects packages, a target, a profile, features,
//! a time, and among the source's own branches and tags. Everything else in it is only compared and shown.

mod surroundings;

use std::collections::BTreeMap;

use dx_core::{EntryDigest, EntryPath, Level, Metadata, Refusal, Sha256};
use serde::{Deserialize, Serialize};

pub(crate) use surroundings::{CrateFacts, Surroundings, Tool, ToolVariable};

use crate::artifact::Artifact;
use crate::artifact::Recipe;
use crate::error::Result;
use crate::system::toolchain::RustcVersion;

pub(crate) const PATH: &str = ".dx/build.json";
/// The entry beside the record that holds the dependency graph.
pub(crate) const LOCK_PATH: &str = ".dx/dx.lock";
pub(crate) const MAX_LEN: u64 = 64 << 20;

#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub(crate) struct Record {
    pub schema: u32,
    #[serde(default, skip_serializing_if = "Recipe::is_implied")]
    pub recipe: Recipe,
    /// The version of cargo-dx, which fixes those of the codecs.
    pub generator: String,
    pub packages: Vec<PackageName>,
    pub source: Source,
    pub toolchain: RustcVersion,
    /// Absent from an artifact of sources.
    pub build: Option<BuildFacts>,
    pub epoch: u64,
    pub pack: PackOptions,
    /// The digest of each entry but this record.
    pub files: BTreeMap<String, Sha256>,
}

#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub(crate) struct PackageName {
    pub name: String,
    pub version: String,
}

#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub(crate) struct Source {
    /// From the manifest. It is shown, and never fetched.
    pub repository: Option<String>,
    #[serde(flatten)]
    pub checkout: Checkout,
    /// Where cargo ran, below the workspace's root; absent for the root itself.
    pub directory: Option<String>,
    /// The digest of `inputs`, or of all the files in an artifact of sources.
    pub sha256: Sha256,
    /// The local files that the build read, relative to the workspace's root. A file of a path
    /// dependency outside it is `package:path`.
    pub inputs: BTreeMap<String, Sha256>,
}

/// What git said about the source.
#[derive(Clone, Debug, Default, PartialEq, Eq, Serialize, Deserialize)]
pub(crate) struct Checkout {
    pub commit: Option<String>,
    /// Whether files differed from the commit.
    pub dirty: bool,
    /// The workspace's root below the top of the repository; absent for the top itself.
    pub workspace: Option<String>,
}

#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub(crate) struct BuildFacts {
    #[serde(flatten)]
    pub options: BuildOptions,
    #[serde(flatten)]
    pub surroundings: Surroundings,
}

/// The part of a selection that decides what cargo builds from given packages.
#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub(crate) struct BuildOptions {
    pub target: String,
    /// Whether cargo gets `--target`. That changes the bytes even for the host's own triple.
    pub explicit_target: bool,
    pub profile: String,
    /// Empty for all binaries and cdylibs.
    pub bins: Vec<String>,
    pub features: Vec<String>,
    pub all_features: bool,
    pub no_default_features: bool,
    /// Whether the build takes nothing from the machine but rustc.
    #[serde(default, skip_serializing_if = "std::ops::Not::not")]
    pub hermetic: bool,
    /// The tags of the commit that a hermetic build sees, as far as the source has them.
    #[serde(default, skip_serializing_if = "Vec::is_empty")]
    pub tags: Vec<String>,
}

#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub(crate) struct PackOptions {
    pub format: String,
    pub level: Level,
    pub allow_zstd: bool,
    #[serde(flatten)]
    pub shape: super::Shape,
}

impl Record {
    /// The record in `artifact`, if it has one.
    pub fn read(artifact: &Artifact) -> Result<Option<Self>> {
        artifact
            .read_member(PATH, MAX_LEN)?
            .map(|json| Self::parse(&json))
            .transpose()
    }

    pub fn parse(json: &[u8]) -> Result<Self> {
        #[derive(Deserialize)]
        struct Versioned {
            schema: u32,
            recipe: Option<u64>,
        }
        let invalid = |error| {
            Refusal::SchemaInvalid.because(format!("`{PATH}` is not a build record: {error}"))
        };
        let json = dx_core::text::decode(json).map_err(|error| error.context(PATH))?;
        let Versioned { schema, recipe } = serde_json::from_str(&json).map_err(invalid)?;
        let latest = Recipe::LATEST.rules().schema;
        if !(1..=latest).contains(&schema) {
            return Err(Refusal::UnsupportedVersion
                .because(format!(
                    "`{PATH}` has schema {schema}, and this cargo-dx knows 1 to {latest}"
                ))
                .with_hint("update cargo-dx")
                .into());
        }
        let known = recipe.map(Recipe::try_from).transpose();
        known.map_err(|error| error.context(format_args!("`{PATH}`")))?;
        Ok(serde_json::from_str(&json).map_err(invalid)?)
    }

    pub fn is_hermetic(&self) -> bool {
        self.build.as_ref().is_some_and(|it| it.options.hermetic)
    }

    pub fn to_json(&self) -> Result<Vec<u8>> {
        let mut json = serde_json::to_vec_pretty(self).map_err(std::io::Error::from)?;
        json.push(b'\n');
        Ok(json)
    }

    /// Checks that `entries`, without any top folder, are the files that the record lists.
    pub fn check_files(&self, entries: &[EntryDigest]) -> Result<()> {
        let mut listed = self.files.clone();
        for entry in entries
            .iter()
            .filter(|entry| entry.entry.path.as_str() != PATH)
        {
            let path = entry.entry.path.as_str();
            match listed.remove(path) {
                Some(sha256) if sha256 == entry.sha256 => {}
                Some(_) => {
                    return Err(mismatch(
                        path,
                        "does not have the digest that the build record gives",
                    ));
                }
                None => return Err(mismatch(path, "is not in the build record")),
            }
        }
        listed.keys().next().map_or(Ok(()), |path| {
            Err(mismatch(
                path,
                "is in the build record but not in the archive",
            ))
        })
    }

    /// Refuses a record whose selection could do more than select.
    pub fn check_selection(&self) -> Result<()> {
        let unfit = |what: &str, value: &str| {
            Err(Refusal::SchemaInvalid
                .because(format!(
                    "the build record has the unusable {what} {value:?}"
                ))
                .into())
        };
        let is_name = |text: &str| {
            text.starts_with(|c: char| c.is_alphanumeric() || c == '_')
                && text
                    .chars()
                    .all(|c| c.is_alphanumeric() || "_-.+".contains(c))
        };
        if self.packages.is_empty() {
            return unfit("package", "");
        }
        if let Some(commit) = self
            .source
            .checkout
            .commit
            .as_ref()
            .filter(|id| !crate::system::git::is_full_id(id))
        {
            return unfit("commit", commit);
        }
        for directory in [&self.source.checkout.workspace, &self.source.directory]
            .into_iter()
            .flatten()
        {
            if EntryPath::check(directory).is_err() || directory.contains(':') {
                return unfit("directory", directory);
            }
        }
        let Some(BuildFacts { options, .. }) = &self.build else {
            return Ok(());
        };
        // A target file can name a linker.
        if !is_name(&options.target) || options.target.to_ascii_lowercase().ends_with(".json") {
            return unfit("target", &options.target);
        }
        let features = options
            .features
            .iter()
            .flat_map(|feature| feature.splitn(2, '/'))
            .map(|part| part.trim_end_matches('?'));
        let mut names = options
            .bins
            .iter()
            .chain([&options.profile])
            .map(String::as_str)
            .chain(features);
        names
            .find(|name| !is_name(name))
            .map_or(Ok(()), |name| unfit("name", name))
    }
}

/// `<name>-<version>-<target>`, or `<name>-<version>-source`: the name of a release and of its top folder.
pub(crate) fn release_name(package: &PackageName, build: Option<&BuildFacts>) -> String {
    let flavour = build.map_or("source", |facts| {
        facts.options.target.trim_end_matches(".json")
    });
    format!("{}-{}-{flavour}", package.name, package.version)
}

/// The part of `metadata` that a record holds too, and so survives a format without metadata.
pub(crate) fn name_only(metadata: &Metadata) -> Metadata {
    Metadata {
        name: metadata.name.clone(),
        version: metadata.version.clone(),
        ..Metadata::default()
    }
}

fn mismatch(path: &str, fault: &str) -> crate::error::Failure {
    Refusal::HashMismatch
        .because(format!("{path:?} {fault}"))
        .into()
}

/// One digest for a set of named files: that of the lines `sha256sum` would print for them.
pub(crate) fn digest_of(files: &BTreeMap<String, Sha256>) -> Sha256 {
    let lines: Vec<_> = files
        .iter()
        .map(|(path, sha256)| format!("{sha256}  {path}\n"))
        .collect();
    Sha256::of(lines.concat().as_bytes())
}

/// `url` without a user name, password, query or fragment, any of which may be a credential.
pub(crate) fn without_credentials(url: &str) -> String {
    let (scheme, rest) = url.split_at(url.find("://").map_or(0, |at| at + 3));
    let rest = rest.split(['?', '#']).next().unwrap_or_default();
    let host_end = rest.find('/').unwrap_or(rest.len());
    format!(
        "{scheme}{}",
        &rest[rest[..host_end].rfind('@').map_or(0, |at| at + 1)..]
    )
}

#[cfg(test)]
mod tests {
    #[test]
    fn urls_lose_their_credentials() {
        assert_eq!(
            super::without_credentials("https://me:p@ss@example.org/a@b?token=x"),
            "https://example.org/a@b"
        );
    }
}

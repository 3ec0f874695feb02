//! What an archive says about the package in it.

use serde::{Deserialize, Serialize};

/// A package's description. An empty string or list means that nothing is known.
#[derive(Clone, Debug, Default, PartialEq, Eq, Serialize, Deserialize)]
#[serde(default)]
pub struct Metadata {
    /// The package's name.
    pub name: String,
    /// The version as written; it need not be semver.
    pub version: String,
    /// What the package is for.
    pub description: String,
    /// Who wrote it.
    pub authors: Vec<String>,
    /// An SPDX expression, or any other text.
    pub license: String,
    /// Script names with their commands, in the order given. They are data and never run.
    pub scripts: Vec<(String, String)>,
    /// Exported names with their targets, in the order given.
    pub exports: Vec<(String, String)>,
    /// What the package asks for.
    pub dependencies: Vec<Dependency>,
}

impl Metadata {
    /// Whether nothing at all is known.
    pub fn is_empty(&self) -> bool {
        *self == Self::default()
    }
}

/// A declared dependency.
#[derive(Clone, Debug, Default, PartialEq, Eq, Serialize, Deserialize)]
#[serde(default)]
pub struct Dependency {
    /// The name of the package that is needed.
    pub name: String,
    /// The versions that will do, as written; it need not be a semver range.
    pub requirement: String,
    /// Needed only for development.
    pub dev: bool,
    /// May be absent.
    pub optional: bool,
    /// Provided by whoever uses the package.
    pub peer: bool,
    /// The first 16 bytes of the dependency's own digest, where known.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub content_hash: Option<[u8; 16]>,
}

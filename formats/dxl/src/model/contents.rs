//! A whole lock file in memory.

use super::ecosystem::Ecosystem;
use super::package::{Field, Package};

/// What a lock file says apart from its packages.
#[derive(Clone, Debug, PartialEq, Eq)]
pub(crate) struct Document {
    pub format_version: u32,
    pub fields: Vec<Field>,
    pub head: String,
    pub tail: String,
}

impl Document {
    /// The line breaks that end `text`.
    pub fn tail_of(text: &str) -> String {
        text[text.trim_end_matches('\n').len()..].to_owned()
    }
}

/// Everything that a lock file says, without its history.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Contents {
    pub(crate) ecosystem: Ecosystem,
    pub(crate) document: Document,
    pub(crate) packages: Vec<Package>,
}

impl Contents {
    /// Whose lock file it is.
    pub fn ecosystem(&self) -> Ecosystem {
        self.ecosystem
    }

    /// The version of the text format: 1 to 4 for Cargo, 1 to 3 for npm.
    pub fn format_version(&self) -> u32 {
        self.document.format_version
    }

    /// npm's top level or Cargo's `[root]`.
    pub fn root(&self) -> Option<&Package> {
        self.packages.iter().find(|package| package.is_root())
    }

    /// The packages other than the root, in the order of the file.
    pub fn packages(&self) -> impl Iterator<Item = &Package> {
        self.packages.iter().filter(|package| !package.is_root())
    }
}

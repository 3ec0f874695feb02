//! A whole lock file in memory, and the way to and from its text.

use dx_core::{Result, text};

use crate::package::Field;
use crate::{Lock, Package, cargo, malformed, npm, write};

/// Whose lock file it is.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
#[non_exhaustive]
pub enum Ecosystem {
    /// `Cargo.lock`.
    Cargo = 1,
    /// `package-lock.json` or `npm-shrinkwrap.json`.
    Npm = 2,
}

impl Ecosystem {
    /// `cargo` or `npm`.
    pub const fn name(self) -> &'static str {
        match self {
            Self::Cargo => "cargo",
            Self::Npm => "npm",
        }
    }

    /// The usual name of its lock file.
    pub const fn file_name(self) -> &'static str {
        match self {
            Self::Cargo => "Cargo.lock",
            Self::Npm => "package-lock.json",
        }
    }
}

/// What a lock file says apart from its packages.
#[derive(Clone, Debug, PartialEq, Eq)]
pub(crate) struct Document {
    pub format_version: u32,
    pub fields: Vec<Field>,
    pub head: String,
    pub tail: String,
}

/// Everything that a lock file says, without its history.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Contents {
    pub(crate) ecosystem: Ecosystem,
    pub(crate) document: Document,
    pub(crate) packages: Vec<Package>,
}

impl Contents {
    /// Reads a `Cargo.lock` or an npm lock file; the content decides which.
    pub fn parse(file: &[u8]) -> Result<Self> {
        let text = text::decode(file)?;
        let is_marker = |line: &str| line.starts_with("<<<<<<<") || line.starts_with(">>>>>>>");
        if let Some(line) = text.lines().position(is_marker) {
            return Err(
                malformed(format!("line {} is a merge-conflict marker", line + 1))
                    .with_hint("resolve the conflict, or let cargo or npm write the file again"),
            );
        }
        match text.trim_start().chars().next() {
            None => Err(not_a_lock_file("it is empty")),
            Some('{') => npm::import(&text),
            Some(_) => cargo::import(&text),
        }
    }

    /// The `Cargo.lock` that holds `crates`, in cargo's order. Each crate comes with the positions
    /// in `crates` of those it depends on, which replace its requirements.
    pub fn from_crates(crates: &[(Package, Vec<usize>)]) -> Result<Self> {
        cargo::from_crates(crates)
    }

    /// The text of the original lock file, in UTF-8 with `\n` for line breaks.
    pub fn to_text(&self) -> Result<String> {
        match self.ecosystem {
            Ecosystem::Cargo => Ok(cargo::export(self)),
            Ecosystem::Npm => npm::export(self),
        }
    }

    /// The DXL form, with an empty log. The same contents always give the same bytes.
    pub fn to_lock(&self) -> Result<Lock> {
        write::import(self)
    }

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

pub(crate) fn not_a_lock_file(why: impl std::fmt::Display) -> dx_core::Error {
    malformed(format!("not a lock file of Cargo or npm: {why}"))
        .with_hint("give a Cargo.lock, package-lock.json or npm-shrinkwrap.json")
}

pub(crate) fn unsupported(ecosystem: Ecosystem, version: impl std::fmt::Display) -> dx_core::Error {
    let file = ecosystem.file_name();
    dx_core::Refusal::UnsupportedVersion
        .because(format!("version {version} of {file} is not supported"))
        .with_hint("a newer cargo-dx may read it")
}

/// The line breaks that end `text`.
pub(crate) fn tail_of(text: &str) -> String {
    text[text.trim_end_matches('\n').len()..].to_owned()
}

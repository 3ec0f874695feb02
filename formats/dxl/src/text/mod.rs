//! The text of a lock file, to [`Contents`] and back.

pub(crate) mod cargo;
pub(crate) mod npm;

use dx_core::{Result, text};

use crate::error::{malformed, not_a_lock_file};
use crate::model::{Contents, Ecosystem, Package};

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
}

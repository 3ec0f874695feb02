//! A fault, in the terms of the user's project.

use std::path::PathBuf;

use serde::Serialize;

use super::excerpt::Excerpt;
use crate::audit::blame::Mechanism;
use crate::build::Cause;

#[derive(Clone, Debug, Default, Serialize)]
pub(crate) struct Finding {
    /// The package whose source needs the fix. `None` if no package does, or if it is not known which.
    #[serde(rename = "crate")]
    pub package: Option<String>,
    pub version: Option<String>,
    pub cause: Cause,
    /// The package that uses the macro, or whose build script calls the library. Without a
    /// `package`, the one in which the difference first shows.
    pub caller: Option<String>,
    pub mechanism: Mechanism,
    pub summary: String,
    /// Further causes that change the same text.
    pub also: Vec<Cause>,
    /// The names of the variables at fault.
    pub variables: Vec<String>,
    /// Without a `package`, those that the evidence fits.
    pub candidates: Vec<String>,
    /// From the package of a final file down to `crate`.
    pub chain: Vec<String>,
    pub source: Option<Source>,
    pub evidence: Vec<String>,
    /// The first place that differs.
    pub excerpt: Option<Excerpt>,
    /// What this fault alone changes in a final file.
    pub in_artifact: Option<Excerpt>,
    /// The names of the final files that it changes.
    pub reaches: Vec<String>,
    pub fix: String,
    pub neutralised_by_pack: bool,
    pub neutralised_by_hermetic: bool,
}

#[derive(Clone, Debug, Serialize)]
pub(crate) struct Source {
    /// Relative to the top of the repository or project, or else after a dependency's name and version.
    pub file: String,
    pub line: Option<usize>,
    /// The user's own file, if it is not a dependency's.
    #[serde(skip)]
    pub original: Option<PathBuf>,
}

/// A difference in an intermediate file that was shown not to reach a final one.
#[derive(Clone, Debug, PartialEq, Eq, PartialOrd, Ord, Serialize)]
pub(crate) struct Harmless {
    #[serde(rename = "crate")]
    pub package: String,
    pub cause: Cause,
}

impl Finding {
    /// What is at fault, to stand in a sentence.
    pub fn culprit(&self) -> String {
        match &self.package {
            Some(package) => format!("`{package}`"),
            None if self.mechanism == Mechanism::Flags => "the compiler flags".to_owned(),
            None if self.candidates.is_empty() => "an unknown crate".to_owned(),
            None => format!("perhaps `{}`", self.candidates.join("` or `")),
        }
    }

    /// The package at fault, or else the one in which the difference first shows.
    pub fn nearest_package(&self) -> String {
        self.package
            .clone()
            .or(self.caller.clone())
            .unwrap_or_default()
    }

    pub fn is_same_fault(&self, other: &Self) -> bool {
        (
            self.culprit(),
            &self.version,
            self.cause,
            self.neutralised_by_pack,
        ) == (
            other.culprit(),
            &other.version,
            other.cause,
            other.neutralised_by_pack,
        )
    }

    /// Adds what another sighting of the same fault showed.
    pub fn absorb<'a>(&mut self, variables: Vec<String>, files: impl Iterator<Item = &'a String>) {
        self.variables.extend(variables);
        self.reaches.extend(files.cloned());
        for list in [&mut self.variables, &mut self.reaches] {
            list.sort();
            list.dedup();
        }
    }
}

impl std::fmt::Display for Source {
    fn fmt(&self, f: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
        write!(
            f,
            "{}{}",
            self.file,
            self.line.map(|line| format!(":{line}")).unwrap_or_default()
        )
    }
}

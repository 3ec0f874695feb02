//! The result of a rebuild.

use std::collections::BTreeMap;

use serde::Serialize;

use super::causes::Reason;
use super::compare::{Circumstance, Difference};
use super::foreign::CRuntime;
use crate::diff::{Change, Verdict};
use crate::error::Failure;
use crate::project::Converted;

/// What a rebuild showed. Its fields are those of `--json`.
#[derive(Debug, Serialize)]
pub(crate) struct Outcome {
    pub verdict: Verdict,
    /// The commit that was built.
    pub commit: Option<String>,
    /// Whether that is the artifact's commit, with no changes on top.
    pub commit_confirmed: bool,
    /// Why it failed, as far as that is known.
    pub causes: Vec<Reason>,
    /// All that differed around the two builds, whether or not it mattered.
    pub circumstances: Vec<Circumstance>,
    /// The entries that differ.
    pub differences: Vec<Difference>,
    /// How they differ inside.
    pub changes: Vec<Change>,
    /// Of a wrong source, the files that show it.
    pub sources: Vec<String>,
    /// How many source files were given other line ends, to match the record's digests.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub line_ends: Option<Converted>,
    /// The products that were linked against a C runtime other than this machine's, each with that one.
    #[serde(skip_serializing_if = "BTreeMap::is_empty")]
    pub c_runtimes: BTreeMap<String, CRuntime>,
    /// Set unless the artifact passes.
    #[serde(skip)]
    pub failure: Option<Failure>,
}

impl Outcome {
    /// A rebuild of `commit` in which no difference has been found yet.
    pub(super) fn identical(commit: Option<String>) -> Self {
        Self {
            verdict: Verdict::Identical,
            commit,
            commit_confirmed: false,
            causes: Vec::new(),
            circumstances: Vec::new(),
            differences: Vec::new(),
            changes: Vec::new(),
            sources: Vec::new(),
            line_ends: None,
            c_runtimes: BTreeMap::new(),
            failure: None,
        }
    }

    pub(super) fn failing(self, verdict: Verdict, failure: Failure) -> Self {
        Self {
            verdict,
            failure: Some(failure),
            ..self
        }
    }
}

//! The result of an audit, in the terms of the user's project.

pub(super) mod coverage;
pub(super) mod excerpt;
pub(super) mod finding;

use std::path::PathBuf;

use dx_core::Sha256;
use serde::Serialize;

use self::coverage::{NotTried, Varied};
use self::finding::{Finding, Harmless};
use crate::audit::builds::timeline::Step;
use crate::error::{Code, Failure};
use crate::system::units;

/// Its fields are those of `--json`.
#[derive(Debug, Serialize)]
pub(crate) struct Audit {
    pub reproducible: bool,
    pub packages: Vec<String>,
    pub target: String,
    pub profile: String,
    pub toolchain: String,
    pub files: Vec<FinalFile>,
    pub findings: Vec<Finding>,
    pub harmless: Vec<Harmless>,
    pub varied: Vec<Varied>,
    pub not_tried: Vec<NotTried>,
    pub seconds: f64,
    pub timeline: Vec<Step>,
    /// Whether a difference could not be followed, so that a fault may have no finding.
    #[serde(skip)]
    pub has_loose_ends: bool,
    #[serde(skip)]
    pub lock_file: PathBuf,
}

#[derive(Debug, Serialize)]
pub(crate) struct FinalFile {
    pub name: String,
    /// In the first build.
    pub size: usize,
    pub identical: bool,
    pub sha256: [Sha256; 2],
}

impl Audit {
    /// The verdict in one sentence, without its full stop.
    pub fn verdict(&self) -> String {
        let differing: Vec<_> = self
            .files
            .iter()
            .filter(|file| !file.identical)
            .map(|file| format!("`{}`", file.name))
            .collect();
        match &differing[..] {
            [] => format!(
                "the build repeats: {} came out identical",
                units::count(self.files.len(), "file")
            ),
            _ => format!(
                "the build does not repeat: {} in {}",
                units::count(self.findings.len(), "finding"),
                differing.join(", ")
            ),
        }
    }

    /// The failure to end with, unless the build repeats.
    pub fn failure(&self) -> Option<Failure> {
        let hint = match self.is_neutralised_by_pack() {
            true => {
                "`cargo dx pack` neutralises all of this, so its artifacts do repeat; other builds do not"
            }
            false => "apply the fixes, then run the audit again",
        };
        (!self.reproducible)
            .then(|| Failure::new(Code::DiffersBuild, self.verdict()).with_hint(hint))
    }

    /// Whether `pack` gives the same bytes every time in spite of the findings.
    fn is_neutralised_by_pack(&self) -> bool {
        !self.has_loose_ends
            && self
                .findings
                .iter()
                .all(|finding| finding.neutralised_by_pack)
    }
}

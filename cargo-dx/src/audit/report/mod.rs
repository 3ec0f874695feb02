//! The result of an audit, in the terms of the user's project.

pub(super) mod coverage;
pub(super) mod excerpt;
pub(super) mod finding;
pub(super) mod taken;

use std::path::PathBuf;

use dx_core::Sha256;
use serde::Serialize;

use self::coverage::{NotTried, Varied};
use self::finding::{Finding, Harmless};
use self::taken::{Origin, Taken};
use crate::audit::builds::timeline::Step;
use crate::error::{Code, Failure};
use crate::system::units;

/// Its fields are those of `--json`.
#[derive(Debug, Serialize)]
pub(crate) struct Audit {
    pub reproducible: bool,
    /// Whether both builds were hermetic.
    pub hermetic: bool,
    pub packages: Vec<String>,
    pub target: String,
    pub profile: String,
    pub toolchain: String,
    pub files: Vec<FinalFile>,
    pub findings: Vec<Finding>,
    pub harmless: Vec<Harmless>,
    /// What the build takes from outside, all of which was the same in both builds.
    pub takes: Vec<Taken>,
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
        if !self.reproducible {
            let named: Vec<_> = self
                .findings
                .iter()
                .map(|it| format!("{} ({})", it.culprit(), it.cause))
                .collect();
            return match named.is_empty() {
                true => "the build does not repeat: the cause was not found".to_owned(),
                false => format!("the build does not repeat: {}", named.join(", ")),
            };
        }
        let takes = |origin| self.takes.iter().any(|it| it.from == origin);
        let conditions = [
            (Origin::Git, ", with this state of git"),
            (Origin::Network, ", with what the network gave today"),
        ];
        let conditions: String = conditions
            .iter()
            .filter(|(origin, _)| takes(*origin))
            .map(|(_, text)| *text)
            .collect();
        format!(
            "the {}build repeats on this machine{conditions}: {} came out identical",
            if self.hermetic { "hermetic " } else { "" },
            units::count(self.files.len(), "file")
        )
    }

    /// The failure to end with, unless the build repeats.
    pub fn failure(&self) -> Option<Failure> {
        let mut culprits: Vec<_> = self.findings.iter().map(Finding::culprit).collect();
        culprits.dedup();
        let culprits = culprits.join(", ");
        let hint = match self.is_neutralised_by_pack() {
            _ if culprits.is_empty() => "`not tried` says what could not be followed".to_owned(),
            true => format!(
                "`cargo dx pack` neutralises all of this, so its artifacts do repeat; for other builds, mend {culprits}"
            ),
            false if self.is_neutralised_by_hermetic() => format!(
                "pack with `--hermetic`, which neutralises all of this, or apply the fixes to {culprits}"
            ),
            false => format!("apply the fixes to {culprits}, then run the audit again"),
        };
        (!self.reproducible)
            .then(|| Failure::new(Code::DiffersBuild, self.verdict()).with_hint(hint))
    }

    fn is_neutralised_by_hermetic(&self) -> bool {
        !self.has_loose_ends && self.findings.iter().all(|it| it.neutralised_by_hermetic)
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

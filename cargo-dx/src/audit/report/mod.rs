//! The result of an audit, and its forms: JSON, a terminal, a web page and GitHub Actions.

mod github;
mod html;
mod terminal;

use std::path::PathBuf;

use dx_core::Sha256;
use serde::Serialize;

use super::coverage::{NotTried, Varied};
use super::finding::{Finding, Harmless};
use super::timeline::Step;
use crate::units;

/// Its fields are those of `--json`.
#[derive(Debug, Serialize)]
pub(crate) struct Audit {
    pub reproducible: bool,
    pub(super) packages: Vec<String>,
    pub(super) target: String,
    pub(super) profile: String,
    pub(super) toolchain: String,
    pub(super) files: Vec<FinalFile>,
    pub(super) findings: Vec<Finding>,
    pub(super) harmless: Vec<Harmless>,
    pub(super) varied: Vec<Varied>,
    pub(super) not_tried: Vec<NotTried>,
    pub(super) seconds: f64,
    pub(super) timeline: Vec<Step>,
    /// Whether a difference could not be followed, so that a fault may have no finding.
    #[serde(skip)]
    pub(super) has_loose_ends: bool,
    #[serde(skip)]
    pub(super) lock_file: PathBuf,
}

#[derive(Debug, Serialize)]
pub(super) struct FinalFile {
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

    /// Whether `pack` gives the same bytes every time in spite of the findings.
    pub fn is_neutralised_by_pack(&self) -> bool {
        !self.has_loose_ends
            && self
                .findings
                .iter()
                .all(|finding| finding.neutralised_by_pack)
    }
}

impl Finding {
    /// What is said of it besides its summary, chain and excerpts.
    fn remarks(&self) -> Vec<(&'static str, String)> {
        let list = |names: &[String]| {
            names
                .iter()
                .map(|name| format!("`{name}`"))
                .collect::<Vec<_>>()
                .join(", ")
        };
        let mut remarks = Vec::new();
        if !self.candidates.is_empty() {
            remarks.push((
                "undecided",
                format!(
                    "the difference first shows here, but the fault is likely in one of {}",
                    list(&self.candidates)
                ),
            ));
        }
        remarks.extend(
            self.evidence
                .iter()
                .map(|evidence| ("evidence", evidence.clone())),
        );
        if self.variables.len() > 1 {
            remarks.push(("variables", list(&self.variables)));
        }
        if !self.also.is_empty() {
            remarks.push((
                "also",
                format!(
                    "the same text changes with {}",
                    self.also
                        .iter()
                        .map(ToString::to_string)
                        .collect::<Vec<_>>()
                        .join(", ")
                ),
            ));
        }
        remarks.push(("fix", self.fix.clone()));
        remarks.push((
            "pack",
            if self.neutralised_by_pack {
                "`cargo dx pack` already neutralises this"
            } else {
                "`cargo dx pack` does not neutralise this"
            }
            .to_owned(),
        ));
        remarks
    }

    fn excerpts(&self) -> impl Iterator<Item = &super::excerpt::Excerpt> {
        self.excerpt.iter().chain(&self.in_artifact)
    }
}

const WITHHELD: &str = "text withheld: it may hold the value of a variable";
const ABSENT: &str = "(nothing)";

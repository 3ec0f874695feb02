//! The result of rebuilding someone else's binaries.

use std::fmt::Display;

use dx_binary::{Comparison, SectionDifference};
use serde::Serialize;

use super::archive::{BuiltTarget, FileOutcome, Status};
use super::dependencies::Contradiction;
use super::reasons::{Kind, Reason};
use super::recipe::Recipe;
use crate::artifact::binaries::Binary;
use crate::diff::Verdict;
use crate::error::{Code, Failure};
use crate::system::text::{escape, listing};
use crate::system::units;

/// What was shown about a file. Its fields are those of `--json`.
#[derive(Debug, Serialize)]
pub(crate) struct Outcome {
    pub verdict: Verdict,
    /// The commit that was built, if the source is exactly one.
    pub commit: Option<String>,
    pub binaries: Vec<BinaryOutcome>,
    /// Every file of an archive.
    pub files: Vec<FileOutcome>,
    /// The reasons of all binaries.
    pub causes: Vec<Reason>,
    /// Set unless the file passes.
    #[serde(skip)]
    pub failure: Option<Failure>,
}

/// What was shown about one binary.
#[derive(Debug, Serialize)]
pub(crate) struct BinaryOutcome {
    #[serde(flatten)]
    pub binary: Binary,
    pub verdict: Verdict,
    /// The recipe that matched, or else the one that came nearest.
    pub recipe: Option<Recipe>,
    /// How often cargo compiled it.
    pub builds: usize,
    /// How often those objects were linked again.
    pub links: usize,
    /// What is missing for a match.
    pub reasons: Vec<Reason>,
    pub contradictions: Vec<Contradiction>,
    /// Its code against that of the nearest rebuild.
    pub code: Option<Comparison>,
    pub sections: Vec<SectionDifference>,
    /// What was built for it.
    #[serde(skip)]
    pub(super) target: Option<BuiltTarget>,
}

impl BinaryOutcome {
    /// Nothing has been built.
    pub(super) fn untried(binary: Binary, reasons: Vec<Reason>) -> Self {
        Self {
            binary,
            verdict: Verdict::NotReproduced,
            recipe: None,
            builds: 0,
            links: 0,
            reasons,
            contradictions: Vec::new(),
            code: None,
            sections: Vec::new(),
            target: None,
        }
    }
}

impl Outcome {
    /// `hazards` are what other tools would unpack otherwise.
    pub(super) fn new(
        file: &dyn Display,
        commit: Option<String>,
        binaries: Vec<BinaryOutcome>,
        files: Vec<FileOutcome>,
        hazards: &[String],
    ) -> Self {
        let failed = not_reproduced(&binaries).or_else(|| unexplained(file, &files, hazards));
        let (verdict, failure) = failed.unzip();
        Self {
            verdict: verdict.unwrap_or(Verdict::Identical),
            commit,
            causes: binaries.iter().flat_map(|it| it.reasons.clone()).collect(),
            binaries,
            files,
            failure,
        }
    }
}

fn not_reproduced(binaries: &[BinaryOutcome]) -> Option<(Verdict, Failure)> {
    let failed = || {
        binaries
            .iter()
            .filter(|it| it.verdict != Verdict::Identical)
    };
    // A check that ran and said no counts before one that could not be made.
    let code = |outcome: &BinaryOutcome| match outcome.reasons.first().map(|it| it.kind) {
        _ if outcome.verdict == Verdict::WrongSource => Code::DiffersSource,
        Some(Kind::Unsupported) => Code::Unsupported,
        Some(Kind::Rustc) => Code::ToolchainMissing,
        _ => Code::NotReproduced,
    };
    let first = failed().min_by_key(|it| code(it).exit_status())?;
    let parts = failed().map(|it| {
        let state = match it.verdict {
            Verdict::WrongSource => "names dependencies that this source does not have",
            _ => "was not reproduced",
        };
        format!(
            "`{}` {state}:{}",
            escape(it.binary.path.as_str()),
            listing(&it.reasons)
        )
    });
    let failure = Failure::new(code(first), parts.collect::<Vec<_>>().join("\n"));
    let hint = first.reasons.iter().find_map(|it| it.hint.as_deref());
    let hint = hint.unwrap_or("this does not show that anything is wrong with the binary");
    Some((first.verdict, failure.with_hint(hint)))
}

fn unexplained(
    file: &dyn Display,
    files: &[FileOutcome],
    hazards: &[String],
) -> Option<(Verdict, Failure)> {
    let open = files.iter().filter(|it| it.stands_in_the_way());
    let open: Vec<_> = open.map(|it| escape(it.path.as_str())).collect();
    let misplaced = files.iter().filter_map(|file| match &file.status {
        Status::Misplaced { target } => Some(format!(
            "{} is its target `{}`",
            escape(file.path.as_str()),
            escape(target)
        )),
        _ => None,
    });
    let misplaced: Vec<_> = misplaced.collect();
    let failure = if !misplaced.is_empty() {
        let message = format!(
            "the Rust binaries of `{file}` are identical, but not all have the name and place that the source gives them:{}",
            listing(&misplaced)
        );
        Failure::new(Code::Unexplained, message).with_hint(
            "a release script may have moved them; after `cargo dx extract`, each can be verified alone",
        )
    } else if !open.is_empty() {
        let count = units::count(open.len(), "other file");
        let message = format!(
            "the Rust binaries of `{file}` are identical, but the source does not account for {count}:{}",
            listing(&open)
        );
        Failure::new(Code::Unexplained, message).with_hint(
            "read those with `cargo dx cat`; they may have been generated for the release",
        )
    } else if !hazards.is_empty() {
        let message = format!(
            "the files of `{file}` are accounted for, but other tools would unpack something else:{}",
            listing(hazards)
        );
        Failure::new(Code::Unexplained, message)
            .with_hint("`cargo dx extract` leaves all of that out")
    } else {
        return None;
    };
    Some((Verdict::UnexplainedFiles, failure))
}

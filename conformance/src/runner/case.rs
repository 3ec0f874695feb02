//! One named check and what came of it.

use std::fmt;
use std::panic::{AssertUnwindSafe, catch_unwind};
use std::sync::Arc;

use serde::Serialize;

/// What a case checks. Each kind is a column of the report.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Serialize, clap::ValueEnum)]
#[serde(rename_all = "lowercase")]
pub enum Kind {
    /// A golden file reads as expected, and the writer still produces it.
    Valid,
    /// A golden file with one fault is refused with the expected code.
    Invalid,
    /// The same input gives the same bytes.
    Determinism,
    /// A check on a fixed input, ours or other people's, in which no outside tool takes part.
    Example,
    /// Another tool reads our files, or we read its files.
    Interop,
    /// An interop step whose tool is costly to get, so that no run requires it.
    Optional,
    /// A seeded property test.
    Property,
    /// A fuzz body survives the goldens and its past findings.
    Replay,
    /// The suite has all its parts and no stray files.
    Complete,
}

impl Kind {
    /// The name used on the command line and in reports.
    pub fn name(self) -> &'static str {
        match self {
            Self::Valid => "valid",
            Self::Invalid => "invalid",
            Self::Determinism => "determinism",
            Self::Example => "example",
            Self::Interop => "interop",
            Self::Optional => "optional",
            Self::Property => "property",
            Self::Replay => "replay",
            Self::Complete => "complete",
        }
    }

    /// Whether `cargo xtask conformance` runs this kind by default. `cargo test` runs all.
    pub fn is_conformance(self) -> bool {
        !matches!(self, Self::Property | Self::Replay)
    }
}

/// The error with which a check says that it could not run, and why.
#[derive(Debug)]
pub struct Skip(pub String);

impl fmt::Display for Skip {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str(&self.0)
    }
}

impl std::error::Error for Skip {}

/// The result of one case.
#[derive(Clone, Debug, PartialEq, Eq, Serialize)]
#[serde(tag = "status", content = "message", rename_all = "lowercase")]
pub enum Outcome {
    /// It ran and held.
    Passed,
    /// It ran and did not hold, for this reason.
    Failed(String),
    /// It did not run, for this reason.
    Skipped(String),
}

/// One runnable check of one format.
#[derive(Clone)]
pub struct Case {
    /// The suite it belongs to.
    pub format: &'static str,
    /// What it checks.
    pub kind: Kind,
    /// Its name, unique within the format and kind.
    pub name: String,
    check: Arc<dyn Fn() -> anyhow::Result<()> + Send + Sync>,
}

impl Case {
    pub(super) fn new(
        format: &'static str,
        kind: Kind,
        name: impl Into<String>,
        check: impl Fn() -> anyhow::Result<()> + Send + Sync + 'static,
    ) -> Self {
        Self {
            format,
            kind,
            name: name.into(),
            check: Arc::new(check),
        }
    }

    /// `format/kind/name`.
    pub fn id(&self) -> String {
        format!("{}/{}/{}", self.format, self.kind.name(), self.name)
    }

    /// Runs the check. A panic is a failure like any other.
    pub fn run(&self) -> Outcome {
        match catch_unwind(AssertUnwindSafe(|| (self.check)())) {
            Ok(Ok(())) => Outcome::Passed,
            Ok(Err(error)) => match error.downcast_ref::<Skip>() {
                Some(skip) => Outcome::Skipped(skip.to_string()),
                None => Outcome::Failed(format!("{error:#}")),
            },
            Err(panic) => {
                let text = panic.downcast_ref::<String>().map(String::as_str);
                let text = text.or_else(|| panic.downcast_ref::<&str>().copied());
                Outcome::Failed(format!("panicked: {}", text.unwrap_or("no message")))
            }
        }
    }
}

//! The outcome of a command, as JSON and as an exit status.

use std::process::ExitCode;

use serde::Serialize;
use serde_json::{Map, Value};

use super::shell::Shell;
use crate::error::{Code, Failure, Result};

/// What a command that ran to its end has to say.
#[derive(Clone, Debug, Default)]
pub(crate) struct Report {
    /// The fields that it adds to the object that `--json` prints.
    fields: Map<String, Value>,
    /// Set if its check said no.
    failure: Option<Failure>,
}

impl Report {
    pub fn new() -> Self {
        Self::default()
    }

    /// The fields of a struct.
    pub fn of(result: &impl Serialize) -> Self {
        let fields = serde_json::to_value(result).and_then(serde_json::from_value);
        Self {
            fields: fields.unwrap_or_default(),
            failure: None,
        }
    }

    /// Sets a field. A path that is not UTF-8, the one thing that JSON cannot hold, becomes null.
    #[must_use]
    pub fn with(mut self, key: &str, value: impl Serialize) -> Self {
        let value = serde_json::to_value(value).unwrap_or(Value::Null);
        self.fields.insert(key.to_owned(), value);
        self
    }

    /// Adds all that `other` says.
    #[must_use]
    pub fn and(mut self, other: Self) -> Self {
        self.fields.extend(other.fields);
        self.failing(other.failure)
    }

    /// Makes the command fail, if there is a `failure`. The fields are still printed.
    #[must_use]
    pub fn failing(mut self, failure: impl Into<Option<Failure>>) -> Self {
        self.failure = failure.into().or(self.failure);
        self
    }
}

/// Prints the outcome and gives its exit status.
pub(super) fn conclude(shell: &Shell, outcome: Result<Report>) -> ExitCode {
    let mut report = outcome.unwrap_or_else(|failure| Report::new().failing(failure));
    let failure = report.failure.take();
    report = report.with("ok", failure.is_none());
    if let Some(failure) = &failure {
        if failure.code() == Code::ClosedPipe {
            return ExitCode::SUCCESS;
        }
        shell.error(failure);
        report = report.and(Report::of(failure));
    }
    let warnings = shell.take_warnings();
    if !warnings.is_empty() {
        report = report.with("warnings", warnings);
    }
    let unwritten = shell.json(&Value::Object(report.fields)).err();
    unwritten.iter().for_each(|failure| shell.error(failure));
    let last = unwritten.or(failure);
    ExitCode::from(last.map_or(0, |failure| failure.code().exit_status()))
}

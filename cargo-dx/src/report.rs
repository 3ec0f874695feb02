//! The outcome of a command, as JSON and as an exit status.

use std::process::ExitCode;

use serde::Serialize;
use serde_json::{Map, Value};

use crate::failure::Result;
use crate::shell::Shell;

/// The fields that a command adds to the object that `--json` prints.
#[derive(Clone, Debug, Default, Serialize)]
pub(crate) struct Report(Map<String, Value>);

impl Report {
    pub fn new() -> Self {
        Self::default()
    }

    /// The fields of a struct.
    pub fn of(fields: &impl Serialize) -> Self {
        Self(
            serde_json::to_value(fields)
                .and_then(serde_json::from_value)
                .unwrap_or_default(),
        )
    }

    /// Sets a field. A path that is not UTF-8, the one thing that JSON cannot hold, becomes null.
    #[must_use]
    pub fn with(mut self, key: &str, value: impl Serialize) -> Self {
        self.0.insert(
            key.to_owned(),
            serde_json::to_value(value).unwrap_or(Value::Null),
        );
        self
    }

    /// Adds all the fields of `other`.
    #[must_use]
    pub fn and(mut self, other: Self) -> Self {
        self.0.extend(other.0);
        self
    }
}

/// Prints the outcome and gives its exit status.
pub(crate) fn conclude(shell: &Shell, outcome: Result<Report>) -> ExitCode {
    let (status, mut report) = match outcome.map_err(|failure| failure.into_details()) {
        Ok(report) => (0, report.with("ok", true)),
        Err(failure) if failure.status == 0 => return ExitCode::SUCCESS,
        Err(failure) => {
            shell.error(failure.code, &failure.message, failure.hint.as_deref());
            let mut report = failure
                .report
                .with("ok", false)
                .with("code", failure.code)
                .with("message", failure.message);
            if let Some(hint) = failure.hint {
                report = report.with("hint", hint);
            }
            (failure.status, report)
        }
    };
    let warnings = shell.take_warnings();
    if !warnings.is_empty() {
        report = report.with("warnings", warnings);
    }
    match shell
        .json(&Value::Object(report.0))
        .map_err(|failure| failure.into_details())
    {
        Ok(()) => ExitCode::from(status),
        Err(failure) => {
            shell.error(failure.code, &failure.message, failure.hint.as_deref());
            ExitCode::from(failure.status)
        }
    }
}

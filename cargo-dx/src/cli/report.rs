//! The outcome of a command, as JSON and as an exit status.

use std::path::{Path, PathBuf};
use std::process::ExitCode;

use serde::Serialize;
use serde_json::{Map, Value};

use super::shell::Shell;
use crate::artifact::is_stdin;
use crate::error::{Code, Failure, Result};
use crate::system::text::{escape, listing};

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

    pub fn is_ok(&self) -> bool {
        self.failure.is_none()
    }

    /// Prints any failure, and adds the fields that every object has: `ok`, the failure's, `warnings`.
    fn settle(outcome: Result<Self>, shell: &Shell) -> Self {
        let mut report = outcome.unwrap_or_else(|failure| Self::new().failing(failure));
        let is_ok = report.is_ok();
        report = report.with("ok", is_ok);
        if let Some(failure) = report.failure.clone() {
            if failure.code() != Code::ClosedPipe {
                shell.error(&failure);
            }
            report = report.and(Self::of(&failure));
        }
        let warnings = shell.take_warnings();
        if !warnings.is_empty() {
            report = report.with("warnings", warnings);
        }
        report
    }
}

/// Runs `command` on each file, whatever became of the others. One file gives its own report.
/// Several give `files`, in which each has the object that it would have had alone.
pub(super) fn for_each_file(
    files: &[PathBuf],
    shell: &Shell,
    mut command: impl FnMut(&Path) -> Result<Report>,
) -> Result<Report> {
    if let [file] = files {
        return command(file);
    }
    if files.iter().filter(|file| is_stdin(file)).count() > 1 {
        return Err(Failure::usage("only one file can be standard input"));
    }
    let (mut objects, mut failed) = (Vec::new(), Vec::new());
    for file in files {
        let name = file.to_string_lossy();
        let report = Report::settle(command(file), shell).with("file", &name);
        failed.extend(
            report
                .failure
                .map(|it| (it.code(), escape(&name).into_owned())),
        );
        objects.push(report.fields);
    }
    // A check that said no must not hide behind a job that could not be done.
    let codes = failed.iter().map(|(code, _)| *code);
    let failure = codes
        .min_by_key(|code| code.exit_status() != 1)
        .map(|code| {
            let names: Vec<_> = failed.iter().map(|(_, name)| name).collect();
            let (count, all) = (names.len(), files.len());
            Failure::new(
                code,
                format!("{count} of {all} files failed:{}", listing(&names)),
            )
        });
    Ok(Report::new().with("files", objects).failing(failure))
}

/// Prints the outcome and gives its exit status.
pub(super) fn conclude(shell: &Shell, outcome: Result<Report>) -> ExitCode {
    let Report { fields, failure } = Report::settle(outcome, shell);
    if failure
        .as_ref()
        .is_some_and(|it| it.code() == Code::ClosedPipe)
    {
        return ExitCode::SUCCESS;
    }
    let unwritten = shell.json(&Value::Object(fields)).err();
    unwritten.iter().for_each(|failure| shell.error(failure));
    let last = unwritten.or(failure);
    ExitCode::from(last.map_or(0, |failure| failure.code().exit_status()))
}

//! Why a command did not succeed, and the exit status that follows.

use std::{fmt, io};

use dx_core::ErrorKind;

use crate::report::Report;

pub(crate) type Result<T, E = Failure> = std::result::Result<T, E>;

/// A command's failure: a stable code, the cause in words and the next step.
#[derive(Debug)]
pub(crate) struct Failure(Box<Details>);

#[derive(Debug)]
pub(crate) struct Details {
    pub status: u8,
    pub code: &'static str,
    pub message: String,
    pub hint: Option<String>,
    /// Further fields for `--json`.
    pub report: Report,
}

impl Failure {
    fn new(status: u8, code: &'static str, message: String) -> Self {
        Self(Box::new(Details {
            status,
            code,
            message,
            hint: None,
            report: Report::new(),
        }))
    }

    /// The check ran and said no: exit status 1. `code` is `refuse.*` or `differs.*`.
    pub fn said_no(code: &'static str, message: impl Into<String>) -> Self {
        Self::new(1, code, message.into())
    }

    /// The job could not be done: exit status 2. `code` is `error.*`.
    pub fn cannot(code: &'static str, message: impl Into<String>) -> Self {
        Self::new(2, code, message.into())
    }

    /// The command line asks for something that makes no sense.
    pub fn usage(message: impl Into<String>) -> Self {
        Self::cannot("error.usage", message)
    }

    #[must_use]
    pub fn with_hint(mut self, hint: impl Into<String>) -> Self {
        self.0.hint = Some(hint.into());
        self
    }

    #[must_use]
    pub fn with_report(mut self, report: Report) -> Self {
        self.0.report = report;
        self
    }

    /// Puts what was being done in front of the message.
    #[must_use]
    pub fn context(mut self, context: impl fmt::Display) -> Self {
        self.0.message = format!("{context}: {}", self.0.message);
        self
    }

    pub fn message(&self) -> &str {
        &self.0.message
    }

    pub fn into_details(self) -> Details {
        *self.0
    }
}

impl From<dx_core::Error> for Failure {
    fn from(error: dx_core::Error) -> Self {
        let (status, code) = match error.kind() {
            ErrorKind::Refused(refusal) => (1, refusal.code()),
            // Whoever reads our output has seen enough.
            ErrorKind::Io(io::ErrorKind::BrokenPipe) => (0, "error.io"),
            ErrorKind::Io(_) => (2, "error.io"),
            _ => (2, "error.unusable"),
        };
        let hint = error.hint().or(match error.kind() {
            ErrorKind::Io(io::ErrorKind::StorageFull | io::ErrorKind::QuotaExceeded) => {
                Some("free some space, or write to another disk")
            }
            ErrorKind::Io(io::ErrorKind::PermissionDenied | io::ErrorKind::ReadOnlyFilesystem) => {
                Some("check the permissions, or choose another place")
            }
            _ => None,
        });
        let mut failure = Self::new(status, code, error.to_string());
        failure.0.hint = hint.map(str::to_owned);
        failure
    }
}

impl From<io::Error> for Failure {
    fn from(error: io::Error) -> Self {
        dx_core::Error::from(error).into()
    }
}

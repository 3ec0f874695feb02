//! The refusals that several modules share.

use std::fmt::Display;

use dx_core::{Error, Refusal, Remedy, Result};

use crate::layout::MAX_NAME_LEN;

pub(crate) fn malformed(message: impl Into<String>) -> Error {
    Refusal::SchemaInvalid.because(message)
}

pub(crate) fn not_a_lock_file(why: impl Display) -> Error {
    malformed(format!("not a lock file of Cargo or npm: {why}"))
        .with_hint("give a Cargo.lock, package-lock.json or npm-shrinkwrap.json")
}

pub(crate) fn unsupported(file_name: &str, version: impl Display) -> Error {
    Refusal::UnsupportedVersion
        .because(format!("version {version} of {file_name} is not supported"))
        .with_remedy(Remedy::Update, "look for a later release")
}

/// Passes a name, version or location that is within the limit.
#[inline]
pub(crate) fn check_length<'a>(what: &str, text: &'a str) -> Result<&'a str> {
    match text.len() {
        ..=MAX_NAME_LEN => Ok(text),
        _ => Err(too_long(what, text)),
    }
}

#[cold]
fn too_long(what: &str, text: &str) -> Error {
    let start: String = text.chars().take(40).collect();
    Refusal::LimitExceeded.because(format!(
        "the {what} `{start}...` is longer than {MAX_NAME_LEN} bytes"
    ))
}

pub(crate) fn too_large(what: &str) -> Error {
    Refusal::LimitExceeded.because(format!("the lock file has more {what} than DXL can hold"))
}

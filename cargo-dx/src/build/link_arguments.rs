//! Further arguments for the linker, for the products of one package alone.
//!
//! Cargo has no way to give them, so they are left in the target directory for the rustc wrapper.

use std::ffi::OsString;
use std::path::{Path, PathBuf};

use dx_core::AtomicFile;

use super::wrapper::notes_in;
use crate::error::Result;

fn file(notes: &Path, package: &str) -> PathBuf {
    notes.join("link").join(package)
}

/// Has the products of `package` linked with `arguments`, in builds in `target_directory`.
pub(crate) fn set(target_directory: &Path, package: &str, arguments: &[String]) -> Result<()> {
    let file = file(&notes_in(target_directory), package);
    Ok(AtomicFile::write_whole(
        file,
        arguments.join("\0").as_bytes(),
    )?)
}

/// The flags for rustc that pass on what was [`set`] for `package`.
pub(super) fn flags(notes: &Path, package: &str) -> Vec<OsString> {
    let arguments = std::fs::read_to_string(file(notes, package)).unwrap_or_default();
    let arguments = arguments.split_terminator('\0');
    arguments
        .map(|it| format!("-Clink-arg={it}").into())
        .collect()
}

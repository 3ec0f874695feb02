//! What `convert` makes of a file when the user does not say.

use std::path::{Path, PathBuf};

use dx_core::Bytes;
use dx_dxl::{Contents, Lock};

use crate::artifact::{formats, is_stdin};
use crate::error::{Code, Failure, Result};

/// Whether `path` is a lock file, or is named like one and so deserves a lock file's errors.
pub(crate) fn is_lock_file(path: &Path) -> bool {
    let names = ["Cargo.lock", "package-lock.json", "npm-shrinkwrap.json"];
    let is_lock = |bytes: Bytes| {
        !formats::is_archive(&bytes)
            && (names.iter().any(|name| path.ends_with(name))
                || Lock::detect(&bytes)
                || Contents::parse(&bytes).is_ok())
    };
    // A pipe can be read only once.
    !is_stdin(path) && path.is_file() && Bytes::open(path).is_ok_and(is_lock)
}

/// `dx.lock`, beside the lock file `input`.
pub(crate) fn lock_beside(input: &Path) -> Result<PathBuf> {
    unused(input.with_file_name("dx.lock"))
}

/// The name of `input`, with the extension of `format` in place of its own.
pub(crate) fn archive_beside(input: &Path, format: Option<&str>) -> Result<PathBuf> {
    let Some(stem) = input.file_stem().filter(|_| !is_stdin(input)) else {
        return Err(Failure::usage("there is no name to give the result").with_hint("give OUT"));
    };
    let format = formats::for_output(format, None)?.unwrap_or_else(formats::default_format);
    let mut output = input.with_file_name(stem);
    let ending = input.extension().unwrap_or_default().to_string_lossy();
    if ending.starts_with(|c: char| c.is_ascii_digit()) {
        // That is the end of a version.
        output = input.to_owned();
    } else if output.extension().is_some_and(|it| it == "tar") {
        output.set_extension("");
    }
    output.add_extension(format.extensions().first().unwrap_or(&format.name()));
    unused(output)
}

/// A name that the user did not give must not cost them a file.
fn unused(path: PathBuf) -> Result<PathBuf> {
    if path.symlink_metadata().is_err() {
        return Ok(path);
    }
    let message = format!("`{}` exists already", path.display());
    Err(Failure::new(Code::Exists, message)
        .with_hint("give OUT: that name to replace it, or another"))
}

//! Paths on this machine.

use std::ffi::OsStr;
use std::path::{Component, Path, PathBuf};

use dx_core::{EntryPath, IoContext};

use crate::error::Result;

/// The absolute path with symlinks resolved, in a form that other programs accept.
pub(crate) fn resolve(path: &Path) -> Result<PathBuf> {
    let resolved = path.canonicalize().cannot("find", path)?;
    // Most tools cannot use the `\\?\` form that Windows gives.
    Ok(
        match resolved
            .to_str()
            .and_then(|text| text.strip_prefix(r"\\?\"))
        {
            Some(plain) if !plain.starts_with("UNC") => plain.into(),
            _ => resolved,
        },
    )
}

/// Drops `.` and `..` without looking at the disk, as cargo does.
pub(crate) fn normalize(path: &Path) -> PathBuf {
    let mut normal = PathBuf::new();
    for component in path.components() {
        match component {
            Component::CurDir => {}
            Component::ParentDir => drop(normal.pop()),
            other => normal.push(other),
        }
    }
    normal
}

/// `path` as an entry below `base`, if it is below it.
pub(crate) fn below(base: &Path, path: &Path) -> Option<EntryPath> {
    EntryPath::from_relative(path.strip_prefix(base).ok()?).ok()
}

/// `path` relative to the current directory if it is inside it, for messages.
pub(crate) fn shown(path: &Path) -> PathBuf {
    let inside = std::env::current_dir()
        .ok()
        .and_then(|here| Some(path.strip_prefix(here).ok()?.to_owned()));
    inside
        .filter(|inside| !inside.as_os_str().is_empty())
        .unwrap_or_else(|| path.to_owned())
}

/// A path that a program printed.
pub(crate) fn from_output(bytes: &[u8]) -> PathBuf {
    #[cfg(unix)]
    return <OsStr as std::os::unix::ffi::OsStrExt>::from_bytes(bytes).into();
    #[cfg(not(unix))]
    return OsStr::new(&*String::from_utf8_lossy(bytes)).into();
}

/// `word` as a shell would need it, for commands that the user may paste.
pub(crate) fn shell_quote(word: &str) -> String {
    let is_plain = |c: char| c.is_ascii_alphanumeric() || "_-./=:,+@".contains(c);
    if !word.is_empty() && word.chars().all(is_plain) {
        word.to_owned()
    } else {
        format!("'{}'", word.replace('\'', r"'\''"))
    }
}

//! Paths inside an archive.

use std::path::{Component, Path};
use std::{borrow::Borrow, fmt};

use crate::{Error, Refusal, Result};

/// A path that cannot leave the directory it is extracted into.
///
/// It is UTF-8, relative and separated by `/`, with no NUL and no empty, `.` or `..` part. A
/// backslash is an ordinary character, unless Windows would read it as a way out. Paths sort by
/// their bytes.
#[derive(Clone, Debug, PartialEq, Eq, PartialOrd, Ord, Hash, serde::Serialize)]
pub struct EntryPath(String);

impl EntryPath {
    /// Accepts a path that is already in normal form.
    pub fn new(path: impl Into<String>) -> Result<Self> {
        let path = path.into();
        Self::check(&path)?;
        Ok(Self(path))
    }

    /// As [`new`](Self::new), for bytes read from a file.
    pub fn from_bytes(path: &[u8]) -> Result<Self> {
        Self::new(utf8(path)?)
    }

    /// Drops `.` and empty parts, as in `./a//b/`. Gives `None` for the root itself.
    pub fn normalize(path: &[u8]) -> Result<Option<Self>> {
        let path = utf8(path)?;
        if path.starts_with('/') {
            return Err(unsafe_path(path, "is absolute"));
        }
        let parts: Vec<&str> = path
            .split('/')
            .filter(|part| !matches!(*part, "" | "."))
            .collect();
        (!parts.is_empty())
            .then(|| Self::new(parts.join("/")))
            .transpose()
    }

    /// Converts a relative path of this operating system.
    pub fn from_relative(path: &Path) -> Result<Self> {
        let mut parts = Vec::new();
        for component in path.components() {
            match component {
                Component::CurDir => {}
                Component::Normal(part) => parts.push(utf8(part.as_encoded_bytes())?),
                _ => return Err(unsafe_path(&path.to_string_lossy(), "leaves its directory")),
            }
        }
        Self::new(parts.join("/"))
    }

    /// Checks the rules of this type without allocating.
    pub fn check(path: &str) -> Result<()> {
        let bytes = path.as_bytes();
        let fault = match bytes {
            [] => "is empty",
            [b'/' | b'\\', ..] => "is absolute",
            [drive, b':', b'/' | b'\\', ..] if drive.is_ascii_alphabetic() => "is absolute",
            _ if bytes.contains(&0) => "holds a NUL byte",
            _ if climbs(bytes) => "leaves its directory",
            _ if has_idle_part(bytes) => "is not in normal form",
            _ => return Ok(()),
        };
        Err(unsafe_path(path, fault))
    }

    /// The path as text.
    pub fn as_str(&self) -> &str {
        &self.0
    }

    /// The last part.
    pub fn file_name(&self) -> &str {
        self.0.rsplit_once('/').map_or(&self.0, |(_, name)| name)
    }

    /// The directories above this path, innermost first.
    pub fn parents(&self) -> impl DoubleEndedIterator<Item = &str> {
        self.0.rmatch_indices('/').map(|(at, _)| &self.0[..at])
    }

    /// `child` below this path.
    #[must_use]
    pub fn join(&self, child: &Self) -> Self {
        Self(format!("{}/{}", self.0, child.0))
    }

    /// What follows the directory `parent`, if this path is below it.
    pub fn strip_parent(&self, parent: &str) -> Option<Self> {
        Self::new(self.0.strip_prefix(parent)?.strip_prefix('/')?).ok()
    }

    /// The one directory that holds all of `paths`, if there is one.
    pub fn top_folder<'a>(paths: impl IntoIterator<Item = &'a Self>) -> Option<&'a str> {
        let mut tops = paths.into_iter().map(|path| path.parents().next_back());
        let first = tops.next()??;
        tops.all(|top| top == Some(first)).then_some(first)
    }
}

/// Whether a part is `..`, between either kind of slash.
fn climbs(path: &[u8]) -> bool {
    let is_slash = |byte: u8| (byte == b'/') | (byte == b'\\');
    matches!(
        path,
        b".." | [b'.', b'.', b'/' | b'\\', ..] | [.., b'/' | b'\\', b'.', b'.']
    ) || any_window(path, |[a, b, c, d]| {
        is_slash(a) & (b == b'.') & (c == b'.') & is_slash(d)
    })
}

/// Whether a part of a relative path is empty or `.`.
fn has_idle_part(path: &[u8]) -> bool {
    matches!(
        path,
        b"." | [b'.', b'/', ..] | [.., b'/'] | [.., b'/', b'.']
    ) || any_window(path, |[a, b, c]| {
        (a == b'/') & ((b == b'/') | ((b == b'.') & (c == b'/')))
    })
}

/// It never stops early, so that the loop is vectorised: a small index can hold 100 MB of paths.
fn any_window<const N: usize>(bytes: &[u8], test: impl Fn([u8; N]) -> bool) -> bool {
    let Some(count) = (bytes.len() + 1).checked_sub(N) else {
        return false;
    };
    // Each place of the window is read from a slice of its own, which needs no shuffling.
    let places: [&[u8]; N] = std::array::from_fn(|place| &bytes[place..][..count]);
    let mut found = false;
    for at in 0..count {
        found |= test(places.map(|place| place[at]));
    }
    found
}

fn utf8(path: &[u8]) -> Result<&str> {
    str::from_utf8(path).map_err(|_| {
        Refusal::UnsafePath
            .because(format!("the name \"{}\" is not UTF-8", path.escape_ascii()))
            .with_hint(
                "rename the file: names are kept as UTF-8 so that they mean the same everywhere",
            )
    })
}

fn unsafe_path(path: &str, fault: &str) -> Error {
    Refusal::UnsafePath.because(format!("the path {path:?} {fault}"))
}

impl fmt::Display for EntryPath {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.pad(&self.0)
    }
}

impl Borrow<str> for EntryPath {
    fn borrow(&self) -> &str {
        &self.0
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn refuses_every_way_out() {
        for path in [
            "", "/a", "..", "a/../b", "a\\..\\b", "\\a", "C:\\a", "c:/a", "a\0", "a//b", "./a",
            "a/",
        ] {
            assert_eq!(
                EntryPath::new(path).unwrap_err().refusal(),
                Some(Refusal::UnsafePath),
                "{path:?}"
            );
        }
    }

    #[test]
    fn judges_every_short_path_as_its_parts_say() {
        let mut paths = vec![String::new()];
        for _ in 0..7 {
            let longer = |path: &String| ['a', '.', '/', '\\'].map(|last| format!("{path}{last}"));
            paths = paths.iter().flat_map(longer).collect();
            for path in &paths {
                let is_unsafe = path.starts_with('\\')
                    || path.split(['/', '\\']).any(|part| part == "..")
                    || path.split('/').any(|part| matches!(part, "" | "."));
                assert_eq!(EntryPath::check(path).is_err(), is_unsafe, "{path:?}");
            }
        }
    }

    #[test]
    fn keeps_odd_but_harmless_names() {
        for path in ["a b", "..a", "a..", "日本/語", "a\\b", "a:b", "new\nline"] {
            assert_eq!(EntryPath::new(path).unwrap().as_str(), path);
        }
    }

    #[test]
    fn normalizes_what_tar_writes() {
        assert_eq!(
            EntryPath::normalize(b"./a//b/").unwrap().unwrap().as_str(),
            "a/b"
        );
        assert_eq!(EntryPath::normalize(b"./").unwrap(), None);
        assert!(EntryPath::normalize(b"/a").is_err());
        assert!(EntryPath::normalize(b"a\xff").is_err());
    }
}

//! The forms that one blob takes in a checkout, told by its id alone.

use std::collections::HashMap;

use dx_core::Sha256;
use memchr::memmem;

use crate::deps::published::CrateFile;
use crate::deps::source::blob_id;
use crate::error::Result;

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(super) enum Likeness {
    Same,
    OtherLineEnds,
}

impl Likeness {
    /// `None` if `file` is no form of `blob`.
    pub fn of(file: &CrateFile, blob: &str) -> Result<Option<Self>> {
        if file.is_blob(blob)? {
            return Ok(Some(Self::Same));
        }
        Ok(Self::after_checkout(&file.item.content().bytes()?, blob))
    }

    fn after_checkout(content: &[u8], blob: &str) -> Option<Self> {
        // Git's `ident` attribute writes the blob's own id into it.
        let stamp = format!("$Id: {blob} $");
        let unstamped = replace(content, stamp.as_bytes(), b"$Id$");
        let is_blob = |content: &[u8]| blob_id(content, blob) == blob;
        if is_blob(lfs_pointer(content).as_bytes())
            || (unstamped.len() < content.len() && is_blob(&unstamped))
        {
            return Some(Self::Same);
        }
        let unix = with_unix_line_ends(&unstamped)?;
        let is_unix = unix.len() < unstamped.len() && is_blob(&unix);
        (is_unix || is_blob(&replace(&unix, b"\n", b"\r\n"))).then_some(Self::OtherLineEnds)
    }
}

/// What is known of which files are which blobs, for a search through many commits.
#[derive(Default)]
pub(in crate::deps) struct Likenesses(HashMap<(String, String), bool>);

impl Likenesses {
    pub(super) fn is_like(&mut self, path: &str, file: &CrateFile, blob: String) -> Result<bool> {
        let key = (path.to_owned(), blob);
        if let Some(known) = self.0.get(&key) {
            return Ok(*known);
        }
        let is_like = Likeness::of(file, &key.1)?.is_some();
        self.0.insert(key, is_like);
        Ok(is_like)
    }
}

/// Whether two contents are text that differs in its line ends, and in nothing else.
pub(super) fn differ_in_line_ends(left: &[u8], right: &[u8]) -> bool {
    let unix = with_unix_line_ends(left);
    left != right && unix.is_some() && unix == with_unix_line_ends(right)
}

/// `None` for what git takes for binary, where a carriage return is data.
fn with_unix_line_ends(content: &[u8]) -> Option<Vec<u8>> {
    let is_text = memchr::memchr(0, content).is_none();
    is_text.then(|| replace(content, b"\r\n", b"\n"))
}

/// What a repository holds in place of a file that Git LFS keeps.
fn lfs_pointer(content: &[u8]) -> String {
    let (digest, len) = (Sha256::of(content), content.len());
    format!("version https://git-lfs.github.com/spec/v1\noid sha256:{digest}\nsize {len}\n")
}

fn replace(content: &[u8], old: &[u8], new: &[u8]) -> Vec<u8> {
    let (mut replaced, mut from) = (Vec::with_capacity(content.len()), 0);
    for at in memmem::find_iter(content, old) {
        replaced.extend_from_slice(&content[from..at]);
        replaced.extend_from_slice(new);
        from = at + old.len();
    }
    replaced.extend_from_slice(&content[from..]);
    replaced
}

#[cfg(test)]
mod tests {
    use super::*;

    fn likeness(stored: &[u8], checked_out: &[u8]) -> Option<Likeness> {
        Likeness::after_checkout(checked_out, &blob_id(stored, ""))
    }

    #[test]
    fn only_the_line_ends_of_text_may_change() {
        let other = Some(Likeness::OtherLineEnds);
        assert_eq!(likeness(b"a\nb\n", b"a\r\nb\r\n"), other);
        assert_eq!(likeness(b"a\r\nb\r\n", b"a\nb\n"), other);
        assert_eq!(likeness(b"a\nb\n", b"a\rb\n"), None);
        assert_eq!(likeness(b"a\nb\n", b"a\nb"), None);
        assert_eq!(likeness(b"\0\n", b"\0\r\n"), None);
        assert!(differ_in_line_ends(b"a\r\nb\n", b"a\nb\r\n"));
        assert!(!differ_in_line_ends(b"\0\r\n", b"\0\n"));
    }

    #[test]
    fn what_git_expands_must_be_what_it_would_write() {
        let stamped = format!("$Id: {} $", blob_id(b"$Id$", ""));
        assert_eq!(likeness(b"$Id$", stamped.as_bytes()), Some(Likeness::Same));
        assert_eq!(likeness(b"$Id$", b"$Id: anything $"), None);
        let pointer = lfs_pointer(b"large");
        assert_eq!(likeness(pointer.as_bytes(), b"large"), Some(Likeness::Same));
        assert_eq!(likeness(pointer.as_bytes(), b"other"), None);
    }
}

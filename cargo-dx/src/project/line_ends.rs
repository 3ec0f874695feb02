//! Telling a source that differs only in its line ends from one that is another source.

use std::collections::HashSet;
use std::fs;
use std::path::{Path, PathBuf};

use dx_core::{IoContext, Sha256};

use super::Project;
use crate::error::Result;
use crate::system::git::Repository;
use crate::system::paths;

/// `text` with every line ending in CRLF, or every line in LF.
fn with_line_ends(text: &[u8], crlf: bool) -> Vec<u8> {
    let mut converted = Vec::with_capacity(text.len());
    for line in text.split_inclusive(|byte| *byte == b'\n') {
        let Some(content) = line.strip_suffix(b"\n") else {
            converted.extend(line);
            break;
        };
        converted.extend(content.strip_suffix(b"\r").unwrap_or(content));
        converted.extend(&b"\r\n"[usize::from(!crlf)..]);
    }
    converted
}

/// Whether `text` would have the digest `wanted` if it had the other line ends.
pub(crate) fn matches_but_for_line_ends(text: &[u8], wanted: Sha256) -> bool {
    let matches = |crlf| Sha256::of(&with_line_ends(text, crlf)) == wanted;
    matches(true) || matches(false)
}

/// How many files got which line ends.
#[derive(Clone, Copy, Debug, Default, serde::Serialize)]
pub(crate) struct Converted {
    pub to_crlf: usize,
    pub to_lf: usize,
}

impl Project {
    /// Those of `files` that have CRLF here and LF in a checkout elsewhere.
    pub fn with_local_line_ends(
        &self,
        repository: &Repository,
        files: &[PathBuf],
    ) -> Result<Vec<PathBuf>> {
        let has_crlf = |text: Vec<u8>| memchr::memmem::find(&text, b"\r\n").is_some();
        let suspects = files.iter().filter(|it| fs::read(it).is_ok_and(has_crlf));
        let suspects: HashSet<_> = suspects.collect();
        if suspects.is_empty() {
            return Ok(Vec::new());
        }
        let convertible = repository.convertible(self.directories())?.into_iter();
        let files = convertible.map(|it| it.file);
        Ok(files.filter(|file| suspects.contains(file)).collect())
    }

    /// Gives the files of this scratch copy the line ends with which they have the `wanted` digests.
    ///
    /// Only what git itself would convert is touched, so the copy stays a checkout of its commit. If
    /// all such files go one way, so do those that have no digest to go by, such as C sources.
    pub fn match_line_ends(
        &self,
        repository: &Repository,
        wanted: &HashSet<Sha256>,
    ) -> Result<Converted> {
        let (mut changes, mut undecided) = (Vec::new(), Vec::new());
        for it in repository.convertible(self.directories())? {
            // A link on the way could lead back to the user's own files.
            let is_own = paths::resolve(&it.file).is_ok_and(|real| real == it.file);
            let Some(text) = fs::read(&it.file).ok().filter(|_| is_own) else {
                continue;
            };
            let fits = |crlf: &bool| wanted.contains(&Sha256::of(&with_line_ends(&text, *crlf)));
            match [false, true].into_iter().find(fits) {
                _ if wanted.contains(&Sha256::of(&text)) => {}
                Some(crlf) => changes.push((it.file, crlf)),
                None => undecided.push(it),
            }
        }
        let Some(&(_, crlf)) = changes.first() else {
            return Ok(Converted::default());
        };
        if changes.iter().all(|(_, way)| *way == crlf) {
            let others = undecided.into_iter().filter(|it| it.has_crlf != crlf);
            changes.extend(others.map(|it| (it.file, crlf)));
        }
        for (file, crlf) in &changes {
            convert(file, *crlf).cannot("write", file)?;
        }
        repository.overlook_line_ends()?;
        let to_crlf = changes.iter().filter(|(_, crlf)| *crlf).count();
        Ok(Converted {
            to_crlf,
            to_lf: changes.len() - to_crlf,
        })
    }
}

/// The file is replaced, since it may be read-only.
fn convert(file: &Path, crlf: bool) -> std::io::Result<()> {
    let (text, permissions) = (fs::read(file)?, fs::metadata(file)?.permissions());
    fs::remove_file(file)?;
    fs::write(file, with_line_ends(&text, crlf))?;
    fs::set_permissions(file, permissions)
}

#[cfg(test)]
mod tests {
    #[test]
    fn only_whole_line_ends_are_converted() {
        let text = b"a\r\nb\n\rc\r";
        assert_eq!(super::with_line_ends(text, false), b"a\nb\n\rc\r");
        assert_eq!(super::with_line_ends(text, true), b"a\r\nb\r\n\rc\r");
    }
}

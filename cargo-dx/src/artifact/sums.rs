//! Writing `SHA256SUMS`, the checksums of the files beside it, and keeping it true.

use std::path::{Path, PathBuf};

use dx_core::checksums::{self, Algorithm};
use dx_core::{AtomicFile, Sha256, text};

use crate::error::Result;
use crate::system::paths;
use crate::system::progress::Progress;

pub(crate) const FILE_NAME: &str = "SHA256SUMS";

/// Lists `files`, which are in `directory`, in place of any earlier list. Gives the list's path.
pub(crate) fn write(directory: &Path, mut files: Vec<(PathBuf, Sha256)>) -> Result<PathBuf> {
    files.sort_by(|a, b| a.0.cmp(&b.0));
    let lines = files
        .iter()
        .map(|(file, sha256)| checksums::line(*sha256, &name_of(file)));
    let path = directory.join(FILE_NAME);
    AtomicFile::write_whole(&path, lines.collect::<String>().as_bytes())?;
    Ok(path)
}

/// Corrects the line of `file`, which has just been replaced, in a list beside it.
pub(crate) fn refresh(file: &Path, sha256: Sha256, progress: &dyn Progress) -> Result<()> {
    let path = file.with_file_name(FILE_NAME);
    let Ok(old) = text::read(&path) else {
        return Ok(());
    };
    let is_stale = |line: &str| {
        let listed = checksums::parse(line.as_bytes(), Algorithm::Sha256);
        let name = Some(name_of(file));
        listed
            .iter()
            .any(|it| it.path == name && it.digest != sha256.to_string())
    };
    if !old.lines().any(is_stale) {
        return Ok(());
    }
    let lines = old.lines().map(|line| match is_stale(line) {
        true => checksums::line(sha256, &name_of(file)),
        false => format!("{line}\n"),
    });
    AtomicFile::write_whole(&path, lines.collect::<String>().as_bytes())?;
    progress.status("Updated", paths::shown(&path).display());
    Ok(())
}

/// The files that the list at `path` names.
pub(crate) fn listed_in(path: &Path) -> Vec<PathBuf> {
    let list = std::fs::read(path).unwrap_or_default();
    let listed = checksums::parse(&list, Algorithm::Sha256).into_iter();
    listed
        .filter_map(|it| Some(path.with_file_name(it.path?)))
        .collect()
}

fn name_of(file: &Path) -> String {
    let name = file.file_name().unwrap_or_default();
    name.to_string_lossy().into_owned()
}

//! Accounting for each file of an archive that someone else made.

mod layout;
mod marker;
mod packaging;

use std::collections::{HashMap, HashSet};

use dx_core::{EntryKind, EntryPath, Item, Tree};
use serde::Serialize;

pub(super) use packaging::Package;

use super::BinaryOutcome;
use super::source::Source;
use crate::artifact::binaries::Binary;
use crate::diff::Verdict;
use crate::error::Result;
use layout::Layout;
use packaging::Packaging;

#[derive(Debug, Serialize)]
pub(crate) struct FileOutcome {
    pub path: EntryPath,
    #[serde(flatten)]
    pub status: Status,
}

#[derive(Debug, PartialEq, Serialize)]
#[serde(tag = "status", rename_all = "kebab-case")]
pub(crate) enum Status {
    /// A binary whose rebuild is identical.
    Rebuilt,
    /// Equal to this file of the source.
    Source { source: EntryPath },
    /// What the packaging tool writes, given the source and the other files.
    Generated,
    Unexplained {
        /// Whether it only describes the package: nothing runs it, and no installer acts on it.
        inert: bool,
    },
}

impl FileOutcome {
    /// Whether it keeps the archive from passing.
    pub fn stands_in_the_way(&self) -> bool {
        self.status == Status::Unexplained { inert: false }
    }
}

/// The status of every file. The binaries are unexplained until they are rebuilt, even where the
/// source has a copy of one.
pub(super) fn account_for(
    tree: &Tree,
    binaries: &[Binary],
    package: &Package,
    source: &Source,
) -> Result<Vec<FileOutcome>> {
    let is_binary = |item: &Item| binaries.iter().any(|binary| binary.path == *item.path());
    let items = || {
        tree.items()
            .iter()
            .filter(|item| item.kind() != EntryKind::Directory)
    };
    let files = if items().all(is_binary) {
        Tree::default()
    } else {
        source.files()?
    };
    let mut unpacked = HashSet::new();
    if source.is_plain {
        let packed: Vec<_> = items().map(|it| it.path().as_str()).collect();
        let present = files.items().iter().map(|it| it.path().as_str());
        unpacked = unpacked_copies(&packed, &present.collect());
    }
    let mut by_size = HashMap::<_, Vec<_>>::new();
    for file in files
        .items()
        .iter()
        .filter(|file| file.kind() != EntryKind::Directory)
        .filter(|file| !unpacked.contains(file.path().as_str()))
    {
        by_size.entry(file.content().len()).or_default().push(file);
    }
    let packaging = Packaging::new(tree, binaries, package, source);
    let layout = Layout::new(&files, &source.top, package.dist_info.as_deref());
    let status = |item: &Item| -> Result<Status> {
        if is_binary(item) {
            return Ok(Status::Unexplained { inert: false });
        }
        let sha256 = item.content().sha256()?;
        for file in by_size.get(&item.content().len()).into_iter().flatten() {
            let is_same_kind =
                (file.kind() == EntryKind::Symlink) == (item.kind() == EntryKind::Symlink);
            let is_copy = is_same_kind
                && layout.may_be_copy(item.path().as_str(), file.path().as_str())
                && file.content().sha256()? == sha256;
            if is_copy && !source.is_stray(file.path().as_str()) {
                return Ok(Status::Source {
                    source: file.path().clone(),
                });
            }
        }
        Ok(packaging.status(item))
    };
    items()
        .map(|item| {
            Ok(FileOutcome {
                path: item.path().clone(),
                status: status(item)?,
            })
        })
        .collect()
}

pub(super) fn note_rebuilt(files: &mut [FileOutcome], binaries: &[BinaryOutcome]) {
    for file in files {
        if binaries
            .iter()
            .any(|it| it.binary.path == file.path && it.verdict == Verdict::Identical)
        {
            file.status = Status::Rebuilt;
        }
    }
}

/// Those of `present` that are the archive itself, unpacked: some directory has all of its paths.
fn unpacked_copies(packed: &[&str], present: &HashSet<&str>) -> HashSet<String> {
    let places = present
        .iter()
        .filter_map(|it| it.strip_suffix(*packed.first()?));
    let copy_at = |place: &str| -> Option<Vec<String>> {
        let paths = packed.iter().map(|path| format!("{place}{path}"));
        paths
            .map(|path| present.contains(path.as_str()).then_some(path))
            .collect()
    };
    places.filter_map(copy_at).flatten().collect()
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn an_unpacked_archive_is_no_part_of_the_source() {
        let present = HashSet::from(["a.js", "look/a.js", "look/a.so"]);
        assert_eq!(
            unpacked_copies(&["a.js", "a.so"], &present),
            HashSet::from(["look/a.js".to_owned(), "look/a.so".to_owned()])
        );
    }
}

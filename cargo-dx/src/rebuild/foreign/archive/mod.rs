//! Accounting for each file of an archive that someone else made.

mod layout;
mod marker;
mod packaging;

use std::collections::{HashMap, HashSet};

use dx_core::{EntryKind, EntryPath, Item, Tree};
use serde::Serialize;

pub(super) use layout::BuiltTarget;
pub(super) use packaging::Package;

use super::BinaryOutcome;
use super::source::Source;
use crate::artifact::binaries::Binary;
use crate::diff::Verdict;
use crate::error::Result;
use layout::{Files, Layout};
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
    /// A binary that is identical to this target's, under a name or in a place that the source does not give it.
    Misplaced { target: String },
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
        matches!(
            self.status,
            Status::Unexplained { inert: false } | Status::Misplaced { .. }
        )
    }
}

/// The status of every file, and the layout that gives the most of them.
pub(super) struct Accounts {
    files: Vec<FileOutcome>,
    /// A bare binary has none, since its name is the user's.
    layout: Option<Layout>,
}

impl Accounts {
    pub fn of_bare(binaries: &[Binary]) -> Self {
        let file = |binary: &Binary| FileOutcome {
            path: binary.path.clone(),
            status: Status::Unexplained { inert: false },
        };
        Self {
            files: binaries.iter().map(file).collect(),
            layout: None,
        }
    }

    /// The binaries are unexplained until they are rebuilt, even where the source has a copy of one.
    pub fn of_archive(
        tree: &Tree,
        binaries: &[Binary],
        package: &Package,
        source: &Source,
    ) -> Result<Self> {
        let is_binary = |item: &Item| binaries.iter().any(|binary| binary.path == *item.path());
        let (items, present) = (files_of(tree), source.files()?);
        let mut unpacked = HashSet::new();
        if source.is_plain {
            let packed: Vec<_> = items.iter().map(|it| it.path().as_str()).collect();
            let present = present.items().iter().map(|it| it.path().as_str());
            unpacked = unpacked_copies(&packed, &present.collect());
        }
        let files = Files {
            tree: &present,
            is_own: &|path| !unpacked.contains(path) && !source.is_stray(path),
        };
        let mut layouts = Layout::all(tree, package.dist_info.as_deref(), files);
        let copies = copies(&items, files, &layouts)?;
        let origin = |layout: &Layout, at: usize| {
            let packed = items[at].path().as_str();
            (copies[at].iter().copied()).find(|it| layout.gives(packed, it.as_str()))
        };
        layouts.sort_by_cached_key(|layout| {
            let missing = (0..items.len()).filter(|at| origin(layout, *at).is_none());
            missing.count()
        });
        let layout = layouts.swap_remove(0);

        let packaging = Packaging::new(tree, binaries, package, source);
        let outcome = |(at, item): (usize, &&Item)| FileOutcome {
            path: item.path().clone(),
            status: match origin(&layout, at) {
                _ if is_binary(item) => Status::Unexplained { inert: false },
                Some(source) => Status::Source {
                    source: source.clone(),
                },
                None => match layout.module(item.path().as_str(), files) {
                    Some(own) => packaging::status_in_place_of(&own, item),
                    None => packaging.status(item),
                },
            },
        };
        Ok(Self {
            files: items.iter().enumerate().map(outcome).collect(),
            layout: Some(layout),
        })
    }

    /// The status of every file, given what came of the rebuilds.
    pub fn close(mut self, binaries: &[BinaryOutcome]) -> Vec<FileOutcome> {
        for file in &mut self.files {
            let rebuilt = binaries
                .iter()
                .find(|it| it.binary.path == file.path && it.verdict == Verdict::Identical);
            let Some(target) = rebuilt.and_then(|it| it.target.as_ref()) else {
                continue;
            };
            let is_in_place =
                (self.layout.as_ref()).is_none_or(|it| it.is_place_of(target, file.path.as_str()));
            file.status = match is_in_place {
                true => Status::Rebuilt,
                false => Status::Misplaced {
                    target: target.name.clone(),
                },
            };
        }
        self.files
    }
}

fn files_of(tree: &Tree) -> Vec<&Item> {
    let items = tree.items().iter();
    (items.filter(|it| it.kind() != EntryKind::Directory)).collect()
}

/// For each of `items`, the equal files of the source that one of `layouts` would put in its place.
fn copies<'s>(
    items: &[&Item],
    files: Files<'s>,
    layouts: &[Layout],
) -> Result<Vec<Vec<&'s EntryPath>>> {
    let key = |item: &Item| (item.content().len(), item.kind() == EntryKind::Symlink);
    let mut alike = HashMap::<_, Vec<_>>::new();
    for file in files_of(files.tree) {
        alike.entry(key(file)).or_default().push(file);
    }
    let of = |item: &&Item| {
        let (packed, mut found) = (item.path().as_str(), Vec::new());
        for file in alike.get(&key(item)).into_iter().flatten() {
            let original = file.path().as_str();
            if layouts.iter().any(|it| it.gives(packed, original))
                && file.content().sha256()? == item.content().sha256()?
                && (files.is_own)(original)
            {
                found.push(file.path());
            }
        }
        Ok(found)
    };
    items.iter().map(of).collect()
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

//! The input of every writer.

use std::collections::HashSet;
use std::{fs, path::Path};

use crate::error::one_line;
use crate::limits::{duplicate, not_a_directory};
use crate::{Content, Entry, EntryKind, EntryPath, Error, IoContext, Result};

/// An entry together with its content.
#[derive(Clone, Debug)]
pub struct Item {
    entry: Entry,
    content: Content,
}

impl Item {
    /// An item of any kind. A directory's content is dropped.
    pub fn new(path: EntryPath, kind: EntryKind, content: Content) -> Self {
        let content = if kind == EntryKind::Directory {
            Vec::new().into()
        } else {
            content
        };
        Self {
            entry: Entry {
                path,
                kind,
                size: content.len(),
            },
            content,
        }
    }

    /// An item whose content is in memory.
    pub fn from_bytes(path: EntryPath, kind: EntryKind, bytes: impl Into<Vec<u8>>) -> Self {
        Self::new(path, kind, bytes.into().into())
    }

    /// The regular file at `source`, following symlinks. Its mode decides the kind.
    pub fn from_file(path: EntryPath, source: &Path) -> Result<Self> {
        let metadata = fs::metadata(source).cannot("read", source)?;
        if !metadata.is_file() {
            return Err(Error::unusable(format!(
                "`{}` is not a regular file",
                one_line(source)
            )));
        }
        Ok(Self::new(
            path,
            file_kind(&metadata),
            Content::file(source.to_owned(), &metadata),
        ))
    }

    /// Path, kind and size.
    pub fn entry(&self) -> &Entry {
        &self.entry
    }

    /// Where it goes.
    pub fn path(&self) -> &EntryPath {
        &self.entry.path
    }

    /// What it is.
    pub fn kind(&self) -> EntryKind {
        self.entry.kind
    }

    /// Its data; for a symlink, the target.
    pub fn content(&self) -> &Content {
        &self.content
    }

    /// The same item at another path.
    #[must_use]
    pub fn with_path(self, path: EntryPath) -> Self {
        Self::new(path, self.entry.kind, self.content)
    }

    /// The same item as another kind.
    #[must_use]
    pub fn with_kind(self, kind: EntryKind) -> Self {
        Self::new(self.entry.path, kind, self.content)
    }
}

#[cfg(unix)]
pub(crate) fn file_kind(metadata: &fs::Metadata) -> EntryKind {
    EntryKind::of_file_mode(std::os::unix::fs::MetadataExt::mode(metadata))
}

#[cfg(not(unix))]
pub(crate) fn file_kind(_: &fs::Metadata) -> EntryKind {
    EntryKind::File
}

/// Items sorted by path bytes, with no path twice, nothing below a file or symlink, and a
/// directory entry only where the directory is empty.
#[derive(Clone, Debug, Default)]
pub struct Tree(Vec<Item>);

impl Tree {
    /// Sorts and checks `items`.
    pub fn new(mut items: Vec<Item>) -> Result<Self> {
        items.sort_by(|a, b| a.path().cmp(b.path()));
        items.dedup_by(|a, b| a.kind() == EntryKind::Directory && a.entry == b.entry);
        if let Some(pair) = items
            .windows(2)
            .find(|pair| pair[0].path() == pair[1].path())
        {
            return Err(duplicate(pair[0].path().as_str()));
        }
        let mut parents = HashSet::new();
        for item in &items {
            for parent in item.path().parents() {
                if !parents.insert(parent) {
                    break;
                }
            }
        }
        let mut keep = Vec::with_capacity(items.len());
        for item in &items {
            let has_children = parents.contains(item.path().as_str());
            if has_children && item.kind() != EntryKind::Directory {
                return Err(not_a_directory(item.path().as_str()));
            }
            keep.push(!has_children);
        }
        Ok(Self(
            items
                .into_iter()
                .zip(keep)
                .filter_map(|(item, keep)| keep.then_some(item))
                .collect(),
        ))
    }

    /// The items, in order.
    pub fn items(&self) -> &[Item] {
        &self.0
    }

    /// Gives the items up, in order.
    pub fn into_items(self) -> Vec<Item> {
        self.0
    }

    /// The item at `path`.
    pub fn get(&self, path: &str) -> Option<&Item> {
        let at = self
            .0
            .binary_search_by(|item| item.path().as_str().cmp(path))
            .ok()?;
        Some(&self.0[at])
    }

    /// The sum of the items' sizes.
    pub fn total_size(&self) -> u64 {
        self.0.iter().map(|item| item.entry.size).sum()
    }

    /// The same tree inside the directory `parent`.
    #[must_use]
    pub fn under(self, parent: &EntryPath) -> Self {
        let move_down = |item: Item| {
            let path = parent.join(item.path());
            item.with_path(path)
        };
        Self(self.0.into_iter().map(move_down).collect())
    }

    /// The one directory that holds everything, if there is one.
    pub fn top_folder(&self) -> Option<&str> {
        EntryPath::top_folder(self.0.iter().map(Item::path))
    }

    /// The same tree without its [`top_folder`](Self::top_folder).
    pub fn without_top_folder(self) -> Result<Self> {
        let Some(top) = self.top_folder().map(str::len) else {
            return Ok(self);
        };
        let move_up = |item: Item| {
            let path = EntryPath::new(&item.path().as_str()[top + 1..])?;
            Ok(item.with_path(path))
        };
        self.0
            .into_iter()
            .map(move_up)
            .collect::<Result<_>>()
            .map(Self)
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use EntryKind::{Directory, File, Symlink};

    fn tree(entries: &[(&str, EntryKind)]) -> Result<Tree> {
        let item = |&(path, kind): &(&str, EntryKind)| {
            Item::from_bytes(EntryPath::new(path).unwrap(), kind, "x")
        };
        Tree::new(entries.iter().map(item).collect())
    }

    #[test]
    fn sorts_and_keeps_only_empty_directories() {
        let tree = tree(&[
            ("a/x", File),
            ("a", Directory),
            ("a.txt", File),
            ("b", Directory),
        ])
        .unwrap();
        let paths: Vec<_> = tree
            .items()
            .iter()
            .map(|item| item.path().as_str())
            .collect();
        assert_eq!(paths, ["a.txt", "a/x", "b"]);
    }

    #[test]
    fn refuses_collisions() {
        assert!(tree(&[("a", File), ("a", File)]).is_err());
        assert!(tree(&[("a", Symlink), ("a.b", File), ("a/b", File)]).is_err());
    }

    #[test]
    fn finds_the_top_folder() {
        assert_eq!(
            tree(&[("p/a", File), ("p/b/c", File)])
                .unwrap()
                .top_folder(),
            Some("p")
        );
        assert_eq!(
            tree(&[("p/a", File), ("q", File)]).unwrap().top_folder(),
            None
        );
    }
}

//! Listing a directory on disk as a tree.

use std::fs;
use std::path::{Path, PathBuf};

use crate::tree::file_kind;
use crate::{Content, EntryKind, EntryPath, IoContext, Item, Result, Tree};

/// What [`scan`] found.
#[derive(Debug)]
#[non_exhaustive]
pub struct Scan {
    /// Files, symlinks and empty directories.
    pub tree: Tree,
    /// Sockets, FIFOs and devices, which no format holds. Callers must report them.
    pub special: Vec<EntryPath>,
}

/// Lists everything below `root` without following symlinks or reading any file.
///
/// A path for which `keep` says no is left out, with all that is below it.
pub fn scan(root: &Path, mut keep: impl FnMut(&EntryPath) -> bool) -> Result<Scan> {
    let mut items = Vec::new();
    let mut special = Vec::new();
    let mut pending: Vec<(PathBuf, Option<EntryPath>)> = vec![(root.to_owned(), None)];
    while let Some((directory, prefix)) = pending.pop() {
        for child in fs::read_dir(&directory).cannot("list", &directory)? {
            let child = child.cannot("list", &directory)?;
            let mut name = prefix
                .as_ref()
                .map_or_else(Vec::new, |prefix| format!("{prefix}/").into_bytes());
            name.extend_from_slice(child.file_name().as_encoded_bytes());
            let path = EntryPath::from_bytes(&name)?;
            if !keep(&path) {
                continue;
            }
            let source = child.path();
            let metadata = child.metadata().cannot("read", &source)?;
            if metadata.is_dir() {
                pending.push((source, Some(path)));
            } else if metadata.is_symlink() {
                items.push(Item::from_bytes(
                    path,
                    EntryKind::Symlink,
                    link_target(&source)?,
                ));
            } else if metadata.is_file() {
                items.push(Item::new(
                    path,
                    file_kind(&metadata),
                    Content::file(source, &metadata),
                ));
            } else {
                special.push(path);
            }
        }
        items.extend(prefix.map(|path| Item::from_bytes(path, EntryKind::Directory, "")));
    }
    special.sort();
    Ok(Scan {
        tree: Tree::new(items)?,
        special,
    })
}

fn link_target(link: &Path) -> Result<Vec<u8>> {
    let mut target = fs::read_link(link)
        .cannot("read", link)?
        .into_os_string()
        .into_encoded_bytes();
    if cfg!(windows) {
        target
            .iter_mut()
            .filter(|byte| **byte == b'\\')
            .for_each(|byte| *byte = b'/');
    }
    Ok(target)
}

//! Listing, linking and copying the files of this machine.

use std::path::{Path, PathBuf};
use std::{fs, io};

use dx_core::IoContext;
use walkdir::WalkDir;

use crate::error::Result;

/// What is in `directory`, sorted. One that cannot be listed counts as empty.
pub(crate) fn children(directory: &Path) -> Vec<PathBuf> {
    let listing = fs::read_dir(directory).into_iter().flatten().flatten();
    let mut children: Vec<_> = listing.map(|child| child.path()).collect();
    children.sort();
    children
}

/// The regular files at any depth below `directory`, sorted. Symlinks are not followed.
pub(crate) fn below(directory: &Path) -> Vec<PathBuf> {
    let walk = WalkDir::new(directory).sort_by_file_name().into_iter();
    let files = walk.flatten().filter(|entry| entry.file_type().is_file());
    files.map(walkdir::DirEntry::into_path).collect()
}

/// Renames, making the parent of `to` if need be.
pub(crate) fn rename(from: &Path, to: &Path) -> io::Result<()> {
    fs::create_dir_all(to.parent().unwrap_or(to))?;
    fs::rename(from, to)
}

/// Makes a symlink `at` that leads to `target`.
pub(crate) fn link(target: &Path, at: &Path) -> io::Result<()> {
    link_like(target, target, at)
}

/// Windows has one kind of symlink for files and one for directories. `model` says which to make.
#[cfg(windows)]
fn link_like(model: &Path, target: &Path, at: &Path) -> io::Result<()> {
    match model.is_dir() {
        true => std::os::windows::fs::symlink_dir(target, at),
        false => std::os::windows::fs::symlink_file(target, at),
    }
}

#[cfg(unix)]
fn link_like(_: &Path, target: &Path, at: &Path) -> io::Result<()> {
    std::os::unix::fs::symlink(target, at)
}

/// What [`copy_tree`] does with one path.
pub(crate) enum Treatment {
    Copy,
    Skip,
    /// Copy the directory that this symlink leads to.
    Follow,
    /// Make a symlink to where the original leads, by its absolute path.
    LinkBack,
}

/// Copies what is at `original`, if anything, without overwriting what `copy` already has.
pub(crate) fn copy_tree(
    original: &Path,
    copy: &Path,
    treat: &dyn Fn(&Path) -> Treatment,
) -> Result<()> {
    let Ok(metadata) = original.symlink_metadata() else {
        return Ok(());
    };
    let target = match treat(original) {
        Treatment::Skip => return Ok(()),
        Treatment::LinkBack => Some(original.canonicalize()),
        Treatment::Copy if !metadata.is_dir() => {
            metadata.is_symlink().then(|| fs::read_link(original))
        }
        Treatment::Copy | Treatment::Follow => {
            fs::create_dir_all(copy).cannot("create", copy)?;
            for child in fs::read_dir(original).cannot("list", original)? {
                let name = child.cannot("list", original)?.file_name();
                copy_tree(&original.join(&name), &copy.join(&name), treat)?;
            }
            return Ok(());
        }
    };
    if copy.symlink_metadata().is_ok() {
        return Ok(());
    }
    fs::create_dir_all(copy.parent().unwrap_or(copy)).cannot("create", copy)?;
    let copied = match target {
        Some(target) => target.and_then(|target| link_like(original, &target, copy)),
        None if metadata.is_file() => fs::copy(original, copy).map(drop),
        None => Ok(()),
    };
    Ok(copied.cannot("copy", original)?)
}

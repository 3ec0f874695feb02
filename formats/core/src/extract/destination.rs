//! Moving staged entries into a directory that already exists.

use std::io::ErrorKind;
use std::path::{Path, PathBuf};

use cap_std::fs::Dir;

use crate::error::one_line;
use crate::{EntryPath, Error, IoContext, Refusal, Remedy, Result};

/// Every operation goes through a handle that confines it to the directory, so even a symlink
/// planted between a check and a move leads nowhere.
#[derive(Debug)]
pub(super) struct Destination {
    handle: Dir,
    root: PathBuf,
    staging: PathBuf,
    force: bool,
}

/// What to do with something staged.
#[derive(PartialEq)]
enum Step {
    Move,
    Descend,
}

impl Destination {
    pub(super) fn open(root: &Path, staging: &Path, force: bool) -> Result<Self> {
        let handle =
            Dir::open_ambient_dir(root, cap_std::ambient_authority()).cannot("open", root)?;
        Ok(Self {
            handle,
            root: root.to_owned(),
            staging: staging.to_owned(),
            force,
        })
    }

    /// Moves all that is staged, but only once nothing is found in the way.
    pub(super) fn merge_all(&self) -> Result<()> {
        // Staging lies inside the destination, so an empty one has exactly one child.
        let is_empty = self
            .handle
            .entries()
            .cannot("list", &self.root)?
            .nth(1)
            .is_none();
        let mut moves = Vec::new();
        let mut pending = vec![PathBuf::new()];
        while let Some(directory) = pending.pop() {
            let children = self.handle.read_dir(self.staging.join(&directory));
            let mut children: Vec<_> = children
                .and_then(Iterator::collect)
                .cannot("list", &self.root)?;
            // So that the same obstacle is named every time.
            children.sort_by_cached_key(cap_std::fs::DirEntry::file_name);
            let mut names = Vec::new();
            for child in children {
                let path = directory.join(child.file_name());
                let is_directory = child.file_type().cannot("list", &self.root)?.is_dir();
                if is_empty || self.step(&path, is_directory)? == Step::Move {
                    names.push(child.file_name());
                } else {
                    pending.push(path);
                }
            }
            moves.push((directory, names));
        }
        moves
            .iter()
            .try_for_each(|(directory, names)| self.move_in(directory, names))
    }

    /// Moves one staged file, making the directories above it.
    pub(super) fn merge_file(&self, path: &EntryPath) -> Result<()> {
        for parent in path.parents().rev().map(Path::new) {
            if self.step(parent, true)? == Step::Move {
                self.handle
                    .create_dir_all(parent)
                    .cannot("create", self.root.join(parent))?;
            }
        }
        let path = Path::new(path.as_str());
        self.step(path, false)?;
        self.move_in(
            path.parent().unwrap_or(Path::new("")),
            path.file_name().as_slice(),
        )
    }

    fn step(&self, path: &Path, staged_is_directory: bool) -> Result<Step> {
        let place = self.root.join(path);
        let occupant = match self.handle.symlink_metadata(path) {
            Err(error) if error.kind() == ErrorKind::NotFound => return Ok(Step::Move),
            found => found.cannot("look at", &place)?,
        };
        let place = one_line(&place);
        match (staged_is_directory, occupant.is_dir()) {
            (true, true) => Ok(Step::Descend),
            (true, false) if occupant.is_symlink() => Err(Refusal::UnsafePath
                .because(format!(
                    "`{place}` is a symlink, and extraction never writes through one"
                ))
                .with_hint("remove the link, or extract somewhere else")),
            (false, false) if self.force => Ok(Step::Move),
            (false, false) => Err(Error::unusable(format!("`{place}` already exists"))
                .with_remedy(Remedy::Overwrite, "allow overwriting")),
            _ => Err(Error::unusable(format!(
                "`{place}` is in the way: a file and a directory need the same name"
            ))
            .with_hint("remove it, or extract somewhere else")),
        }
    }

    /// Moves children of one directory, which is resolved once for all of them.
    fn move_in(&self, directory: &Path, names: &[impl AsRef<Path>]) -> Result<()> {
        let place = self.root.join(directory);
        let open = |parent: &Path| {
            self.handle
                .open_dir(parent.join(directory))
                .cannot("open", &place)
        };
        let (from, to) = (open(&self.staging)?, open(Path::new("."))?);
        names.iter().try_for_each(|name| {
            from.rename(name, &to, name)
                .cannot("write", place.join(name))
        })
    }
}

//! The directories of one build: a copy of the project, a target directory and a cargo home.

use std::fs;
use std::path::{Path, PathBuf};

use dx_core::IoContext;

use super::factor::{Factor, Surroundings};
use super::relocation::Relocation;
use crate::error::Result;
use crate::project::Project;
use crate::project::snapshot::Snapshot;
use crate::system::files::{link, rename};
use crate::system::git::Repository;

/// Where a build happens, or where it is kept.
#[derive(Clone, Debug)]
pub(crate) struct Directories {
    pub checkout: PathBuf,
    pub target: PathBuf,
    pub cargo_home: PathBuf,
}

impl Directories {
    /// The directories of the two builds differ in length, in depth and in their last parts, except that build scripts
    /// like to look for a directory called `target`.
    pub fn new(scratch: &Path, name: &str, surroundings: &Surroundings) -> Self {
        let place = |factor, [first, second]: [&[&str]; 2]| {
            scratch.join(
                surroundings
                    .pick(&factor, [first, second])
                    .iter()
                    .collect::<PathBuf>(),
            )
        };
        Self {
            checkout: place(
                Factor::BuildPath,
                [
                    &["first", "src", name],
                    &["second", "work", "sources", &format!("{name}-copy")],
                ],
            ),
            target: place(
                Factor::BuildPath,
                [
                    &["first", "out", "target"],
                    &["second", "work", "output", "target"],
                ],
            ),
            cargo_home: place(
                Factor::CargoHome,
                [&["first", "cargo"], &["second", "tools", "cargo-home"]],
            ),
        }
    }

    /// Where a finished build is kept, so that the other cannot come upon its files.
    pub fn parked(scratch: &Path, name: &str) -> Self {
        let parked = scratch.join("shelf").join(name);
        Self {
            checkout: parked.join("checkout"),
            target: parked.join("target"),
            cargo_home: parked.join("cargo"),
        }
    }

    fn places(&self) -> [&Path; 3] {
        [&self.checkout, &self.target, &self.cargo_home]
    }

    pub fn holds(&self, file: &Path) -> bool {
        self.places().iter().any(|place| file.starts_with(place))
    }

    /// The places that differ, each with its counterpart in `other`.
    fn differences<'a>(&'a self, other: &'a Self) -> impl Iterator<Item = (&'a Path, &'a Path)> {
        self.places()
            .into_iter()
            .zip(other.places())
            .filter(|(here, there)| here != there)
    }

    pub fn relocation_to(&self, other: &Self) -> Relocation {
        Relocation::new(self.differences(other))
    }

    /// Moves the directories, in place of any links at `other`.
    pub fn move_to(&self, other: &Self) -> Result<()> {
        for (here, there) in self.differences(other) {
            let _ = fs::remove_file(there).or_else(|_| fs::remove_dir(there));
            rename(here, there).cannot("move", here)?;
        }
        Ok(())
    }

    /// Leaves symlinks, so that paths into these directories work while they are at `other`. Windows may refuse, and
    /// a replay that needs them then fails.
    pub fn forward_to(&self, other: &Self) {
        for (here, there) in self.differences(other) {
            let _ =
                fs::create_dir_all(here.parent().unwrap_or(here)).and_then(|()| link(there, here));
        }
    }

    /// Copies `project` to the checkout. Gives the directory that the checkout is a copy of, and the
    /// one to run cargo in.
    pub fn check_out(
        &self,
        project: &Project,
        repository: Option<&Repository>,
        scratch: &Path,
    ) -> Result<(PathBuf, PathBuf)> {
        let staging = scratch.join("staging");
        let snapshot = Snapshot::take(project, repository, None, &staging)?;
        // Outside packages may refer to the project by its directory's name.
        let top = if project.outside.is_empty() {
            snapshot.copy_of(repository.map_or(&project.root, |repository| &repository.top))
        } else {
            staging
        };
        rename(&top, &self.checkout).cannot("move", &top)?;
        let inside = snapshot
            .copy_of(&project.directory)
            .strip_prefix(&top)
            .map(Path::to_owned)
            .unwrap_or_default();
        let original = project
            .directory
            .ancestors()
            .nth(inside.components().count())
            .unwrap_or(&project.directory);
        Ok((
            original.to_owned(),
            self.checkout.join(inside).components().collect(),
        ))
    }
}

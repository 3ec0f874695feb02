//! The directories of one build: a copy of the project, a target directory and a cargo home.

use std::collections::BTreeSet;
use std::fs::{self, File};
use std::io;
use std::path::{Path, PathBuf};
use std::process::{Command, Stdio};
use std::time::{Duration, UNIX_EPOCH};

use dx_core::IoContext;

use super::call::Relocation;
use super::factor::{Factor, Variation};
use super::setup::Setup;
use crate::error::Result;
use crate::project::Project;
use crate::project::snapshot::Snapshot;
use crate::system::git::{self, Repository};

/// Where a build happens, or where it is kept.
#[derive(Clone, Debug)]
pub(super) struct Site {
    pub checkout: PathBuf,
    pub target: PathBuf,
    pub cargo_home: PathBuf,
}

impl Site {
    /// The two sites differ in length, in depth and in their last parts, except that build scripts
    /// like to look for a directory called `target`.
    pub fn new(scratch: &Path, name: &str, variation: &Variation) -> Self {
        let place = |factor, [first, second]: [&[&str]; 2]| {
            scratch.join(
                variation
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

    /// A place that no build knows of.
    pub fn shelf(scratch: &Path, name: &str) -> Self {
        let shelf = scratch.join("shelf").join(name);
        Self {
            checkout: shelf.join("checkout"),
            target: shelf.join("target"),
            cargo_home: shelf.join("cargo"),
        }
    }

    fn places(&self) -> [&Path; 3] {
        [&self.checkout, &self.target, &self.cargo_home]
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

    /// Keeps paths into this site working while its directories are at `other`. Windows may refuse, and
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

/// The files and directories of a fresh checkout, relative to it.
#[derive(Debug)]
pub(super) struct Sources(BTreeSet<PathBuf>);

impl Sources {
    pub fn list(checkout: &Path) -> Self {
        let mut paths = BTreeSet::from([PathBuf::new()]);
        walk(checkout, &mut |path| {
            let is_source = !path.ends_with(".git") && !path.is_symlink();
            is_source
                && path
                    .strip_prefix(checkout)
                    .is_ok_and(|inside| paths.insert(inside.to_owned()))
        });
        Self(paths)
    }

    pub fn contains(&self, inside: &Path) -> bool {
        self.0.contains(inside)
    }

    /// Gives the files the times and modes that a checkout at another time, under another umask, would.
    pub fn stamp(&self, checkout: &Path, setup: &Setup, variation: &Variation) {
        let time = UNIX_EPOCH
            + Duration::from_secs(variation.pick(&Factor::SourceTimes, setup.source_times()));
        for path in self.0.iter().map(|inside| checkout.join(inside)) {
            // A build script may have removed it, and Windows cannot open a directory.
            let Ok(file) = File::options().read(true).write(cfg!(windows)).open(path) else {
                continue;
            };
            let _ = file.set_modified(time);
            #[cfg(unix)]
            if let Ok(metadata) = file.metadata() {
                use std::os::unix::fs::PermissionsExt;
                let full = if metadata.permissions().mode() & 0o100 == 0 {
                    0o666
                } else {
                    0o777
                };
                let umask = u32::from(variation.pick(&Factor::SourceModes, super::setup::UMASKS));
                let _ = file.set_permissions(PermissionsExt::from_mode(full & !umask));
            }
        }
        // Otherwise `git diff-index` takes the new times for changes.
        for top in self
            .0
            .iter()
            .map(|inside| checkout.join(inside))
            .filter(|path| path.join(".git").is_dir())
        {
            let mut refresh = Command::new("git");
            git::LOCATING_VARIABLES
                .into_iter()
                .fold(&mut refresh, Command::env_remove);
            let _ = refresh
                .args(["update-index", "-q", "--refresh"])
                .current_dir(top)
                .stdin(Stdio::null())
                .output();
        }
    }
}

/// Visits all below `directory`, and enters each directory for which `visit` says so.
pub(super) fn walk(directory: &Path, visit: &mut impl FnMut(&Path) -> bool) {
    for child in fs::read_dir(directory).into_iter().flatten().flatten() {
        if visit(&child.path()) && child.file_type().is_ok_and(|kind| kind.is_dir()) {
            walk(&child.path(), visit);
        }
    }
}

/// Renames, making the parent of `to` if need be.
pub(super) fn rename(from: &Path, to: &Path) -> io::Result<()> {
    fs::create_dir_all(to.parent().unwrap_or(to))?;
    fs::rename(from, to)
}

pub(super) fn link(target: &Path, at: &Path) -> io::Result<()> {
    #[cfg(unix)]
    return std::os::unix::fs::symlink(target, at);
    #[cfg(windows)]
    return if target.is_dir() {
        std::os::windows::fs::symlink_dir(target, at)
    } else {
        std::os::windows::fs::symlink_file(target, at)
    };
}

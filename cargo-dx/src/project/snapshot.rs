//! Copying a project to a scratch place, so that building it leaves the user's tree alone.

use std::fs;
use std::path::{Component, Path, PathBuf};

use dx_core::IoContext;

use crate::artifact;
use crate::error::Result;
use crate::project::{Project, looks_packed};
use crate::system::git::Repository;

/// A copy of a project with its git history, its outside path dependencies and its vendored sources,
/// all in the same places relative to each other.
#[derive(Debug)]
pub(crate) struct Snapshot {
    /// The directory that holds all the originals.
    base: PathBuf,
    /// Where `base` was copied to.
    place: PathBuf,
}

impl Snapshot {
    /// Copies `project` below `place`: as it is on disk, or as it was at `commit`, a full id.
    ///
    /// What git ignores stays behind, as it would in a clone, except for what cargo cannot do without.
    pub fn take(
        project: &Project,
        repository: Option<&Repository>,
        commit: Option<&str>,
        place: &Path,
    ) -> Result<Self> {
        let top = repository.map_or(&project.root, |repository| &repository.top);
        let mut outside: Vec<_> = project
            .outside
            .iter()
            .map(|package| &package.workspace)
            .filter(|root| !root.starts_with(top))
            .collect();
        outside.sort();
        outside.dedup_by(|inner, outer| inner.starts_with(outer));
        // A directory that the project's own configuration names by a relative path moves with it.
        let vendored: Vec<_> = project
            .config
            .source
            .values()
            .filter_map(|source| source.directory.as_ref())
            .filter(|path| path.starts_with(top))
            .map(|path| crate::system::paths::normalize(path))
            .collect();

        let roots = || outside.iter().copied().chain(&vendored).chain([top]);
        let holds_all = |ancestor: &&Path| roots().all(|root| root.starts_with(ancestor));
        let base = top
            .ancestors()
            .skip(1)
            .find(holds_all)
            .unwrap_or(Path::new(""));
        let snapshot = Self {
            base: base.to_owned(),
            place: place.to_owned(),
        };

        match repository {
            Some(repository) => snapshot.copy_repository(project, repository, commit)?,
            None => snapshot.copy_tree(top, &|path| project.is_managed_by_cargo(path))?,
        }
        for root in outside {
            snapshot.copy_tree(root, &|path| project.is_managed_by_cargo(path))?;
        }
        for directory in vendored
            .iter()
            .filter(|directory| !snapshot.copy_of(directory).exists())
        {
            snapshot.copy_tree(directory, &|_| false)?;
        }
        Ok(snapshot)
    }

    /// Where the copy of `original` is.
    pub fn copy_of(&self, original: &Path) -> PathBuf {
        let relative = original.strip_prefix(&self.base).unwrap_or(original);
        self.place.join(
            relative
                .components()
                .filter(|part| matches!(part, Component::Normal(_)))
                .collect::<PathBuf>(),
        )
    }

    fn copy_repository(
        &self,
        project: &Project,
        repository: &Repository,
        commit: Option<&str>,
    ) -> Result<()> {
        let clone =
            Repository::clone_from(repository.top.as_os_str(), &self.copy_of(&repository.top))?;
        clone.copy_excludes(repository)?;
        if let Some(commit) = commit {
            clone.check_out(commit, Some(&repository.top))?;
        } else {
            for file in repository.files(&repository.top)? {
                let is_archive = looks_packed(&file);
                if project.is_managed_by_cargo(&file) || (is_archive && !repository.tracks(&file)) {
                    continue;
                }
                self.copy_tree(&file, &|_| false)?;
                // Its checksum, tracked or not, is what keeps an archive out of an artifact.
                if is_archive {
                    self.copy_tree(&artifact::checksum_path(&file), &|_| false)?;
                }
            }
            repository
                .head()
                .map_or(Ok(()), |head| clone.reset_index(&head.commit))?;
        }
        for needed in project
            .config_files(&repository.top)
            .chain([project.lock_file()])
            .filter(|file| file.exists() && repository.ignores(file))
        {
            self.copy_tree(&needed, &|_| false)?;
        }
        Ok(())
    }

    /// Copies what is at `original`, if anything, without overwriting an earlier copy.
    fn copy_tree(&self, original: &Path, skip: &dyn Fn(&Path) -> bool) -> Result<()> {
        let Ok(metadata) = fs::symlink_metadata(original) else {
            return Ok(());
        };
        let copy = self.copy_of(original);
        // A root that is reached through a symlink is copied as the directory it leads to.
        let leads_out = metadata.is_symlink() && self.leads_out(original);
        if metadata.is_dir() || (leads_out && is_other_package(original)) {
            fs::create_dir_all(&copy).cannot("create", &copy)?;
            for child in fs::read_dir(original).cannot("list", original)? {
                let child = child.cannot("list", original)?.path();
                let is_cache = child.ends_with(".git") || child.join("CACHEDIR.TAG").exists();
                if !is_cache && !skip(&child) && !self.place.starts_with(&child) {
                    self.copy_tree(&child, skip)?;
                }
            }
        } else if copy.symlink_metadata().is_err() {
            fs::create_dir_all(copy.parent().unwrap_or(&self.place)).cannot("create", &copy)?;
            if metadata.is_symlink() {
                let target = if leads_out {
                    original.canonicalize()
                } else {
                    fs::read_link(original)
                };
                target
                    .and_then(|target| link(original, &target, &copy))
                    .cannot("copy", original)?;
            } else if metadata.is_file() {
                fs::copy(original, &copy).cannot("copy", original)?;
            }
        }
        Ok(())
    }

    /// Whether a symlink leads to something that exists and that the snapshot will lack.
    fn leads_out(&self, link: &Path) -> bool {
        let own_root = link
            .strip_prefix(&self.base)
            .ok()
            .and_then(|inside| inside.iter().next())
            .map(|name| self.base.join(name));
        link.canonicalize()
            .is_ok_and(|target| !own_root.is_some_and(|root| target.starts_with(root)))
    }
}

/// Whether `link` leads to a package, other than one that holds the link itself.
fn is_other_package(link: &Path) -> bool {
    let (Ok(target), Some(Ok(home))) = (link.canonicalize(), link.parent().map(Path::canonicalize))
    else {
        return false;
    };
    target.join("Cargo.toml").exists() && !home.starts_with(target)
}

#[cfg(unix)]
fn link(_: &Path, target: &Path, copy: &Path) -> std::io::Result<()> {
    std::os::unix::fs::symlink(target, copy)
}

#[cfg(windows)]
fn link(original: &Path, target: &Path, copy: &Path) -> std::io::Result<()> {
    use std::os::windows::fs::{symlink_dir, symlink_file};
    if original.is_dir() {
        symlink_dir(target, copy)
    } else {
        symlink_file(target, copy)
    }
}

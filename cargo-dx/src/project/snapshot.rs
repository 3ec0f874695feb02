//! Copying a project to a scratch place, so that building it leaves the user's tree alone.

use std::path::{Component, Path, PathBuf};

use crate::artifact;
use crate::error::Result;
use crate::project::{Project, looks_packed};
use crate::system::files::{self, Treatment};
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
                let is_output = looks_packed(&file) || project.is_own_output(&file);
                if project.is_managed_by_cargo(&file) || (is_output && !repository.tracks(&file)) {
                    continue;
                }
                self.copy_tree(&file, &|_| false)?;
                // Its checksum, tracked or not, is what keeps an archive out of an artifact.
                if is_output {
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
        let treat = |path: &Path| {
            let is_cache = || path.ends_with(".git") || path.join("CACHEDIR.TAG").exists();
            if path != original && (is_cache() || skip(path) || self.place.starts_with(path)) {
                Treatment::Skip
            } else if !(path.is_symlink() && self.leads_out(path)) {
                Treatment::Copy
            } else if is_other_package(path) {
                Treatment::Follow
            } else {
                Treatment::LinkBack
            }
        };
        files::copy_tree(original, &self.copy_of(original), &treat)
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

//! How a project differs from its last commit. What cargo and `pack` write does not count.

use std::path::{Path, PathBuf};

use super::generated::is_release;
use super::{Project, looks_packed};
use crate::error::Result;
use crate::system::git::Repository;
use crate::system::paths;

impl Project {
    /// The changes in the workspace, its path dependencies and cargo's configuration.
    pub fn uncommitted(&self, repository: &Repository) -> Result<Vec<PathBuf>> {
        let workspaces = self.outside.iter().map(|package| &package.workspace);
        let read: Vec<_> = workspaces
            .chain([&self.root])
            .map(|workspace| workspace.join("Cargo.toml"))
            .chain(self.config_files(&repository.top))
            .collect();
        let changes = repository.changes(&self.directories().collect::<Vec<_>>(), &read)?;
        Ok(self.without_output(changes, repository, &[]))
    }

    /// The changes in the files and directories that a build has `read`, anywhere in `repository`.
    pub fn uncommitted_among(
        &self,
        repository: &Repository,
        read: &[PathBuf],
    ) -> Result<Vec<PathBuf>> {
        let resolved = read.iter().flat_map(|path| paths::resolve(path));
        let read: Vec<_> = read.iter().cloned().chain(resolved).collect();
        // Asking about the directories takes one run of git, however many files were read in them.
        let mut changes = repository.changes(&self.directories().collect::<Vec<_>>(), &read)?;
        changes.retain(|change| {
            read.iter()
                .any(|path| change.starts_with(path) || path.starts_with(change))
        });
        Ok(self.without_output(changes, repository, &read))
    }

    /// A file that was `read` as a source is none, whatever it is called.
    fn without_output(
        &self,
        mut changes: Vec<PathBuf>,
        repository: &Repository,
        read: &[PathBuf],
    ) -> Vec<PathBuf> {
        // A project can have committed someone else's archive together with its checksum.
        let is_packed =
            |path: &Path| looks_packed(path) && (!repository.tracks(path) || is_release(path));
        let is_output =
            |path: &PathBuf| (is_packed(path) || self.is_own_output(path)) && !read.contains(path);
        changes.retain(|path| !self.is_managed_by_cargo(path) && !is_output(path));
        changes
    }
}

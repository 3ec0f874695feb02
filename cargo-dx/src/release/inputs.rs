//! The source files of a build, under names that are the same in every checkout.

use std::collections::BTreeMap;
use std::path::{Path, PathBuf};

use dx_core::{EntryPath, Item, Sha256};

use crate::artifact::Recipe;
use crate::error::Result;
use crate::project::Project;
use crate::system::paths;

/// Translates between files on disk and their names in a record.
pub(crate) struct Inputs<'a> {
    project: &'a Project,
}

impl<'a> Inputs<'a> {
    pub fn new(project: &'a Project) -> Self {
        Self { project }
    }

    /// Those of `paths` that are neither generated, nor git's, nor vendored. Sorted, and each once.
    pub(super) fn sources(
        &self,
        mut paths: Vec<PathBuf>,
        target_directory: &Path,
        recipe: Recipe,
    ) -> Vec<PathBuf> {
        let vendored: Vec<_> = self.project.vendor_directories().collect();
        paths.sort();
        paths.dedup();
        paths.retain(|path| {
            !path.starts_with(target_directory)
                && !self.project.is_managed_by_cargo(path)
                && !self.project.is_earlier_output(path, recipe)
                && !path.iter().any(|part| part == ".git")
                && !vendored.iter().any(|vendor| path.starts_with(vendor))
        });
        paths
    }

    /// The digests of those `sources` that are files of the project.
    pub(super) fn digest(&self, sources: &[PathBuf]) -> Result<BTreeMap<String, Sha256>> {
        sources
            .iter()
            .filter(|path| path.is_file())
            .filter_map(|file| Some((self.name_of(file)?, file)))
            .map(|(name, file)| Ok((name, sha256_of(file)?)))
            .collect()
    }

    fn name_of(&self, file: &Path) -> Option<String> {
        if let Some(path) = paths::below(&self.project.root, file) {
            return Some(path.to_string());
        }
        let owners =
            self.project.outside.iter().filter_map(|package| {
                Some((&package.name, paths::below(&package.directory, file)?))
            });
        owners
            .min_by_key(|(_, path)| path.as_str().len())
            .map(|(package, path)| format!("{package}:{path}"))
    }

    /// The digest of the file that a record calls `name`, if the project has it.
    pub fn current_digest(&self, name: &str) -> Option<Sha256> {
        sha256_of(&self.file_of(name)?).ok()
    }

    /// Where the file would be that a record calls `name`.
    pub fn file_of(&self, name: &str) -> Option<PathBuf> {
        let outside = name.split_once(':').and_then(|(owner, path)| {
            Some((
                &self
                    .project
                    .outside
                    .iter()
                    .find(|package| package.name == owner)?
                    .directory,
                path,
            ))
        });
        let (base, path) = outside.unwrap_or((&self.project.root, name));
        EntryPath::check(path).ok()?;
        Some(base.join(path))
    }
}

fn sha256_of(file: &Path) -> Result<Sha256> {
    Ok(Item::from_file(EntryPath::new("input")?, file)?
        .content()
        .sha256()?)
}

//! The source files of a build, under names that are the same in every checkout.

use std::collections::BTreeMap;
use std::path::{Path, PathBuf};

use dx_core::{EntryPath, Item, Sha256};

use crate::failure::Result;
use crate::paths;
use crate::project::Project;

/// Translates between files on disk and their names in a record.
pub(crate) struct Inputs<'a> {
    project: &'a Project,
}

impl<'a> Inputs<'a> {
    pub fn new(project: &'a Project) -> Self {
        Self { project }
    }

    /// The digests of those `files` that are the project's sources, and those files.
    pub(super) fn digest(
        &self,
        files: Vec<PathBuf>,
        target_directory: &Path,
    ) -> Result<(BTreeMap<String, Sha256>, Vec<PathBuf>)> {
        let vendored: Vec<_> = self.project.vendor_directories().collect();
        let is_source = |file: &PathBuf| {
            file.is_file()
                && !file.starts_with(target_directory)
                && !self.project.is_generated(file)
                && !file.iter().any(|part| part == ".git")
                && !vendored.iter().any(|vendor| file.starts_with(vendor))
        };
        let named: BTreeMap<_, _> = files
            .into_iter()
            .filter(is_source)
            .filter_map(|file| Some((self.name_of(&file)?, file)))
            .collect();
        let digests = named
            .iter()
            .map(|(name, file)| Ok((name.clone(), sha256_of(file)?)))
            .collect::<Result<_>>()?;
        Ok((digests, named.into_values().collect()))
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
        sha256_of(&base.join(path)).ok()
    }
}

fn sha256_of(file: &Path) -> Result<Sha256> {
    Ok(Item::from_file(EntryPath::new("input")?, file)?
        .content()
        .sha256()?)
}

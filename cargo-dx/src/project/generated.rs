//! Telling what cargo and `pack` write from a project's sources.

use std::path::{Path, PathBuf};

use dx_core::ReadOptions;

use super::Project;
use crate::artifact::record::Record;
use crate::artifact::{self, Artifact, formats};

impl Project {
    /// Whether `path` is in a target directory or a cargo home.
    pub fn is_managed_by_cargo(&self, path: &Path) -> bool {
        // Either may be set to a directory that holds the project itself.
        let is_in = |place: &Path| path.starts_with(place) && !self.root.starts_with(place);
        is_in(self.target_directory())
            || is_in(&self.root.join("target"))
            || (self.cargo_home.as_deref().is_some_and(is_in) && !path.ends_with("config.toml"))
    }

    /// Whether `path` is cargo's, or by its name an output of `pack`.
    pub fn is_generated(&self, path: &Path) -> bool {
        self.is_managed_by_cargo(path) || looks_packed(path)
    }
}

/// Whether `path` is named like an archive that has a `FILE.sha256`, or like its side file.
pub(crate) fn looks_packed(path: &Path) -> bool {
    let archive = archive_of(path);
    formats::name_for_path(&archive).is_some() && artifact::checksum_path(&archive).exists()
}

/// Whether `path` is an archive with a build record, or its side file.
pub(crate) fn is_release(path: &Path) -> bool {
    Artifact::open(&archive_of(path), &ReadOptions::default())
        .and_then(|artifact| Record::read(&artifact))
        .is_ok_and(|record| record.is_some())
}

fn archive_of(path: &Path) -> PathBuf {
    match path.extension() {
        Some(ending) if ending == "sha256" || ending == "sig" => path.with_extension(""),
        _ => path.to_owned(),
    }
}

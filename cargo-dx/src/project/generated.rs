//! Telling what cargo and `pack` write from a project's sources.

use std::path::{Path, PathBuf};

use dx_core::ReadOptions;

use super::Project;
use crate::artifact::record::Record;
use crate::artifact::{self, Artifact, Recipe, formats, sums};
use crate::system::cache;
use crate::system::git::Repository;

/// What is added to the name of an artifact for the files that are written beside it.
const SIDE_ENDINGS: [&str; 5] = [".sha256", ".sig", ".minisig", ".dx.json", ".intoto.jsonl"];

impl Project {
    /// Whether `path` is in a target directory, a cargo home or our own cache.
    pub fn is_managed_by_cargo(&self, path: &Path) -> bool {
        // Each may be set to a directory that holds the project itself.
        let is_in = |place: &Path| path.starts_with(place) && !self.root.starts_with(place);
        is_in(self.target_directory())
            || is_in(&self.root.join("target"))
            || cache::location().is_some_and(is_in)
            || (self.cargo_home.as_deref().is_some_and(is_in) && !path.ends_with("config.toml"))
    }

    /// Whether `recipe` takes `path` for an earlier output of `pack`, and so never for a source.
    pub fn is_earlier_output(&self, path: &Path, recipe: Recipe) -> bool {
        match recipe.rules().knows_outputs_by_record {
            true => self.is_own_output(path) || (looks_packed(path) && is_new_to_git(path)),
            false => looks_packed(path),
        }
    }

    /// Whether `path` is an artifact of one of the members, with its checksum beside it as `pack`
    /// leaves it, or one of the files that go with such an artifact.
    pub fn is_own_output(&self, path: &Path) -> bool {
        if path.ends_with(sums::FILE_NAME) {
            let listed = sums::listed_in(path);
            let is_ours =
                |file: &PathBuf| !file.ends_with(sums::FILE_NAME) && self.is_own_output(file);
            return listed.iter().any(is_ours);
        }
        let name = path.file_name().unwrap_or_default().to_string_lossy();
        let stem = SIDE_ENDINGS.iter().find_map(|it| name.strip_suffix(it));
        let artifact = stem.map_or_else(|| path.to_owned(), |stem| path.with_file_name(stem));
        let is_ours = |record: Record| {
            let mut packages = record.packages.iter();
            packages.any(|package| self.member(&package.name).is_some())
        };
        artifact::checksum_path(&artifact).exists() && record_of(&artifact).is_some_and(is_ours)
    }
}

/// Whether `path` is named like an archive that has a `FILE.sha256`, or like its side file.
pub(crate) fn looks_packed(path: &Path) -> bool {
    let archive = archive_of(path);
    formats::name_for_path(&archive).is_some() && artifact::checksum_path(&archive).exists()
}

/// What `pack --dir` and `convert` write has no record. A clone would not have such a file anyway.
fn is_new_to_git(path: &Path) -> bool {
    Repository::holding(path).is_ok_and(|found| found.is_some_and(|it| !it.tracks(path)))
}

/// Whether `path` is an archive with a build record, or its side file.
pub(crate) fn is_release(path: &Path) -> bool {
    record_of(&archive_of(path)).is_some()
}

fn record_of(artifact: &Path) -> Option<Record> {
    // Opening a FIFO would wait for a writer.
    let artifact = Some(artifact).filter(|path| path.is_file())?;
    Record::read(&Artifact::open(artifact, &ReadOptions::default()).ok()?).ok()?
}

fn archive_of(path: &Path) -> PathBuf {
    match path.extension() {
        Some(ending) if ending == "sha256" || ending == "sig" => path.with_extension(""),
        _ => path.to_owned(),
    }
}

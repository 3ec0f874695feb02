//! Holding a published crate to its repository.
//!
//! A crate is source, so nothing is built. Each of its files must be in the
//! repository. What cargo generates is judged by its meaning, since its spelling varies with cargo.

mod generated;

use std::collections::HashSet;
use std::path::{Path, PathBuf};

use cargo_metadata::Package;
use dx_core::{EntryKind, EntryPath, Item, Refusal, Tree};
use serde::Deserialize;

use super::WRONG_SOURCE;
use super::checkout::{self, Claim, Fresh, Origin};
use crate::artifact::Artifact;
use crate::context::Context;
use crate::diff::{self, Change, ChangeKind, Rendering};
use crate::failure::{Failure, Result};
use crate::git::Repository;
use crate::project::{Overrides, Project};
use crate::release::sources;
use crate::report::Report;
use crate::shell::{Shell, escape, listing};
use crate::{convert, paths, units};

const MANIFEST: &str = "Cargo.toml";
const ORIGINAL_MANIFEST: &str = "Cargo.toml.orig";
const LOCK_FILE: &str = "Cargo.lock";
const VCS_INFO: &str = ".cargo_vcs_info.json";

/// A crate as `cargo package` writes it.
pub(crate) struct Published {
    /// Without the top folder.
    tree: Tree,
    name: String,
    version: String,
    vcs: VcsInfo,
}

#[derive(Default, Deserialize)]
#[serde(default)]
struct VcsInfo {
    git: GitInfo,
    path_in_vcs: Option<String>,
}

#[derive(Default, Deserialize)]
#[serde(default)]
struct GitInfo {
    sha1: Option<String>,
    dirty: bool,
}

impl Published {
    /// `None` if `artifact` has no package manifest at its top.
    pub fn read(artifact: &Artifact) -> Result<Option<Self>> {
        let Some(manifest) = artifact.read_member(MANIFEST, convert::MAX_MANIFEST_LEN)? else {
            return Ok(None);
        };
        let invalid = |file: &str, fault: &dyn std::fmt::Display| {
            Refusal::SchemaInvalid.because(format!("the crate's {file} is unusable: {fault}"))
        };
        let described = convert::cargo::metadata(&dx_core::text::decode(&manifest)?)
            .map_err(|fault| invalid(MANIFEST, &fault))?;
        let vcs = match artifact.read_member(VCS_INFO, convert::MAX_MANIFEST_LEN)? {
            Some(json) => serde_json::from_str(&dx_core::text::decode(&json)?)
                .map_err(|fault| invalid(VCS_INFO, &fault))?,
            None => VcsInfo::default(),
        };
        let claim = vcs.claim();
        if !claim.commit.is_none_or(crate::git::is_full_id)
            || claim
                .directory
                .is_some_and(|path| EntryPath::check(path).is_err())
        {
            return Err(invalid(
                VCS_INFO,
                &"it must name a full commit id and a path inside the repository",
            )
            .into());
        }
        let tree = dx_core::Spool::read(&*artifact.archive)?.without_top_folder()?;
        // These are judged by their text, and the manifest is written to: a link could lead anywhere.
        for name in [MANIFEST, LOCK_FILE, VCS_INFO] {
            if tree.get(name).map(Item::kind) == Some(EntryKind::Symlink) {
                return Err(invalid(name, &"it is a symlink").into());
            }
        }
        Ok(Some(Self {
            tree,
            name: described.name,
            version: described.version,
            vcs,
        }))
    }

    pub fn check(&self, origin: &Origin, offline: bool, context: &Context) -> Result<Report> {
        let (shell, claim) = (&context.shell, self.vcs.claim());
        let scratch = context.scratch_directory("rebuild")?;
        let fresh = origin.fetch_claimed(&claim, &scratch.path().join("copy"), shell)?;
        let files = Files::of(&fresh, scratch.path())?;
        let project = Project::load(&self.find_package(&fresh, &files)?, &Overrides::default())?;
        let package = project
            .member(&self.name)
            .ok_or_else(|| self.not_there(&fresh))?;
        if package.version.to_string() != self.version {
            return Err(self.wrong_source(
                &fresh,
                &format!(
                    "it has {} {}, not {}",
                    package.name,
                    package.version,
                    escape(&self.version)
                ),
            ));
        }

        let mut changes = self.compare_files(package, &files, shell)?;
        match sources::names(&project, package, &scratch.path().join("target"), offline) {
            Ok(names) => {
                for path in names
                    .iter()
                    .filter(|path| self.tree.get(path.as_str()).is_none())
                {
                    changes.extend(Change::between(
                        [files.item(package, path)?.as_ref(), None],
                        diff::DEFAULT_LIMIT,
                    )?);
                }
            }
            Err(failure) => shell.warn(format_args!(
                "files that the crate leaves out were not looked for: {}",
                failure.message()
            )),
        }
        if self.tree.get(ORIGINAL_MANIFEST).is_some() {
            changes.extend(generated::manifest_change(
                &self.tree,
                &project,
                package,
                &scratch.path().join("crate"),
            )?);
        }
        if let Some(lock_file) = self.tree.get(LOCK_FILE) {
            generated::warn_of_lock_file(
                lock_file,
                files.holds(&project.lock_file()).as_deref(),
                shell,
            )?;
        }
        changes.sort_by(|a, b| a.path.cmp(&b.path));
        self.conclude(&fresh, changes, shell)
    }

    /// Old crates do not say where in the repository they lie.
    fn find_package(&self, fresh: &Fresh, files: &Files) -> Result<PathBuf> {
        let is_ours = |manifest: &PathBuf| {
            let described = dx_core::text::read(manifest)
                .ok()
                .and_then(|text| convert::cargo::metadata(&text).ok());
            described.is_some_and(|described| described.name == self.name)
        };
        let mut others: Vec<_> = files
            .known
            .iter()
            .filter(|file| file.ends_with(MANIFEST))
            .cloned()
            .collect();
        others.sort_by_key(|file| (file.components().count(), file.clone()));
        let claimed = checkout::claimed_directory(&fresh.directory, &self.vcs.claim())
            .unwrap_or_else(|| fresh.directory.clone());
        let manifest = [claimed.join(MANIFEST)]
            .into_iter()
            .chain(others)
            .filter(is_ours)
            .min_by_key(|manifest| checkout::is_stray(&fresh.directory, manifest));
        manifest
            .and_then(|manifest| manifest.parent().map(Path::to_owned))
            .ok_or_else(|| self.not_there(fresh))
    }

    fn compare_files(
        &self,
        package: &Package,
        files: &Files,
        shell: &Shell,
    ) -> Result<Vec<Change>> {
        let is_normalized = self.tree.get(ORIGINAL_MANIFEST).is_some();
        let is_generated = |name: &str| {
            matches!(name, VCS_INFO | LOCK_FILE) || (name == MANIFEST && is_normalized)
        };
        let mut changes = Vec::new();
        for item in self
            .tree
            .items()
            .iter()
            .filter(|item| !is_generated(item.path().as_str()))
        {
            changes.extend(Change::between(
                [files.item(package, item.path())?.as_ref(), Some(item)],
                diff::DEFAULT_LIMIT,
            )?);
        }
        // Windows has no executable bit to publish.
        let lost_its_bit = |change: &mut Change| {
            change.change == ChangeKind::Mode
                && change
                    .right
                    .is_some_and(|shape| shape.kind == EntryKind::File)
        };
        for change in changes.extract_if(.., lost_its_bit) {
            shell.warn(format_args!(
                "{:?} is executable only in the repository",
                change.path.as_str()
            ));
        }
        Ok(changes)
    }

    fn conclude(&self, fresh: &Fresh, changes: Vec<Change>, shell: &Shell) -> Result<Report> {
        let claimed = self.vcs.git.sha1.as_ref();
        let is_confirmed = fresh.is_clean && claimed.is_some() && fresh.commit.as_ref() == claimed;
        let report = Report::new()
            .with("commit", &fresh.commit)
            .with("commit_confirmed", is_confirmed);
        let source = match &fresh.commit {
            Some(commit) if fresh.is_clean => format!("the repository at {commit:.12}"),
            _ => "the source as it stands".to_owned(),
        };
        let title = format!("{} {}", escape(&self.name), escape(&self.version));
        match claimed {
            None => shell.warn(format_args!(
                "the crate names no commit, so it was held to {source}"
            )),
            Some(commit) if !is_confirmed => shell.warn(format_args!(
                "the crate names the commit {commit:.12}, but was held to {source}"
            )),
            Some(_) => {}
        }
        if changes.is_empty() {
            shell.status(
                "Matched",
                format_args!("{title} has the same files as {source}"),
            );
            return Ok(report.with("verdict", "same-files"));
        }
        shell.print(
            Rendering::new(&source, format_args!("the crate {title}"))
                .changes(&changes)
                .text(),
        )?;
        let line = |change: &Change| {
            let fault = match change.change {
                ChangeKind::Added => "is not in the repository",
                ChangeKind::Removed => "is missing from the crate",
                ChangeKind::Mode => "has another mode",
                ChangeKind::Changed => "differs",
            };
            format!("{} {fault}", escape(change.path.as_str()))
        };
        let lines: Vec<_> = changes.iter().map(line).collect();
        let hint = if self.vcs.git.dirty {
            "the crate says that it was published with uncommitted changes; read them before you trust it"
        } else {
            "read the differences before you trust the crate; `cargo dx cat` shows a whole file"
        };
        let message = format!(
            "{title} differs from {source} in {}:{}",
            units::count(changes.len(), "file"),
            listing(&lines)
        );
        Err(Failure::said_no("differs.files", message)
            .with_hint(hint)
            .with_report(
                report
                    .with("verdict", "different-files")
                    .with("changes", changes),
            ))
    }

    fn not_there(&self, fresh: &Fresh) -> Failure {
        self.wrong_source(fresh, &format!("it has no package {:?}", self.name))
    }

    fn wrong_source(&self, fresh: &Fresh, fault: &str) -> Failure {
        Failure::said_no(WRONG_SOURCE, format!("wrong source: {fault}"))
            .with_hint("pass `--from` with the crate's repository, and `--rev` with the tag of its release")
            .with_report(Report::new().with("verdict", "wrong-source").with("commit", &fresh.commit))
    }
}

impl VcsInfo {
    fn claim(&self) -> Claim<'_> {
        Claim {
            commit: self.git.sha1.as_deref(),
            directory: self.path_in_vcs.as_deref().filter(|path| !path.is_empty()),
        }
    }
}

/// The files that count as the repository's: those that git knows, or without git all that were copied.
struct Files {
    known: HashSet<PathBuf>,
}

impl Files {
    fn of(fresh: &Fresh, scratch: &Path) -> Result<Self> {
        let repository = Repository::holding(&fresh.directory.join(MANIFEST))?;
        let known = match repository.filter(|repository| repository.top.starts_with(scratch)) {
            Some(repository) => repository.files(&repository.top)?.into_iter().collect(),
            None => dx_core::scan(scratch, |_| true)?
                .tree
                .items()
                .iter()
                .map(|item| scratch.join(item.path().as_str()))
                .collect(),
        };
        Ok(Self { known })
    }

    /// The file that cargo publishes as `path` in the crate of `package`.
    fn item(&self, package: &Package, path: &EntryPath) -> Result<Option<Item>> {
        let name = if path.as_str() == ORIGINAL_MANIFEST {
            MANIFEST
        } else {
            path.as_str()
        };
        let file = sources::locate(package, name)
            .ok()
            .and_then(|file| self.holds(&file));
        Ok(file
            .map(|file| Item::from_file(path.clone(), &file))
            .transpose()?)
    }

    /// Where `path` leads, if that is one of the files. Cargo publishes what a symlink points to.
    fn holds(&self, path: &Path) -> Option<PathBuf> {
        paths::resolve(path)
            .ok()
            .filter(|file| self.known.contains(file) && file.is_file())
    }
}

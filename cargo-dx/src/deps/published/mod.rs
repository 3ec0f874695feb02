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

use crate::artifact::{Artifact, convert};
use crate::diff::{self, Change, ChangeKind, Verdict};
use crate::error::{Code, Failure, Result};
use crate::project::origin::{self, Claim, Origin, SourceCopy};
use crate::project::{Overrides, Project};
use crate::release::sources;
use crate::system::context::Context;
use crate::system::git::Repository;
use crate::system::progress::Progress;
use crate::system::text::{escape, listing};
use crate::system::{paths, units};

const MANIFEST: &str = "Cargo.toml";
const ORIGINAL_MANIFEST: &str = "Cargo.toml.orig";
const LOCK_FILE: &str = "Cargo.lock";
const VCS_INFO: &str = ".cargo_vcs_info.json";

/// A crate as `cargo package` writes it.
pub(crate) struct PublishedCrate {
    /// Without the top folder.
    tree: Tree,
    name: String,
    version: String,
    vcs: VcsInfo,
}

/// How a crate compares with its repository.
#[derive(Debug, serde::Serialize)]
pub(crate) struct CrateCheck {
    pub verdict: Verdict,
    /// The commit that it was held to.
    pub commit: Option<String>,
    /// Whether that is the commit that the crate names.
    pub commit_confirmed: bool,
    #[serde(skip_serializing_if = "Vec::is_empty")]
    pub changes: Vec<Change>,
    /// The crate's name and version.
    #[serde(skip)]
    pub title: String,
    /// What it was held to, in words.
    #[serde(skip)]
    pub source: String,
    /// Set unless the crate passes.
    #[serde(skip)]
    pub failure: Option<Failure>,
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

impl PublishedCrate {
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
        if !claim.commit.is_none_or(crate::system::git::is_full_id)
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

    pub fn check(&self, origin: &Origin, offline: bool, context: &Context) -> Result<CrateCheck> {
        let (progress, claim) = (context.progress(), self.vcs.claim());
        let scratch = context.scratch_directory("rebuild")?;
        let copy = origin.fetch_claimed(&claim, &scratch.path().join("copy"), progress)?;
        match self.hold_to(&copy, scratch.path(), offline, progress) {
            Err(failure) if failure.code() == Code::DiffersSource => Ok(CrateCheck {
                verdict: Verdict::WrongSource,
                commit: copy.commit,
                commit_confirmed: false,
                changes: Vec::new(),
                title: String::new(),
                source: String::new(),
                failure: Some(failure),
            }),
            checked => checked,
        }
    }

    fn hold_to(
        &self,
        copy: &SourceCopy,
        scratch: &Path,
        offline: bool,
        progress: &dyn Progress,
    ) -> Result<CrateCheck> {
        let files = Files::of(copy, scratch)?;
        let project = Project::load(&self.find_package(copy, &files)?, &Overrides::default())?;
        let package = project.member(&self.name).ok_or_else(|| self.not_there())?;
        if package.version.to_string() != self.version {
            return Err(wrong_source(&format!(
                "it has {} {}, not {}",
                package.name,
                package.version,
                escape(&self.version)
            )));
        }

        let mut changes = self.compare_files(package, &files, progress)?;
        match sources::names(&project, package, &scratch.join("target"), offline) {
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
            Err(failure) => progress.warn(format_args!(
                "files that the crate leaves out were not looked for: {}",
                failure.message()
            )),
        }
        if self.tree.get(ORIGINAL_MANIFEST).is_some() {
            changes.extend(generated::manifest_change(
                &self.tree,
                &project,
                package,
                &scratch.join("crate"),
            )?);
        }
        if let Some(lock_file) = self.tree.get(LOCK_FILE) {
            generated::warn_of_lock_file(
                lock_file,
                files.holds(&project.lock_file()).as_deref(),
                progress,
            )?;
        }
        changes.sort_by(|a, b| a.path.cmp(&b.path));
        self.conclude(copy, changes, progress)
    }

    /// Old crates do not say where in the repository they lie.
    fn find_package(&self, copy: &SourceCopy, files: &Files) -> Result<PathBuf> {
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
        let claimed = origin::claimed_directory(&copy.directory, &self.vcs.claim())
            .unwrap_or_else(|| copy.directory.clone());
        let manifest = [claimed.join(MANIFEST)]
            .into_iter()
            .chain(others)
            .filter(is_ours)
            .min_by_key(|manifest| origin::is_stray(&copy.directory, manifest));
        manifest
            .and_then(|manifest| manifest.parent().map(Path::to_owned))
            .ok_or_else(|| self.not_there())
    }

    fn compare_files(
        &self,
        package: &Package,
        files: &Files,
        progress: &dyn Progress,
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
            progress.warn(format_args!(
                "{:?} is executable only in the repository",
                change.path.as_str()
            ));
        }
        Ok(changes)
    }

    fn conclude(
        &self,
        copy: &SourceCopy,
        changes: Vec<Change>,
        progress: &dyn Progress,
    ) -> Result<CrateCheck> {
        let claimed = self.vcs.git.sha1.as_ref();
        let is_confirmed = copy.is_clean && claimed.is_some() && copy.commit.as_ref() == claimed;
        let source = match &copy.commit {
            Some(commit) if copy.is_clean => format!("the repository at {commit:.12}"),
            _ => "the source as it stands".to_owned(),
        };
        let title = format!("{} {}", escape(&self.name), escape(&self.version));
        match claimed {
            None => progress.warn(format_args!(
                "the crate names no commit, so it was held to {source}"
            )),
            Some(commit) if !is_confirmed => progress.warn(format_args!(
                "the crate names the commit {commit:.12}, but was held to {source}"
            )),
            Some(_) => {}
        }
        let mut check = CrateCheck {
            verdict: Verdict::SameFiles,
            commit: copy.commit.clone(),
            commit_confirmed: is_confirmed,
            changes: Vec::new(),
            title: title.clone(),
            source: source.clone(),
            failure: None,
        };
        if changes.is_empty() {
            return Ok(check);
        }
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
        check.verdict = Verdict::DifferentFiles;
        check.failure = Some(Failure::new(Code::DiffersFiles, message).with_hint(hint));
        check.changes = changes;
        Ok(check)
    }

    fn not_there(&self) -> Failure {
        wrong_source(&format!("it has no package {:?}", self.name))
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
    fn of(copy: &SourceCopy, scratch: &Path) -> Result<Self> {
        let repository = Repository::holding(&copy.directory.join(MANIFEST))?;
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

fn wrong_source(fault: &str) -> Failure {
    Failure::new(Code::DiffersSource, format!("wrong source: {fault}")).with_hint(
        "pass `--from` with the crate's repository, and `--rev` with the tag of its release",
    )
}

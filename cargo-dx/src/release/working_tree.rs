//! What `pack` checks so that a stranger can get the same source.

use std::collections::HashSet;
use std::path::{Path, PathBuf};
use std::time::SystemTime;

use crate::artifact::record::Checkout;
use crate::error::{Code, Failure, Result};
use crate::project::Project;
use crate::release::Release;
use crate::system::git::Repository;
use crate::system::progress::Progress;
use crate::system::text::{escape, listing};
use crate::system::{paths, units};

/// The project's files as they were when packing began.
pub(super) struct WorkingTree {
    pub checkout: Checkout,
    pub commit_time: Option<u64>,
    repository: Option<Repository>,
    allow_dirty: bool,
    inspected: SystemTime,
}

impl WorkingTree {
    pub fn inspect(project: &Project, allow_dirty: bool) -> Result<Self> {
        let mut tree = Self {
            checkout: Checkout::default(),
            commit_time: None,
            repository: None,
            allow_dirty,
            inspected: SystemTime::now(),
        };
        let Some(repository) = project.repository()? else {
            return Ok(tree);
        };
        let changes = project.uncommitted(&repository)?;
        let head = repository.head();
        tree.checkout = Checkout {
            commit: head.as_ref().map(|head| head.commit.clone()),
            dirty: tree.admit(&changes)?,
            workspace: paths::below(&repository.top, &project.root).map(|path| path.to_string()),
        };
        tree.commit_time = head.map(|head| head.time);
        tree.repository = Some(repository);
        Ok(tree)
    }

    /// Whether `changes` make the tree dirty. Without leave for that, they are refused.
    fn admit(&self, changes: &[PathBuf]) -> Result<bool> {
        if changes.is_empty() || self.allow_dirty {
            return Ok(!changes.is_empty());
        }
        let count = units::count(changes.len(), "file");
        Err(Failure::new(
            Code::Dirty,
            format!(
                "the git tree is dirty, with uncommitted changes in {count}:{}",
                list(changes)
            ),
        )
        .with_hint("commit them so that others can rebuild the artifact, or pass `--allow-dirty`"))
    }

    /// Holds what `release` was made from to the commit. Only now is it known which files from
    /// elsewhere in the repository the build reads.
    pub fn check(
        &self,
        project: &Project,
        release: &mut Release,
        progress: &dyn Progress,
    ) -> Result<()> {
        if let Some(repository) = &self.repository {
            let mut changes = project.uncommitted_among(repository, &release.sources)?;
            // What changed during the build is for `check_inputs` to judge.
            changes.retain(|file| !self.is_modified(file));
            release.record.source.checkout.dirty |= self.admit(&changes)?;
        }

        // The system's own files, such as C headers, are not for a repository to have.
        let top = self.repository.as_ref().map(|it| it.top.as_path());
        let is_ours = |file: &Path| {
            project
                .directories()
                .chain(top)
                .any(|it| file.starts_with(it))
        };
        let mut files = release.sources.clone();
        files.retain(|file| file.is_file() && is_ours(file));
        self.check_inputs(project, &files, progress)
    }

    /// Whether `time` is between the inspection and now.
    fn is_recent(&self, time: std::io::Result<SystemTime>) -> bool {
        time.is_ok_and(|time| (self.inspected..=SystemTime::now()).contains(&time))
    }

    fn is_modified(&self, file: &Path) -> bool {
        self.is_recent(file.metadata().and_then(|it| it.modified()))
    }

    /// Refuses inputs that changed during the build, and warns of those that a clone would lack.
    fn check_inputs(
        &self,
        project: &Project,
        inputs: &[PathBuf],
        progress: &dyn Progress,
    ) -> Result<()> {
        let mut changed = inputs.to_vec();
        changed.retain(|file| self.is_modified(file));
        match &self.repository {
            Some(repository) if !changed.is_empty() => {
                let uncommitted = project.uncommitted_among(repository, &changed)?;
                // A submodule stands for all its files.
                changed.retain(|file| uncommitted.iter().any(|it| file.starts_with(it)));
            }
            // A file that did not exist before is a build script's work.
            _ => {
                changed.retain(|file| !self.is_recent(file.metadata().and_then(|it| it.created())))
            }
        }
        if !changed.is_empty() {
            return Err(Failure::new(
                Code::Unusable,
                format!(
                    "source files changed while they were being packed:{}",
                    list(&changed)
                ),
            )
            .with_hint("pack again; if a build script writes them, have it write to OUT_DIR"));
        }

        let Some(repository) = &self.repository else {
            return Ok(());
        };
        let known: HashSet<_> = repository.files(&repository.top)?.into_iter().collect();
        let is_lacking = |file: &&PathBuf| {
            !known.contains(*file) && !paths::resolve(file).is_ok_and(|file| known.contains(&file))
        };
        let lacking: Vec<_> = inputs.iter().filter(is_lacking).cloned().collect();
        if !lacking.is_empty() {
            progress.warn(format_args!(
                "the artifact is made from files that a clone of the repository would lack:{}",
                list(&lacking)
            ));
        }
        let converted = project.with_local_line_ends(repository, inputs)?;
        if !converted.is_empty() {
            progress.warn(format_args!(
                "git gave these files CRLF line ends in this checkout, so another checkout packs other bytes; \
                 to prevent that, commit `* text=auto eol=lf` in `.gitattributes` and check out again:{}",
                list(&converted)
            ));
        }
        Ok(())
    }
}

fn list(files: &[PathBuf]) -> String {
    listing(
        &files
            .iter()
            .map(|file| escape(&paths::shown(file).to_string_lossy()).into_owned())
            .collect::<Vec<_>>(),
    )
}

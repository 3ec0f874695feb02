//! What every command is given.

use std::path::{Path, PathBuf};
use std::sync::{Mutex, PoisonError};

use dx_core::scratch::Scratch;
use dx_core::{ReadOptions, Threads};

use crate::cli::Global;
use crate::failure::Result;
use crate::paths;
use crate::shell::Shell;

/// The terminal and the options that all commands share.
#[derive(Debug)]
pub(crate) struct Context {
    pub shell: Shell,
    /// The value of `-j`, if it was given.
    pub jobs: Option<usize>,
    /// Limits and threads for reading.
    pub read: ReadOptions,
    /// Directories that are removed when the command ends.
    kept: Mutex<Vec<Scratch>>,
}

impl Context {
    pub fn new(global: &Global) -> Self {
        let mut read = ReadOptions::default();
        read.threads = Threads::new(global.jobs.unwrap_or(0));
        read.optional_codec = global.allow_zstd;
        if let Some(max_size) = global.max_size {
            (read.limits.max_size, read.limits.max_ratio) = (max_size, 0);
        }
        if let Some(max_entries) = global.max_entries {
            read.limits.max_entries = max_entries;
            read.limits.max_table_size = read
                .limits
                .max_table_size
                .max(max_entries.saturating_mul(256));
        }
        Self {
            shell: Shell::new(global),
            jobs: global.jobs,
            read,
            kept: Mutex::default(),
        }
    }

    /// Options that take an untidy archive as installers do, where checking it would refuse it.
    pub fn as_installers_read(&self) -> ReadOptions {
        let mut options = self.read;
        options.duplicates = dx_core::Duplicates::LastWins;
        options
    }

    pub fn threads(&self) -> Threads {
        self.read.threads
    }

    /// A new directory, private to the user, in the system's temporary one. Its path has no symlinks.
    pub fn scratch_directory(&self, purpose: &str) -> Result<Scratch> {
        let parent = paths::resolve(&std::env::temp_dir())?;
        let scratch = Scratch::directory_in(&parent, &format!("dx-{purpose}-"))?;
        #[cfg(unix)]
        refuse_strangers_configuration(scratch.path())?;
        #[cfg(unix)]
        std::fs::set_permissions(
            scratch.path(),
            std::os::unix::fs::PermissionsExt::from_mode(0o700),
        )?;
        Ok(scratch)
    }

    /// A new directory in `parent`, or in the system's temporary one if `parent` cannot be written to.
    pub fn scratch_directory_in(&self, parent: &Path, purpose: &str) -> Result<Scratch> {
        let _ = std::fs::create_dir_all(parent);
        Scratch::directory_in(parent, &format!(".{purpose}-"))
            .or_else(|_| self.scratch_directory(purpose))
    }

    /// A path for a temporary file that lasts as long as the command.
    pub fn scratch_file(&self, name: &str) -> Result<PathBuf> {
        let directory = self.scratch_directory(name)?;
        let path = directory.path().join(name);
        self.kept
            .lock()
            .unwrap_or_else(PoisonError::into_inner)
            .push(directory);
        Ok(path)
    }
}

/// Cargo obeys a configuration or workspace in any directory above a project, and anyone can put one
/// in `/tmp`.
#[cfg(unix)]
fn refuse_strangers_configuration(ours: &Path) -> Result<()> {
    use std::os::unix::fs::MetadataExt;

    let user = ours.metadata()?.uid();
    let mut obeyed = ours.ancestors().flat_map(|above| {
        [
            ".cargo",
            "Cargo.toml",
            "rust-toolchain",
            "rust-toolchain.toml",
        ]
        .map(|name| above.join(name))
    });
    let is_strangers = |path: &PathBuf| {
        path.symlink_metadata()
            .is_ok_and(|it| ![0, user].contains(&it.uid()))
    };
    obeyed.find(is_strangers).map_or(Ok(()), |path| {
        Err(crate::failure::Failure::cannot(
            "error.unusable",
            format!(
                "`{}` belongs to another user, and would steer the build",
                path.display()
            ),
        )
        .with_hint("set TMPDIR to a directory of your own"))
    })
}

//! What every engine is given.

use std::path::{Path, PathBuf};
use std::sync::{Arc, Mutex, PoisonError};

use dx_core::scratch::Scratch;
use dx_core::{ReadOptions, Threads};

use crate::error::Result;
use crate::system::paths;
use crate::system::progress::Progress;

/// Where to report progress, and the options that all commands share.
#[derive(Debug)]
pub(crate) struct Context {
    progress: Arc<dyn Progress>,
    /// The flags that make cargo as colourful and talkative as we are.
    pub cargo_flags: Vec<&'static str>,
    /// The value of `-j`, if it was given.
    pub jobs: Option<usize>,
    /// Limits and threads for reading.
    pub read: ReadOptions,
    /// Directories that are removed when the command ends.
    kept: Mutex<Vec<Scratch>>,
}

impl Context {
    pub fn new(
        progress: Arc<dyn Progress>,
        cargo_flags: Vec<&'static str>,
        jobs: Option<usize>,
        read: ReadOptions,
    ) -> Self {
        Self {
            progress,
            cargo_flags,
            jobs,
            read,
            kept: Mutex::default(),
        }
    }

    pub fn progress(&self) -> &dyn Progress {
        &*self.progress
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
        Err(crate::error::Failure::new(
            crate::error::Code::Unusable,
            format!(
                "`{}` belongs to another user, and would steer the build",
                path.display()
            ),
        )
        .with_hint("set TMPDIR to a directory of your own"))
    })
}

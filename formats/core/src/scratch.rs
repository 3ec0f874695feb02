//! Temporary files and directories that an interrupt handler can still remove.

use std::fs;
use std::path::{Path, PathBuf};
use std::sync::{Mutex, MutexGuard, PoisonError};

use crate::{IoContext, Result};

static LIVE: Mutex<Vec<PathBuf>> = Mutex::new(Vec::new());

fn live() -> MutexGuard<'static, Vec<PathBuf>> {
    LIVE.lock().unwrap_or_else(PoisonError::into_inner)
}

/// A path that is removed, with all below it, on drop or by [`remove_all_and`].
#[derive(Debug)]
pub struct Scratch(PathBuf);

impl Scratch {
    /// Creates a new directory in `parent` whose name starts with `prefix`.
    pub fn directory_in(parent: &Path, prefix: &str) -> Result<Self> {
        let mut live = live();
        let directory = tempfile::Builder::new().prefix(prefix).tempdir_in(parent);
        let path = directory
            .map_err(without_path)
            .cannot("write to", parent)?
            .keep();
        live.push(path.clone());
        Ok(Self(path))
    }

    /// Creates a new file in `parent`. An interrupt cannot come between that and its registration.
    pub(crate) fn file_in(
        parent: &Path,
        builder: &tempfile::Builder,
    ) -> std::io::Result<(fs::File, Self)> {
        let mut live = live();
        let (file, path) = builder.tempfile_in(parent).map_err(without_path)?.keep()?;
        live.push(path.clone());
        Ok((file, Self(path)))
    }

    /// Takes charge of what is at `path`, which need not exist.
    pub fn adopt(path: PathBuf) -> Self {
        live().push(path.clone());
        Self(path)
    }

    /// Where it is.
    pub fn path(&self) -> &Path {
        &self.0
    }
}

impl Drop for Scratch {
    fn drop(&mut self) {
        remove(&self.0);
        live().retain(|path| *path != self.0);
    }
}

/// Removes every live [`Scratch`], then calls `exit` before another thread can make a new one.
pub fn remove_all_and<T>(exit: impl FnOnce() -> T) -> T {
    let live = live();
    live.iter().for_each(|path| remove(path));
    exit()
}

fn remove(path: &Path) {
    if fs::remove_file(path).is_ok() {
        return;
    }
    // A writer may still be adding files, or a build may have left read-only directories.
    for _ in 0..5 {
        if fs::remove_dir_all(path).is_ok() || !path.exists() {
            return;
        }
        make_writable(path);
    }
}

fn make_writable(directory: &Path) {
    #[cfg(unix)]
    let _ = fs::set_permissions(
        directory,
        std::os::unix::fs::PermissionsExt::from_mode(0o700),
    );
    for child in fs::read_dir(directory).into_iter().flatten().flatten() {
        if child.file_type().is_ok_and(|kind| kind.is_dir()) {
            make_writable(&child.path());
        }
    }
}

/// tempfile names its random path in errors, which tells the user nothing.
fn without_path(error: std::io::Error) -> std::io::Error {
    let text = error.to_string();
    std::io::Error::new(
        error.kind(),
        text.split(" at path ").next().unwrap_or(&text),
    )
}

//! Replacing a lock file on disk without losing another writer's work.

use std::fs::{self, File};
use std::io::{self, Write};
use std::path::{Path, PathBuf};

use dx_core::{AtomicFile, IoContext, Result};

use super::editor::{Editor, Reason};
use crate::read::Lock;

/// The sole right, among writers that ask for it, to read a lock file and then replace it.
///
/// The operating system takes it back when the process ends, however that happens. Readers need none.
#[derive(Debug)]
pub struct WriteGuard {
    path: PathBuf,
    _held: File,
}

impl WriteGuard {
    /// Waits for other writers. On Unix that is every writer in the same directory, so a thread
    /// must drop one guard before it takes the next. The file need not exist, but its directory must.
    pub fn acquire(path: impl AsRef<Path>) -> Result<Self> {
        let path = path.as_ref();
        // Writers that come by different links must meet at the same lock.
        let path = match path.is_symlink() {
            true => fs::canonicalize(path).cannot("open", path)?,
            false => path.to_owned(),
        };
        let held = lock_directory(&path).or_else(|_| lock_companion(&path));
        Ok(Self {
            _held: held.cannot("open", &path)?,
            path,
        })
    }

    /// The file as it is now.
    pub fn open(&self) -> Result<Lock> {
        Lock::open(&self.path)
    }

    /// Puts `lock` in place of the file, whole or not at all, with the permissions that it had.
    /// Windows cannot replace a mapped file: drop what [`open`](Self::open) gave first.
    pub fn replace(&self, lock: &Lock) -> Result<()> {
        let mut file = AtomicFile::create(&self.path)?;
        if let Ok(existing) = fs::metadata(&self.path) {
            file.set_permissions(existing.permissions())?;
        }
        file.write_all(lock.as_bytes())?;
        // The log cannot be made again, so a power cut must not leave an empty file.
        file.sync()?;
        file.commit()
    }
}

/// The file itself is replaced by each update, so a lock on it would not last. Its directory does.
fn lock_directory(path: &Path) -> io::Result<File> {
    let directory = path
        .parent()
        .filter(|parent| !parent.as_os_str().is_empty());
    let directory = File::open(directory.unwrap_or(Path::new(".")))?;
    directory.lock().map(|()| directory)
}

/// Some network file systems cannot lock a directory.
#[cfg(not(windows))]
fn lock_companion(path: &Path) -> io::Result<File> {
    let name = path.with_added_extension("guard");
    let file = File::options()
        .create(true)
        .truncate(false)
        .write(true)
        .open(name)?;
    file.lock().map(|()| file)
}

/// Windows cannot lock a directory. This file can be open only once, and goes when it is closed.
#[cfg(windows)]
fn lock_companion(path: &Path) -> io::Result<File> {
    use std::os::windows::fs::OpenOptionsExt;
    const DELETE_ON_CLOSE: u32 = 0x0400_0000;
    const SHARING_VIOLATION: i32 = 32;
    let mut options = File::options();
    options
        .create(true)
        .truncate(false)
        .write(true)
        .share_mode(0)
        .custom_flags(DELETE_ON_CLOSE);
    let mut denials = 0;
    loop {
        match options.open(path.with_added_extension("guard")) {
            Err(error) if error.raw_os_error() == Some(SHARING_VIOLATION) => denials = 0,
            // A file that is just being deleted is denied too, but not for long.
            Err(error) if error.kind() == io::ErrorKind::PermissionDenied && denials < 100 => {
                denials += 1
            }
            opened => return opened,
        }
        std::thread::sleep(std::time::Duration::from_millis(10));
    }
}

impl Lock {
    /// Makes one revision of the file at `path`, safely beside other writers, and returns it.
    /// If `change` fails or changes nothing, the file stays as it is.
    pub fn edit(
        path: impl AsRef<Path>,
        reason: &Reason,
        change: impl FnOnce(&mut Editor<'_>) -> Result<()>,
    ) -> Result<Self> {
        let guard = WriteGuard::acquire(path)?;
        let old = guard.open()?;
        let mut editor = Editor::new(&old)?;
        change(&mut editor)?;
        if !editor.is_changed() {
            return Ok(old);
        }
        let new = editor.finish(reason)?;
        drop(old);
        guard.replace(&new)?;
        Ok(new)
    }
}

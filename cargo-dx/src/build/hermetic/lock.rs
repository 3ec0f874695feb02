//! Locks on directories that several users and processes may want.

use std::fs::{File, TryLockError};
use std::path::Path;

use dx_core::IoContext;

use crate::error::Result;
use crate::system::progress::Progress;

#[cfg(unix)]
#[allow(unsafe_code)]
pub(super) fn is_ours(directory: &Path) -> bool {
    // SAFETY: `geteuid` takes no arguments and cannot fail.
    let user = unsafe { libc::geteuid() };
    let metadata = directory.symlink_metadata();
    metadata.is_ok_and(|it| it.is_dir() && std::os::unix::fs::MetadataExt::uid(&it) == user)
}

/// The owner is not asked for. It would prove nothing, since by default every user may change what is
/// below `C:\`. The guide says that other users of the machine must be trusted.
#[cfg(not(unix))]
pub(super) fn is_ours(directory: &Path) -> bool {
    directory.symlink_metadata().is_ok_and(|it| it.is_dir())
}

/// The lock of a directory, and the copy that children inherit. On Windows it is a file inside.
pub(super) struct Lock(pub File, Option<File>);

/// Where children have their copy. Lower descriptors are closed for them, because cargo tells build
/// scripts the numbers that it gets for its own.
#[cfg(unix)]
pub(super) const INHERITED: libc::c_int = 200;

impl Lock {
    pub fn wait(&self, directory: &Path, progress: &dyn Progress) -> Result<()> {
        let locked = match self.0.try_lock() {
            Err(TryLockError::WouldBlock) => {
                let shown = directory.display();
                let what = format_args!("waiting for another hermetic build to leave {shown}");
                progress.status("Blocking", what);
                self.0.lock()
            }
            tried => tried.map_err(Into::into),
        };
        Ok(locked.cannot("lock", directory)?)
    }
}

#[cfg(unix)]
impl Lock {
    pub fn open(directory: &Path) -> std::io::Result<Self> {
        use std::os::unix::fs::OpenOptionsExt;
        let flags = libc::O_DIRECTORY | libc::O_NOFOLLOW;
        let mut options = File::options();
        options
            .read(true)
            .custom_flags(flags)
            .open(directory)
            .map(|file| Self(file, None))
    }

    /// Whether `directory` is still the one that was opened.
    pub fn is_of(&self, directory: &Path) -> bool {
        use std::os::unix::fs::MetadataExt;
        let both = self
            .0
            .metadata()
            .ok()
            .zip(directory.symlink_metadata().ok());
        both.is_some_and(|(held, named)| (held.dev(), held.ino()) == (named.dev(), named.ino()))
    }

    /// Lets our children hold the lock too. If we are killed, the place stays taken until the last of
    /// them has stopped writing to it.
    #[allow(unsafe_code)]
    pub fn bequeath(&mut self) {
        use std::os::fd::{AsRawFd, FromRawFd};
        // SAFETY: `F_DUPFD` takes no pointer, and gives a descriptor that nothing else owns.
        self.1 = unsafe {
            let copy = libc::fcntl(self.0.as_raw_fd(), libc::F_DUPFD, INHERITED);
            (copy >= 0).then(|| File::from_raw_fd(copy))
        };
    }
}

#[cfg(not(unix))]
impl Lock {
    pub fn open(directory: &Path) -> std::io::Result<Self> {
        File::create(directory.join("lock")).map(|file| Self(file, None))
    }

    pub fn is_of(&self, _: &Path) -> bool {
        true
    }

    pub fn bequeath(&mut self) {}
}

impl Drop for Lock {
    /// Closing would leave it locked for as long as a daemon of some build script lives.
    fn drop(&mut self) {
        let _ = self.0.unlock();
        self.1.take();
    }
}

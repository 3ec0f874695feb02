//! Output files that appear whole or not at all.

use std::fs::{self, File};
use std::io::{self, Read, Seek, SeekFrom, Write};
use std::path::{Path, PathBuf};

use crate::error::one_line;
use crate::scratch::Scratch;
use crate::{Bytes, Error, IoContext, Result};

/// A file that takes its name only on [`commit`](Self::commit). Dropped before that, it leaves
/// whatever had the name untouched. Its I/O errors name the destination.
#[derive(Debug)]
pub struct AtomicFile {
    file: File,
    partial: Scratch,
    destination: PathBuf,
}

impl AtomicFile {
    /// Starts a file that will become `destination`. Its directory is created if need be.
    pub fn create(destination: impl AsRef<Path>) -> Result<Self> {
        Self::with_mode(destination.as_ref(), 0o666)
    }

    /// As [`create`](Self::create), readable by its owner alone.
    pub fn create_private(destination: impl AsRef<Path>) -> Result<Self> {
        Self::with_mode(destination.as_ref(), 0o600)
    }

    /// Replaces `destination` with `bytes`.
    pub fn write_whole(destination: impl AsRef<Path>, bytes: &[u8]) -> Result<()> {
        let mut file = Self::create(destination)?;
        file.write_all(bytes)?;
        file.commit()
    }

    fn with_mode(destination: &Path, mode: u32) -> Result<Self> {
        // A rename would replace a device or a symlink itself, which nobody means.
        let destination = match fs::metadata(destination) {
            Ok(existing) if !existing.is_file() => {
                return Err(Error::unusable(format!(
                    "cannot write `{}`: it is not a regular file",
                    one_line(destination)
                ))
                .with_hint("give the name of a file"));
            }
            // The system would allow the rename, and so undo what the owner meant to protect.
            Ok(existing) if existing.permissions().readonly() => {
                return Err(Error::unusable(format!(
                    "cannot write `{}`: it is read-only",
                    one_line(destination)
                ))
                .with_hint("make it writable, remove it, or give another name"));
            }
            Ok(_) if destination.is_symlink() => {
                fs::canonicalize(destination).cannot("write", destination)?
            }
            _ => destination.to_owned(),
        };
        let directory = parent_of(&destination);
        fs::create_dir_all(directory).cannot("create", directory)?;
        let mut builder = tempfile::Builder::new();
        builder.prefix(".dx-").suffix(".partial");
        #[cfg(unix)]
        builder.permissions(std::os::unix::fs::PermissionsExt::from_mode(mode));
        #[cfg(not(unix))]
        let _ = mode;
        let (file, partial) =
            Scratch::file_in(directory, &builder).cannot("write", &destination)?;
        Ok(Self {
            file,
            partial,
            destination,
        })
    }

    /// Maps what has been written so far. Drop the map before committing.
    pub fn written(&self) -> Result<Bytes> {
        Bytes::map(&self.file).cannot("read back", &self.destination)
    }

    /// Sets the permissions that the finished file will have.
    pub fn set_permissions(&self, permissions: fs::Permissions) -> Result<()> {
        self.file
            .set_permissions(permissions)
            .cannot("write", &self.destination)
    }

    /// Waits until the data is on the disk, for a file that could not be made again after a power cut.
    pub fn sync(&self) -> Result<()> {
        self.file.sync_all().cannot("write", &self.destination)
    }

    /// Gives the file its name, replacing any file that had it.
    pub fn commit(self) -> Result<()> {
        drop(self.file);
        fs::rename(self.partial.path(), &self.destination).cannot("write", &self.destination)
    }

    /// Gives the file its name, or fails if that is taken.
    pub fn commit_new(self) -> Result<()> {
        drop(self.file);
        tempfile::TempPath::try_from_path(self.partial.path())
            .and_then(|partial| Ok(partial.persist_noclobber(&self.destination)?))
            .cannot("create", &self.destination)
    }

    fn named<T>(&self, result: io::Result<T>) -> io::Result<T> {
        Ok(result.cannot("write", &self.destination)?)
    }
}

pub(crate) fn parent_of(path: &Path) -> &Path {
    path.parent()
        .filter(|parent| !parent.as_os_str().is_empty())
        .unwrap_or(Path::new("."))
}

impl Write for AtomicFile {
    fn write(&mut self, bytes: &[u8]) -> io::Result<usize> {
        self.named((&self.file).write(bytes))
    }

    fn flush(&mut self) -> io::Result<()> {
        Ok(())
    }
}

impl Read for AtomicFile {
    fn read(&mut self, buffer: &mut [u8]) -> io::Result<usize> {
        self.named((&self.file).read(buffer))
    }
}

impl Seek for AtomicFile {
    fn seek(&mut self, to: SeekFrom) -> io::Result<u64> {
        self.named((&self.file).seek(to))
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn the_old_file_stays_until_commit_and_nothing_else_is_left() {
        let directory = tempfile::tempdir().unwrap();
        let path = directory.path().join("out");
        AtomicFile::write_whole(&path, b"old").unwrap();

        let mut abandoned = AtomicFile::create(&path).unwrap();
        abandoned.write_all(b"new").unwrap();
        drop(abandoned);
        assert!(AtomicFile::create(&path).unwrap().commit_new().is_err());

        assert_eq!(fs::read(&path).unwrap(), b"old");
        assert_eq!(fs::read_dir(directory.path()).unwrap().count(), 1);
    }
}

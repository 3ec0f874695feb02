//! The data of an entry that is about to be packed.

use std::borrow::Cow;
use std::fs::{self, File};
use std::io::{self, Read, Seek, SeekFrom};
use std::path::{Path, PathBuf};
use std::time::SystemTime;

use crate::error::one_line;
use crate::{Bytes, Error, IoContext, Result, Sha256, Sha256Hasher};

/// Data of a known length that any thread can read at any offset.
///
/// A file is read only when asked, and a read fails if the file has changed since it was listed.
#[derive(Clone, Debug)]
pub struct Content {
    len: u64,
    source: Source,
}

#[derive(Clone, Debug)]
enum Source {
    Memory { bytes: Bytes, start: usize },
    File { path: PathBuf, stamp: Stamp },
}

/// What changes when a file is written to or replaced.
#[derive(Clone, Debug, PartialEq)]
struct Stamp {
    len: u64,
    modified: Option<SystemTime>,
    #[cfg(unix)]
    inode_and_change_time: (u64, i64, i64),
}

impl Stamp {
    fn of(metadata: &fs::Metadata) -> Self {
        #[cfg(unix)]
        use std::os::unix::fs::MetadataExt;
        Self {
            len: metadata.len(),
            modified: metadata.modified().ok(),
            #[cfg(unix)]
            inode_and_change_time: (metadata.ino(), metadata.ctime(), metadata.ctime_nsec()),
        }
    }
}

const PIECE: u64 = 256 << 10;

impl Content {
    pub(crate) fn file(path: PathBuf, metadata: &fs::Metadata) -> Self {
        Self {
            len: metadata.len(),
            source: Source::File {
                path,
                stamp: Stamp::of(metadata),
            },
        }
    }

    pub(crate) fn slice(bytes: Bytes, start: usize, len: u64) -> Self {
        Self {
            len,
            source: Source::Memory { bytes, start },
        }
    }

    /// The bytes of `range`, shared with `bytes`. `None` if it does not lie within them.
    pub fn part_of(bytes: &Bytes, range: std::ops::Range<usize>) -> Option<Self> {
        let len = bytes.get(range.clone())?.len() as u64;
        Some(Self::slice(bytes.clone(), range.start, len))
    }

    /// The length in bytes.
    pub fn len(&self) -> u64 {
        self.len
    }

    /// Whether there are no bytes.
    pub fn is_empty(&self) -> bool {
        self.len == 0
    }

    /// Fills `buffer` from `offset`.
    ///
    /// # Panics
    ///
    /// If the range reaches past [`len`](Self::len).
    pub fn read_at(&self, offset: u64, buffer: &mut [u8]) -> Result<()> {
        assert!(
            offset + buffer.len() as u64 <= self.len,
            "read past the end of the content"
        );
        match &self.source {
            Source::Memory { bytes, start } => {
                buffer.copy_from_slice(&bytes[start + offset as usize..][..buffer.len()]);
                Ok(())
            }
            Source::File { path, stamp } => read_unchanged(path, stamp, offset, buffer),
        }
    }

    /// Appends `len` bytes from `offset` to `out`, on the terms of [`read_at`](Self::read_at).
    pub fn append_to(&self, offset: u64, len: usize, out: &mut Vec<u8>) -> Result<()> {
        let start = out.len();
        out.resize(start + len, 0);
        self.read_at(offset, &mut out[start..])
    }

    /// All of it, in memory.
    pub fn to_vec(&self) -> Result<Vec<u8>> {
        let len = usize::try_from(self.len)
            .map_err(|_| Error::unusable("a file does not fit in memory"))?;
        let mut bytes = vec![0; len];
        self.read_at(0, &mut bytes)?;
        Ok(bytes)
    }

    /// All of it, borrowed if it is mapped or in memory already.
    pub fn bytes(&self) -> Result<Cow<'_, [u8]>> {
        match &self.source {
            Source::Memory { bytes, start } => Ok(bytes[*start..][..self.len as usize].into()),
            Source::File { .. } => self.to_vec().map(Cow::Owned),
        }
    }

    /// Gives all of it to `each`, piece by piece.
    pub fn for_each_piece(&self, mut each: impl FnMut(&[u8]) -> Result<()>) -> Result<()> {
        let mut buffer = vec![0; self.len.min(PIECE) as usize];
        let mut offset = 0;
        while offset < self.len {
            let piece = &mut buffer[..(self.len - offset).min(PIECE) as usize];
            self.read_at(offset, piece)?;
            each(piece)?;
            offset += piece.len() as u64;
        }
        Ok(())
    }

    /// The SHA-256 of all of it.
    pub fn sha256(&self) -> Result<Sha256> {
        let mut hasher = Sha256Hasher::default();
        self.for_each_piece(|piece| {
            hasher.update(piece);
            Ok(())
        })?;
        Ok(hasher.finish())
    }
}

impl From<Vec<u8>> for Content {
    fn from(bytes: Vec<u8>) -> Self {
        Bytes::from(bytes).into()
    }
}

impl From<Bytes> for Content {
    fn from(bytes: Bytes) -> Self {
        let len = bytes.len() as u64;
        Self::slice(bytes, 0, len)
    }
}

fn read_unchanged(path: &Path, stamp: &Stamp, offset: u64, buffer: &mut [u8]) -> Result<()> {
    let mut file = match File::open(path) {
        Err(error) if error.kind() == io::ErrorKind::NotFound => return Err(changed(path)),
        opened => opened.cannot("read", path)?,
    };
    if offset > 0 {
        file.seek(SeekFrom::Start(offset)).cannot("read", path)?;
    }
    let read = file.read_exact(buffer);
    // Checked after reading, so that a write during the read is seen too.
    if Stamp::of(&file.metadata().cannot("read", path)?) != *stamp {
        return Err(changed(path));
    }
    read.cannot("read", path)
}

fn changed(path: &Path) -> Error {
    Error::unusable(format!(
        "`{}` changed while it was being packed",
        one_line(path)
    ))
    .with_hint("stop whatever writes to it, then pack again")
}

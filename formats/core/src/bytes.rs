//! A whole input, mapped or in memory.

use std::fs::File;
use std::io::{self, Read};
use std::{fmt, ops::Deref, path::Path, sync::Arc};

use crate::{IoContext, Result};

/// The bytes of an input. Cloning shares them.
#[derive(Clone)]
pub struct Bytes(Arc<Storage>);

enum Storage {
    Mapped(memmap2::Mmap),
    Owned(Vec<u8>),
}

impl Bytes {
    /// Maps the file at `path`. A pipe or device is copied to a temporary file first.
    ///
    /// The file must not be shortened in place while it is mapped. Replacing it by rename, as
    /// [`AtomicFile`](crate::AtomicFile) does, is harmless.
    pub fn open(path: impl AsRef<Path>) -> Result<Self> {
        let path = path.as_ref();
        let mut file = File::open(path).cannot("open", path)?;
        let metadata = file.metadata().cannot("read", path)?;
        if metadata.is_file() && metadata.len() > 0 {
            Self::map(&file).cannot("read", path)
        } else {
            Self::spool(&mut file).cannot("read", path)
        }
    }

    /// Maps an open file, on the terms of [`open`](Self::open).
    #[allow(unsafe_code)]
    pub fn map(file: &File) -> io::Result<Self> {
        // SAFETY: the map is read-only and every reader treats it as untrusted bytes. No portable
        // means keeps another process from truncating the file; `open` documents that condition.
        let map = unsafe { memmap2::Mmap::map(file) }?;
        Ok(Self(Arc::new(Storage::Mapped(map))))
    }

    /// Copies `input` to an unnamed temporary file and maps that, to keep it off the heap.
    pub fn spool(input: &mut dyn Read) -> io::Result<Self> {
        let mut file = tempfile::tempfile()?;
        match io::copy(input, &mut file)? {
            0 => Ok(Vec::new().into()),
            _ => Self::map(&file),
        }
    }
}

impl From<Vec<u8>> for Bytes {
    fn from(bytes: Vec<u8>) -> Self {
        Self(Arc::new(Storage::Owned(bytes)))
    }
}

impl Deref for Bytes {
    type Target = [u8];

    #[inline]
    fn deref(&self) -> &[u8] {
        match &*self.0 {
            Storage::Mapped(map) => map,
            Storage::Owned(bytes) => bytes,
        }
    }
}

impl AsRef<[u8]> for Bytes {
    fn as_ref(&self) -> &[u8] {
        self
    }
}

impl fmt::Debug for Bytes {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "Bytes({} bytes)", self.len())
    }
}

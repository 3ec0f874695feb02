//! Reading a few bytes of a package, from a map or straight from its file.

use std::borrow::Cow;
use std::fs::File;

use dx_core::{Cursor, Result};
use zerocopy::{FromBytes, IntoBytes};

pub(crate) trait ReadAt {
    fn fill(&self, offset: u64, out: &mut [u8]) -> Result<()>;

    /// The caller has bounded `len`.
    fn slice_at(&self, offset: u64, len: usize) -> Result<Cow<'_, [u8]>> {
        let mut bytes = vec![0; len];
        self.fill(offset, &mut bytes)?;
        Ok(bytes.into())
    }

    fn value_at<T: FromBytes + IntoBytes>(&self, offset: u64) -> Result<T> {
        let mut value = T::new_zeroed();
        self.fill(offset, value.as_mut_bytes())?;
        Ok(value)
    }
}

impl ReadAt for [u8] {
    fn fill(&self, offset: u64, out: &mut [u8]) -> Result<()> {
        out.copy_from_slice(&self.slice_at(offset, out.len())?);
        Ok(())
    }

    fn slice_at(&self, offset: u64, len: usize) -> Result<Cow<'_, [u8]>> {
        Cursor::section(self, offset, len as u64, "a table").map(Cow::Borrowed)
    }
}

impl ReadAt for File {
    #[cfg(unix)]
    fn fill(&self, offset: u64, out: &mut [u8]) -> Result<()> {
        Ok(std::os::unix::fs::FileExt::read_exact_at(
            self, out, offset,
        )?)
    }

    #[cfg(not(unix))]
    fn fill(&self, offset: u64, out: &mut [u8]) -> Result<()> {
        use std::io::{Read, Seek, SeekFrom};
        let mut file = self;
        file.seek(SeekFrom::Start(offset))?;
        Ok(file.read_exact(out)?)
    }
}

//! Bytes that are written once and then read at will, kept off the heap once they are many.

use std::io::Write;

use dx_core::{Bytes, IoContext, Result};
use tempfile::{SpooledData, SpooledTempFile};

const MAX_IN_MEMORY: usize = 4 << 20;

pub(crate) struct Spill(SpooledTempFile);

impl Spill {
    pub fn new() -> Self {
        Self(SpooledTempFile::new(MAX_IN_MEMORY))
    }

    pub fn append(&mut self, bytes: &[u8]) -> Result<()> {
        let written = self.0.write_all(bytes);
        written.or_else(|error| Err(error).cannot("write to a file in", std::env::temp_dir()))
    }

    pub fn into_bytes(self) -> Result<Bytes> {
        Ok(match self.0.into_inner() {
            SpooledData::InMemory(cursor) => cursor.into_inner().into(),
            SpooledData::OnDisk(file) => Bytes::map(&file)?,
        })
    }
}

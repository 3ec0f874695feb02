//! Writing and bounded reading of the pieces that transforms are built from.

use std::ops::Range;

use dx_core::{Cursor, Refusal, Result};

use super::{estimate, malformed};
use crate::memory;

/// A shorter stream does not repay an entropy table of its own.
const SEAM_WORTHY: usize = 64;

/// Transformed bytes, and the offsets at which one kind of data gives way to another.
#[derive(Default)]
pub(crate) struct Writer {
    pub bytes: Vec<u8>,
    pub seams: Vec<usize>,
}

impl Writer {
    pub fn byte(&mut self, byte: u8) {
        self.bytes.push(byte);
    }

    pub fn size(&mut self, size: usize) {
        Cursor::push_varint(&mut self.bytes, size as u64);
    }

    pub fn signed(&mut self, value: i64) {
        Cursor::push_varint(&mut self.bytes, zigzag(value));
    }

    /// Bytes after their length.
    pub fn string(&mut self, bytes: &[u8]) {
        self.size(bytes.len());
        self.bytes.extend_from_slice(bytes);
    }

    /// A string that is set apart by seams, if it is long enough to gain by them.
    pub fn stream(&mut self, bytes: &[u8]) {
        if bytes.len() < SEAM_WORTHY {
            return self.string(bytes);
        }
        self.seam_at(self.bytes.len());
        self.string(bytes);
        self.seam_at(self.bytes.len());
    }

    pub fn seam_at(&mut self, offset: usize) {
        if offset >= self.seams.last().unwrap_or(&0) + SEAM_WORTHY {
            self.seams.push(offset);
        }
    }

    pub fn append(&mut self, other: &Writer) {
        for seam in &other.seams {
            self.seam_at(self.bytes.len() + seam);
        }
        self.bytes.extend_from_slice(&other.bytes);
    }

    /// About how many bytes a back end will make of this.
    pub fn cost(&self) -> usize {
        estimate::pieces_len(&self.bytes, &self.seams)
    }

    /// What `write` writes, on its own.
    pub fn with(write: impl FnOnce(&mut Writer)) -> Writer {
        let mut writer = Writer::default();
        write(&mut writer);
        writer
    }
}

pub(crate) fn zigzag(value: i64) -> u64 {
    ((value << 1) ^ (value >> 63)) as u64
}

pub(crate) fn unzigzag(value: u64) -> i64 {
    (value >> 1) as i64 ^ -((value & 1) as i64)
}

/// A little-endian number of up to eight bytes.
#[inline]
pub(crate) fn little_endian(bytes: &[u8]) -> u64 {
    bytes
        .iter()
        .rev()
        .fold(0, |value, &byte| value << 8 | u64::from(byte))
}

/// A cursor over transformed data, which is untrusted.
pub(crate) fn cursor(bytes: &[u8]) -> Cursor<'_> {
    Cursor::new(bytes, "the transformed data", Refusal::SchemaInvalid)
}

/// Reads what the methods of [`Writer`] with the same names write.
pub(crate) trait Fields<'a> {
    /// Refuses a size above `most`.
    fn size(&mut self, most: usize) -> Result<usize>;
    fn signed(&mut self) -> Result<i64>;
    fn string(&mut self) -> Result<&'a [u8]>;
}

impl<'a> Fields<'a> for Cursor<'a> {
    #[inline]
    fn size(&mut self, most: usize) -> Result<usize> {
        let size = usize::try_from(self.varint()?)
            .ok()
            .filter(|&size| size <= most);
        size.ok_or_else(|| malformed("a declared size is too large"))
    }

    fn signed(&mut self) -> Result<i64> {
        self.varint().map(unzigzag)
    }

    #[inline]
    fn string(&mut self) -> Result<&'a [u8]> {
        let len = self.varint()?;
        self.take(len)
    }
}

/// Restored bytes, which can never outgrow their declared length.
pub(crate) struct Output {
    bytes: Vec<u8>,
    declared: usize,
}

impl Output {
    /// Runs `fill`, which must produce exactly `declared` bytes. The caller has bounded `declared`.
    pub fn filled(
        declared: usize,
        fill: impl FnOnce(&mut Output) -> Result<()>,
    ) -> Result<Vec<u8>> {
        let mut output = Output {
            bytes: memory::reserve(declared)?,
            declared,
        };
        fill(&mut output)?;
        if output.room() > 0 {
            return Err(malformed("the data is shorter than declared"));
        }
        Ok(output.bytes)
    }

    pub fn bytes(&self) -> &[u8] {
        &self.bytes
    }

    pub fn position(&self) -> usize {
        self.bytes.len()
    }

    pub fn room(&self) -> usize {
        self.declared - self.bytes.len()
    }

    #[inline]
    fn check_room(&self, len: usize) -> Result<()> {
        if len > self.room() {
            return Err(malformed("the data is longer than declared"));
        }
        Ok(())
    }

    #[inline]
    pub fn push(&mut self, bytes: &[u8]) -> Result<()> {
        self.check_room(bytes.len())?;
        self.bytes.extend_from_slice(bytes);
        Ok(())
    }

    /// Appends bytes that were already restored.
    #[inline]
    pub fn repeat(&mut self, earlier: Range<usize>) -> Result<()> {
        self.check_room(earlier.len())?;
        self.bytes.extend_from_within(earlier);
        Ok(())
    }

    /// Appends `len` bytes from `distance` back. They may overlap what they produce.
    pub fn copy_match(&mut self, distance: usize, len: usize) -> Result<()> {
        if distance == 0 || distance > self.position() {
            return Err(malformed("a match starts outside the data"));
        }
        self.check_room(len)?;
        let (start, end) = (self.position() - distance, self.position() + len);
        while self.position() < end {
            let step = (self.position() - start).min(end - self.position());
            self.bytes.extend_from_within(start..start + step);
        }
        Ok(())
    }
}

//! Reading fields from untrusted bytes without running past their end.

use crate::{Refusal, Result};

/// Takes little-endian fields off the front of a slice. Running out is a refusal, never a panic.
#[derive(Clone, Debug)]
pub struct Cursor<'a> {
    rest: &'a [u8],
    what: &'static str,
    refusal: Refusal,
}

impl<'a> Cursor<'a> {
    /// Reads `bytes`, which messages call `what`. Faults are refused with `refusal`.
    pub fn new(bytes: &'a [u8], what: &'static str, refusal: Refusal) -> Self {
        Self {
            rest: bytes,
            what,
            refusal,
        }
    }

    /// The `len` bytes at `offset`, or [`Refusal::InvalidOffsets`].
    #[inline]
    pub fn section(bytes: &'a [u8], offset: u64, len: u64, what: &str) -> Result<&'a [u8]> {
        let slice = || {
            bytes
                .get(usize::try_from(offset).ok()?..)?
                .get(..usize::try_from(len).ok()?)
        };
        slice().ok_or_else(|| {
            Refusal::InvalidOffsets.because(format!("{what} lies past the end of the data"))
        })
    }

    /// What has not been read yet.
    pub fn rest(&self) -> &'a [u8] {
        self.rest
    }

    /// Whether everything has been read.
    pub fn is_empty(&self) -> bool {
        self.rest.is_empty()
    }

    /// The next `len` bytes.
    #[inline]
    pub fn take(&mut self, len: u64) -> Result<&'a [u8]> {
        let split = usize::try_from(len)
            .ok()
            .and_then(|len| self.rest.split_at_checked(len));
        let (taken, rest) = split.ok_or_else(|| self.fault("is cut short"))?;
        self.rest = rest;
        Ok(taken)
    }

    /// The next `len` bytes, which must be UTF-8.
    pub fn str(&mut self, len: u64) -> Result<&'a str> {
        str::from_utf8(self.take(len)?).map_err(|_| self.fault("holds text that is not UTF-8"))
    }

    /// The next `N` bytes.
    #[inline]
    pub fn array<const N: usize>(&mut self) -> Result<[u8; N]> {
        let (taken, rest) = self
            .rest
            .split_first_chunk()
            .ok_or_else(|| self.fault("is cut short"))?;
        self.rest = rest;
        Ok(*taken)
    }

    /// The next byte.
    #[inline]
    pub fn u8(&mut self) -> Result<u8> {
        self.array().map(u8::from_le_bytes)
    }

    /// The next two bytes.
    #[inline]
    pub fn u16(&mut self) -> Result<u16> {
        self.array().map(u16::from_le_bytes)
    }

    /// The next four bytes.
    #[inline]
    pub fn u32(&mut self) -> Result<u32> {
        self.array().map(u32::from_le_bytes)
    }

    /// The next eight bytes.
    #[inline]
    pub fn u64(&mut self) -> Result<u64> {
        self.array().map(u64::from_le_bytes)
    }

    /// The next unsigned LEB128 number.
    #[inline]
    pub fn varint(&mut self) -> Result<u64> {
        let mut value = 0;
        for shift in (0..64).step_by(7) {
            let byte = self.u8()?;
            if shift == 63 && byte > 1 {
                break;
            }
            value |= u64::from(byte & 0x7f) << shift;
            if byte < 0x80 {
                return Ok(value);
            }
        }
        Err(self.fault("holds a number of more than 64 bits"))
    }

    /// Appends `value` to `out` as [`varint`](Self::varint) reads it.
    #[inline]
    pub fn push_varint(out: &mut Vec<u8>, mut value: u64) {
        while value >= 0x80 {
            out.push(value as u8 | 0x80);
            value >>= 7;
        }
        out.push(value as u8);
    }

    /// Accepts `count` records of at least `min_size` bytes only if that many can follow, so that
    /// it is safe to allocate for them.
    pub fn bounded_count(&self, count: u64, min_size: usize) -> Result<usize> {
        usize::try_from(count)
            .ok()
            .filter(|count| *count <= self.rest.len() / min_size.max(1))
            .ok_or_else(|| self.fault("declares more records than it holds"))
    }

    /// Refuses bytes that are left over.
    pub fn finish(self) -> Result<()> {
        if self.rest.is_empty() {
            Ok(())
        } else {
            Err(self.fault("has bytes left over"))
        }
    }

    #[cold]
    fn fault(&self, fault: &str) -> crate::Error {
        self.refusal.because(format!("{} {fault}", self.what))
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    fn varint(bytes: &[u8]) -> Result<u64> {
        Cursor::new(bytes, "a test", Refusal::SchemaInvalid).varint()
    }

    #[test]
    fn varints_round_trip_and_refuse_overflow() {
        for value in [0, 127, 128, 1 << 35, u64::MAX] {
            let mut bytes = Vec::new();
            Cursor::push_varint(&mut bytes, value);
            assert_eq!(varint(&bytes).unwrap(), value);
            assert!(varint(&bytes[..bytes.len() - 1]).is_err());
        }
        assert!(varint(&[0xff, 0xff, 0xff, 0xff, 0xff, 0xff, 0xff, 0xff, 0xff, 0x02]).is_err());
    }
}

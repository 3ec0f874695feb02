//! Bit fields are written low bit first, and read either in that order or last first.

use crate::Error;

pub struct BitWriter {
    bytes: Vec<u8>,
    pending: u64,
    pending_bits: u32,
}

impl BitWriter {
    pub fn with_capacity(bytes: usize) -> Self {
        Self {
            bytes: Vec::with_capacity(bytes),
            pending: 0,
            pending_bits: 0,
        }
    }

    /// Adds a field. At most 56 bits may be pushed between two flushes.
    #[inline]
    pub fn push(&mut self, value: u32, bits: u32) {
        self.pending |= u64::from(value) << self.pending_bits;
        self.pending_bits += bits;
    }

    #[inline]
    pub fn flush(&mut self) {
        let whole_bytes = self.pending_bits / 8;
        let len = self.bytes.len() + whole_bytes as usize;
        self.bytes.extend_from_slice(&self.pending.to_le_bytes());
        self.bytes.truncate(len);
        self.pending >>= 8 * whole_bytes;
        self.pending_bits %= 8;
    }

    pub fn write(&mut self, value: u32, bits: u32) {
        self.push(value, bits);
        self.flush();
    }

    /// Ends a stream for a [`ForwardReader`].
    pub fn finish_forward(mut self) -> Vec<u8> {
        self.write(0, 7);
        self.bytes
    }

    /// Ends a stream for a [`BackwardReader`].
    pub fn finish_backward(mut self) -> Vec<u8> {
        self.write(1, 1);
        self.finish_forward()
    }
}

pub struct ForwardReader<'a> {
    bytes: &'a [u8],
    position: usize,
}

impl<'a> ForwardReader<'a> {
    pub fn new(bytes: &'a [u8]) -> Self {
        Self { bytes, position: 0 }
    }

    pub fn read(&mut self, bits: u32) -> Result<u32, Error> {
        let mut value = 0;
        for bit in 0..bits {
            let byte = self.bytes.get(self.position / 8).ok_or(Error::Truncated)?;
            value |= u32::from(byte >> (self.position % 8) & 1) << bit;
            self.position += 1;
        }
        Ok(value)
    }

    /// What follows, from the next whole byte.
    pub fn rest(self) -> &'a [u8] {
        &self.bytes[self.position.div_ceil(8)..]
    }
}

/// Reads zeros past the start of its bytes; [`Self::bits_left`] then goes below zero.
pub struct BackwardReader<'a> {
    bytes: &'a [u8],
    bits_left: isize,
}

impl<'a> BackwardReader<'a> {
    pub fn new(bytes: &'a [u8]) -> Result<Self, Error> {
        let end_mark = (bytes.last().and_then(|last| last.checked_ilog2()))
            .ok_or(Error::InvalidHuffman("a bitstream has no end mark"))?;
        let bits_left = (bytes.len() as isize - 1) * 8 + end_mark as isize;
        Ok(Self { bytes, bits_left })
    }

    pub fn bits_left(&self) -> isize {
        self.bits_left
    }

    /// The next 57 bits or more, from the top bit down.
    #[inline(always)]
    pub fn peek(&self) -> u64 {
        let bits_left = self.bits_left.max(0) as usize;
        let unread = &self.bytes[..bits_left.div_ceil(8)];
        let word = unread.last_chunk().copied().unwrap_or_else(|| {
            let mut word = [0; 8];
            word[8 - unread.len()..].copy_from_slice(unread);
            word
        });
        u64::from_le_bytes(word) << (bits_left.wrapping_neg() % 8)
    }

    #[inline(always)]
    pub fn consume(&mut self, bits: u32) {
        self.bits_left -= bits as isize;
    }

    pub fn read(&mut self, bits: u32) -> usize {
        let value = self.peek().unbounded_shr(64 - bits);
        self.consume(bits);
        value as usize
    }
}

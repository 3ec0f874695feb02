//! A binary range coder of 32 bits, in which nothing carries.

use std::hint::select_unpredictable;

pub(super) trait Coder {
    /// Writes `bit`, or ignores it and reads one. `chance` is that of a 1, in 65536ths.
    fn code(&mut self, bit: bool, chance: u32) -> bool;
}

/// The values that the bits so far allow, both ends included.
struct Range {
    low: u32,
    high: u32,
}

impl Default for Range {
    fn default() -> Self {
        Self {
            low: 0,
            high: u32::MAX,
        }
    }
}

impl Range {
    /// The last value that stands for a 1.
    fn middle(&self, chance: u32) -> u32 {
        self.low + ((u64::from(self.high - self.low) * u64::from(chance)) >> 16) as u32
    }

    fn narrow(&mut self, bit: bool, middle: u32) {
        self.low = select_unpredictable(bit, self.low, middle + 1);
        self.high = select_unpredictable(bit, middle, self.high);
    }

    /// Drops the top byte, if both ends agree on it.
    fn settled_byte(&mut self) -> Option<u8> {
        let top = self.low >> 24;
        (top == self.high >> 24).then(|| {
            (self.low, self.high) = (self.low << 8, self.high << 8 | 0xff);
            top as u8
        })
    }
}

#[derive(Default)]
pub(super) struct Encoder {
    range: Range,
    bytes: Vec<u8>,
}

impl Encoder {
    pub(super) fn finish(mut self) -> Vec<u8> {
        self.bytes.extend(self.range.low.to_be_bytes());
        self.bytes
    }
}

impl Coder for Encoder {
    #[inline]
    fn code(&mut self, bit: bool, chance: u32) -> bool {
        self.range.narrow(bit, self.range.middle(chance));
        while let Some(byte) = self.range.settled_byte() {
            self.bytes.push(byte);
        }
        bit
    }
}

/// Past the end of its bytes it reads zeros, so the caller must ask where it is.
pub(super) struct Decoder<'a> {
    range: Range,
    value: u32,
    bytes: &'a [u8],
    read: usize,
}

impl<'a> Decoder<'a> {
    pub(super) fn new(bytes: &'a [u8]) -> Self {
        let mut decoder = Self {
            range: Range::default(),
            value: 0,
            bytes,
            read: 0,
        };
        (0..4).for_each(|_| decoder.take_byte());
        decoder
    }

    pub(super) fn is_at_end(&self) -> bool {
        self.read == self.bytes.len()
    }

    pub(super) fn is_past_end(&self) -> bool {
        self.read > self.bytes.len()
    }

    fn take_byte(&mut self) {
        let byte = self.bytes.get(self.read).copied().unwrap_or(0);
        self.value = self.value << 8 | u32::from(byte);
        self.read += 1;
    }
}

impl Coder for Decoder<'_> {
    #[inline]
    fn code(&mut self, _: bool, chance: u32) -> bool {
        let middle = self.range.middle(chance);
        let bit = self.value <= middle;
        self.range.narrow(bit, middle);
        while self.range.settled_byte().is_some() {
            self.take_byte();
        }
        bit
    }
}

//! What each choice costs, in bits, for the optimal parser.

use super::streams::{Kind, Streams, extended_literals};
use crate::{Level, huffman};

/// The price of each byte value in one stream.
struct BytePrices([u8; 256]);

impl BytePrices {
    const PLAIN: Self = Self([8; 256]);

    /// The prices in a Huffman-coded stream that resembles `sample`.
    fn like(sample: &[u8]) -> Self {
        // One more of every value keeps the unseen ones affordable.
        let counts = huffman::histogram(sample).map(|count| 4 * count + 1);
        Self(huffman::code_lengths(&counts))
    }

    #[inline(always)]
    fn of(&self, byte: u8) -> u32 {
        self.0[usize::from(byte)].into()
    }

    #[inline(always)]
    fn number<const N: usize>(&self, value: usize) -> u32 {
        value.to_le_bytes()[..N].iter().map(|&b| self.of(b)).sum()
    }
}

pub struct Prices {
    level: Level,
    offsets16: BytePrices,
    offsets24: BytePrices,
    tokens: BytePrices,
    literals: BytePrices,
}

impl Prices {
    pub fn plain(level: Level) -> Self {
        Self {
            level,
            offsets16: BytePrices::PLAIN,
            offsets24: BytePrices::PLAIN,
            tokens: BytePrices::PLAIN,
            literals: BytePrices::PLAIN,
        }
    }

    /// Adopts the Huffman codes that these streams would get.
    pub fn learn(&mut self, streams: &Streams) {
        self.offsets16 = BytePrices::like(&streams.offsets16);
        self.offsets24 = BytePrices::like(&streams.offsets24);
        self.tokens = BytePrices::like(&streams.tokens);
        self.literals = BytePrices::like(&streams.literals);
    }

    /// The price of one more literal after `run` of them.
    #[inline(always)]
    pub fn literal(&self, byte: u8, run: usize) -> u32 {
        let opens_extension = run + 1 == extended_literals(self.level);
        self.literals.of(byte) + if opens_extension { 8 } else { 0 }
    }

    /// The part of a match's price that does not depend on its length.
    #[inline(always)]
    pub fn offset(&self, kind: Kind, run: usize, offset: usize) -> u32 {
        match kind {
            Kind::FastLz4 => self.literals.number::<2>(offset),
            Kind::Near => self.offsets16.number::<2>(offset),
            Kind::Repeat => 0,
            Kind::Far if run == 0 => self.offsets24.number::<3>(offset),
            Kind::Far => {
                self.offsets24.number::<3>(offset) + self.tokens.of(Kind::Repeat.token(run, 0))
            }
        }
    }

    /// The price of a match's token and length extension.
    #[inline(always)]
    pub fn length(&self, kind: Kind, run: usize, len: usize) -> u32 {
        let extension = match len.checked_sub(kind.extended_len()) {
            None => 0,
            Some(rest @ 0..254) => self.literals.of(rest as u8),
            Some(_) => 24,
        };
        self.tokens.of(kind.token(run, len)) + extension
    }
}

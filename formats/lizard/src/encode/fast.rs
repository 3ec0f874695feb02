//! Efforts 0 and 1: one candidate for each position, and the first match wins.

use super::streams::Streams;
use super::{MIN_OFFSET, Parser, Span, hash, offset_to, table_bits};
use crate::{Level, wire};

pub struct Fast {
    /// The latest position of each hash of five bytes.
    table: Vec<u32>,
    bits: u32,
    /// The search step grows by one after every `2^patience` misses in a row.
    patience: u32,
    max_offset: usize,
}

impl Fast {
    pub fn new(level: Level, input_len: usize, bits: u32, patience: u32) -> Self {
        let bits = table_bits(input_len, bits);
        Self {
            table: vec![0; 1 << bits],
            bits,
            patience,
            max_offset: level.max_offset(),
        }
    }

    #[inline(always)]
    fn slot(&mut self, word: u64) -> &mut u32 {
        &mut self.table[hash(word << 24, self.bits)]
    }
}

impl Parser for Fast {
    fn parse(&mut self, span: &Span, streams: &mut Streams) {
        let mut at = span.range.start;
        let mut misses = 0;
        while at < span.range.end {
            let word = span.word(at);
            let slot = self.slot(word);
            let offset = offset_to(*slot, at);
            // An entry that is too close stays, so that in a run it gets far enough to use.
            if offset >= MIN_OFFSET {
                *slot = at as u32;
                if offset <= self.max_offset.min(at) && span.word(at - offset) as u32 == word as u32
                {
                    let found = span.match_at(at, offset);
                    let (start, found) = span.extend_back(at, found, streams.anchor);
                    if found.len >= streams.kind(offset).min_len().max(wire::MIN_MATCH) {
                        streams.push(span, start, found);
                        at = streams.anchor;
                        misses = 0;
                        *self.slot(span.word(at - 2)) = (at - 2) as u32;
                        continue;
                    }
                }
            }
            at += 1 + (misses >> self.patience);
            misses += 1;
        }
    }
}

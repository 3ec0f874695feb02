//! Hash chains that list the matches at a position.

use super::{MIN_OFFSET, Match, Span, hash, offset_to, table_bits};
use crate::{Level, wire};

/// Offsets above 65535 need a match of 16 bytes, so they have a chain of their own, keyed on
/// 16 bytes. Following the near chain that far would mostly find matches too short to use.
pub struct Finder {
    near: Chain<false>,
    far: Option<Chain<true>>,
}

impl Finder {
    /// A finder that tries up to `depth` near candidates for each position.
    pub fn new(level: Level, input_len: usize, depth: usize) -> Self {
        let reaches_far = level.max_offset().min(input_len) > wire::MAX_NEAR_OFFSET;
        // The lower efforts index every fourth position, and grow what they find backwards.
        let far_stride_log = if level.effort() < 7 { 2 } else { 0 };
        let far_depth = depth.div_ceil(4);
        Self {
            near: Chain::new(wire::MAX_NEAR_OFFSET, input_len, 0, depth),
            far: reaches_far
                .then(|| Chain::new(level.max_offset(), input_len, far_stride_log, far_depth)),
        }
    }

    /// Reports matches at `at`, each longer than the last, and stops at one of `enough` bytes.
    /// Positions must not go backwards from one call to the next.
    #[inline]
    pub fn search(&mut self, span: &Span, at: usize, enough: usize, mut report: impl FnMut(Match)) {
        let enough = enough.min(span.range.end - at);
        let longest = (self.near).search(span, at, wire::MIN_MATCH - 1, enough, &mut report);
        if let Some(far) = &mut self.far {
            let to_beat = longest.max(wire::MIN_FAR_MATCH - 1);
            far.search(span, at, to_beat, enough, &mut report);
        }
    }
}

struct Chain<const FAR: bool> {
    /// The latest position of each hash.
    heads: Vec<u32>,
    /// For each position in the window, the one before it with the same hash.
    links: Vec<u32>,
    bits: u32,
    /// One position in `2^stride_log` is indexed.
    stride_log: u32,
    next_to_index: usize,
    max_offset: usize,
    depth: usize,
}

impl<const FAR: bool> Chain<FAR> {
    fn new(max_offset: usize, input_len: usize, stride_log: u32, depth: usize) -> Self {
        let entries = max_offset.min(input_len).next_power_of_two() >> stride_log;
        let bits = table_bits(entries, if FAR { 22 } else { 16 });
        Self {
            heads: vec![0; 1 << bits],
            links: vec![0; entries],
            bits,
            stride_log,
            next_to_index: 0,
            max_offset,
            depth,
        }
    }

    #[inline(always)]
    fn hash_at(&self, span: &Span, at: usize) -> usize {
        let key = if FAR {
            span.word(at)
                .wrapping_mul(0xc2b2_ae3d_27d4_eb4f)
                .rotate_left(31)
                ^ span.word(at + 8)
        } else {
            span.word(at) << 32
        };
        hash(key, self.bits)
    }

    #[inline(always)]
    fn link(&mut self, at: usize) -> &mut u32 {
        let index = (at >> self.stride_log) & (self.links.len() - 1);
        &mut self.links[index]
    }

    /// Reports matches longer than `longest`, and returns the new longest length.
    #[inline(always)]
    fn search(
        &mut self,
        span: &Span,
        at: usize,
        mut longest: usize,
        enough: usize,
        report: &mut impl FnMut(Match),
    ) -> usize {
        // Indexing lags behind, so that the chain holds no position too close to use.
        while self.next_to_index + MIN_OFFSET <= at {
            let position = self.next_to_index;
            let slot = self.hash_at(span, position);
            *self.link(position) = std::mem::replace(&mut self.heads[slot], position as u32);
            self.next_to_index += 1 << self.stride_log;
        }

        let reach = self.max_offset.min(at);
        let mut entry = self.heads[self.hash_at(span, at)];
        let mut closest = MIN_OFFSET;
        for _ in 0..self.depth {
            let offset = offset_to(entry, at);
            if longest >= enough || offset < closest || offset > reach {
                break;
            }
            // A longer match must agree on the four bytes that end just past the longest one.
            let probe = at + longest - 3;
            if span.word(probe) as u32 == span.word(probe - offset) as u32 {
                let found = span.match_at(at, offset);
                if found.len > longest {
                    longest = found.len;
                    report(found);
                }
            }
            entry = *self.link(at - offset);
            closest = offset + 1;
        }
        longest
    }
}

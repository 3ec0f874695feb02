//! Finding the places where a relative 32-bit operand may start, by the two bytes before it.
//!
//! Instructions are not decoded. That would find a few more operands at several times the cost.

use std::ops::Range;

use super::search::{self, BATCH, Found};

#[derive(Clone, Copy, Debug, PartialEq)]
pub(super) enum Site {
    Jump,
    /// A call, or an operand in memory.
    Other,
}

/// Sites are listed a batch at a time and without branches, because no processor can predict them.
pub(super) struct Sites<'a> {
    bytes: &'a [u8],
    /// Where the batch that `found` describes starts, and where it ends.
    batch: Range<usize>,
    found: Found,
    waiting: Range<usize>,
}

impl<'a> Sites<'a> {
    pub fn new(bytes: &'a [u8]) -> Self {
        Self {
            bytes,
            batch: 0..0,
            found: [0; _],
            waiting: 0..0,
        }
    }

    /// The next operand whose opcode lies wholly at or after `from`, which never goes back.
    #[inline(always)]
    pub fn next(&mut self, from: usize) -> Option<(usize, Site)> {
        loop {
            let Some(number) = self.waiting.next() else {
                self.search()?;
                continue;
            };
            let end = self.batch.start + usize::from(self.found[number]);
            let last = self.bytes[end];
            if end >= from + usize::from(!search::is_whole_opcode(last)) {
                let is_jump = matches!(last, 0xe9 | 0x80..0x90);
                return Some((end + 1, if is_jump { Site::Jump } else { Site::Other }));
            }
        }
    }

    /// Moves on to the next batch, if there is one.
    #[inline(never)]
    fn search(&mut self) -> Option<()> {
        self.batch = self.batch.end..self.bytes.len().min(self.batch.end + BATCH);
        if self.batch.is_empty() {
            return None;
        }
        self.waiting = 0..search::opcodes(self.bytes, self.batch.clone(), &mut self.found);
        Some(())
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn it_finds_what_a_plain_loop_does() {
        let bytes: Vec<u8> = (0..=u16::MAX).flat_map(u16::to_le_bytes).collect();
        for bytes in [&bytes[..], &bytes[1..], &bytes[..0], &bytes[465..500]] {
            let (mut sites, mut from) = (Sites::new(bytes), 0);
            for (last, &byte) in bytes.iter().enumerate() {
                let before = if last > from { bytes[last - 1] } else { 0 };
                if last >= from && search::ends_opcode(before, byte) {
                    assert_eq!(sites.next(from).map(|site| site.0), Some(last + 1));
                    from = last + 1 + last % 5;
                }
            }
            assert_eq!(sites.next(from), None);
        }
    }
}

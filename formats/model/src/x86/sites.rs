//! Finding the places where a relative 32-bit operand may start, by the two bytes before it.
//!
//! Instructions are not decoded. That would find a few more operands at several times the cost.

use std::ops::Range;

/// The bytes that are searched in one step.
const WINDOW: usize = 64;
const BATCH: usize = 32 * WINDOW;

/// The opcodes after which compilers often address memory from the instruction pointer.
const ADDRESSES_MEMORY: [bool; 256] = {
    let opcodes = [
        0x10, 0x11, 0x28, 0x3b, 0x6f, 0x80, 0x83, 0x89, 0x8b, 0x8d, 0xb6, 0xc6, 0xc7, 0xff,
    ];
    let (mut table, mut at) = ([false; 256], 0);
    while at < opcodes.len() {
        table[opcodes[at]] = true;
        at += 1;
    }
    table
};

#[derive(Clone, Copy, Debug, PartialEq)]
pub(super) enum Site {
    Jump,
    /// A call, or an operand in memory.
    Other,
}

/// The length of the opcode that ends in `last`, or 0 if no relative operand follows it.
#[inline]
fn opcode_len(before: u8, last: u8) -> usize {
    let is_conditional = (before == 0x0f) & (last & 0xf0 == 0x80);
    let is_memory = ADDRESSES_MEMORY[usize::from(before)] & (last & 0xc7 == 5);
    usize::from(last & 0xfe == 0xe8) + 2 * usize::from(is_conditional | is_memory)
}

/// Sites are listed a batch at a time and without branches, because no processor can predict them.
pub(super) struct Sites<'a> {
    bytes: &'a [u8],
    /// Where the batch that `found` describes starts, and where it ends.
    batch: Range<usize>,
    /// Where each opcode ends in the batch, shifted left by two bits that hold its length.
    found: [u16; BATCH + WINDOW],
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
            let found = usize::from(self.found[number]);
            let at = self.batch.start + (found >> 2) + 1;
            if at - (found & 3) >= from {
                let is_jump = matches!(self.bytes[at - 1], 0xe9 | 0x80..0x90);
                return Some((at, if is_jump { Site::Jump } else { Site::Other }));
            }
        }
    }

    /// Moves on to the next batch, if there is one.
    fn search(&mut self) -> Option<()> {
        let start = self.batch.end;
        let batch = self.bytes[start..].chunks(BATCH).next()?;
        self.batch = start..start + batch.len();
        let mut count = 0;
        for offset in (0..batch.len()).step_by(WINDOW) {
            let (mut bits, found) = (candidates_in(&batch[offset..]), &mut self.found[count..]);
            count += bits.count_ones() as usize;
            for group in found.as_chunks_mut::<6>().0 {
                for slot in group {
                    *slot = offset as u16 + bits.trailing_zeros() as u16;
                    bits &= bits.wrapping_sub(1);
                }
                if bits == 0 {
                    break;
                }
            }
        }
        let mut kept = 0;
        for number in 0..count {
            let last = start + usize::from(self.found[number]);
            let before = self.bytes.get(last.wrapping_sub(1)).copied().unwrap_or(0);
            let len = opcode_len(before, self.bytes[last]);
            self.found[kept] = self.found[number] << 2 | len as u16;
            kept += usize::from(len != 0);
        }
        self.waiting = 0..kept;
        Some(())
    }
}

/// A bit for each of the first bytes that may end an opcode. It has every one that does.
#[inline]
fn candidates_in(bytes: &[u8]) -> u64 {
    if let Some(window) = bytes.first_chunk() {
        return candidates(window);
    }
    let mut padded = [0; WINDOW];
    padded[..bytes.len()].copy_from_slice(bytes);
    candidates(&padded)
}

/// From the bytes that are candidates alone, those that are 0x0f, and those from 0x80 to 0x8f.
#[inline]
fn combine([alone, escapes, conditions]: [u64; 3]) -> u64 {
    // The byte before the window may be an escape too.
    alone | (escapes << 1 | 1) & conditions
}

#[cfg(target_arch = "x86_64")]
#[allow(unsafe_code)]
#[inline]
fn candidates(window: &[u8; WINDOW]) -> u64 {
    use std::arch::x86_64::{
        _mm_and_si128, _mm_cmpeq_epi8, _mm_loadu_si128, _mm_movemask_epi8, _mm_set1_epi8,
    };
    let mut masks = [0; 3];
    for (number, lane) in window.as_chunks::<16>().0.iter().enumerate() {
        // SAFETY: every x86-64 processor has SSE2, and the load reads the 16 bytes of `lane`.
        let matching = |mask: u8, value: u8| unsafe {
            let bytes = _mm_loadu_si128(lane.as_ptr().cast());
            let masked = _mm_and_si128(bytes, _mm_set1_epi8(mask as i8));
            let equal = _mm_cmpeq_epi8(masked, _mm_set1_epi8(value as i8));
            (_mm_movemask_epi8(equal) as u64) << (16 * number)
        };
        masks[0] |= matching(0xfe, 0xe8) | matching(0xc7, 5);
        masks[1] |= matching(0xff, 0x0f);
        masks[2] |= matching(0xf0, 0x80);
    }
    combine(masks)
}

#[cfg(not(target_arch = "x86_64"))]
use portable_candidates as candidates;

/// The same, eight bytes at a time in an ordinary register.
#[cfg(any(test, not(target_arch = "x86_64")))]
#[inline]
fn portable_candidates(window: &[u8; WINDOW]) -> u64 {
    const EACH: u64 = u64::MAX / 255;
    let mut masks = [0; 3];
    for (number, lane) in window.as_chunks().0.iter().enumerate() {
        let matching = |mask: u64, value: u64| {
            let differing = u64::from_le_bytes(*lane) & (mask * EACH) ^ (value * EACH);
            let equal = !(((differing & (0x7f * EACH)) + 0x7f * EACH) | differing) >> 7 & EACH;
            // The product gathers the low bit of each byte in its top byte.
            equal.wrapping_mul(0x0102_0408_1020_4080) >> 56 << (8 * number)
        };
        masks[0] |= matching(0xfe, 0xe8) | matching(0xc7, 5);
        masks[1] |= matching(0xff, 0x0f);
        masks[2] |= matching(0xf0, 0x80);
    }
    combine(masks)
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn both_searches_find_what_a_plain_loop_does() {
        let every_pair = (0..=u16::MAX).flat_map(u16::to_le_bytes);
        let bytes: Vec<u8> = every_pair.collect();
        for bytes in [&bytes[..], &bytes[1..], &bytes[..0], &bytes[465..500]] {
            for window in bytes.as_chunks().0 {
                assert_eq!(candidates(window), portable_candidates(window));
            }
            let (mut sites, mut from) = (Sites::new(bytes), 0);
            for (last, &byte) in bytes.iter().enumerate() {
                let before = if last > from { bytes[last - 1] } else { 0 };
                if last >= from && opcode_len(before, byte) != 0 {
                    assert_eq!(sites.next(from).map(|site| site.0), Some(last + 1));
                    from = last + 1 + last % 5;
                }
            }
            assert_eq!(sites.next(from), None);
        }
    }
}

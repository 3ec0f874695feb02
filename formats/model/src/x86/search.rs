//! Listing the opcodes that a relative operand follows, 64 bytes at a time.

use std::ops::Range;

/// The bytes that are searched in one step.
const STEP: usize = 64;
/// The most bytes that are searched in one call.
pub(super) const BATCH: usize = 32 * STEP;

/// Offsets in a batch, with room to spare for a step that writes more than it finds.
pub(super) type Found = [u16; BATCH + STEP];

/// The bytes of a step, after the one that precedes them.
type Window = [u8; 1 + STEP];

/// The opcodes after which compilers often address memory from the instruction pointer.
const ADDRESS_MEMORY: [u8; 14] = [
    0x10, 0x11, 0x28, 0x3b, 0x6f, 0x80, 0x83, 0x89, 0x8b, 0x8d, 0xb6, 0xc6, 0xc7, 0xff,
];

/// Whether it is a call or a jump, whose opcode is one byte. The others have two.
#[inline(always)]
pub(super) fn is_whole_opcode(byte: u8) -> bool {
    byte & 0xfe == 0xe8
}

/// It has no branch and no table, so that the compiler makes vector instructions of a loop over it.
#[inline(always)]
pub(super) fn ends_opcode(before: u8, last: u8) -> bool {
    let is_listed = (ADDRESS_MEMORY.iter()).fold(false, |is, &opcode| is | (opcode == before));
    let is_conditional = (before == 0x0f) & (last & 0xf0 == 0x80);
    is_whole_opcode(last) | is_conditional | is_listed & (last & 0xc7 == 5)
}

/// Puts in `found` where each opcode in the `batch` of `bytes` ends, and gives their number.
#[allow(unsafe_code)]
pub(super) fn opcodes(bytes: &[u8], batch: Range<usize>, found: &mut Found) -> usize {
    #[cfg(target_arch = "x86_64")]
    if avx2::is_there() {
        // SAFETY: the processor has the features that the function enables.
        return unsafe { avx2::opcodes(bytes, batch, found) };
    }
    list(bytes, batch, found, portable_ends)
}

/// `ends` gives a bit for each byte of a step that ends an opcode.
#[inline(always)]
fn list(
    bytes: &[u8],
    batch: Range<usize>,
    found: &mut Found,
    ends: impl Fn(&Window) -> u64,
) -> usize {
    let (mut count, mut spare) = (0, [0; _]);
    for start in batch.clone().step_by(STEP) {
        let inside = bytes.get(start.wrapping_sub(1)..);
        let window = inside.and_then(<[u8]>::first_chunk);
        let mut bits = ends(window.unwrap_or_else(|| padded(bytes, start, &mut spare)));
        let (offset, slots) = ((start - batch.start) as u16, &mut found[count..]);
        count += bits.count_ones() as usize;
        for group in slots.as_chunks_mut::<8>().0 {
            for slot in group {
                *slot = offset + bits.trailing_zeros() as u16;
                bits &= bits.wrapping_sub(1);
            }
            if bits == 0 {
                break;
            }
        }
    }
    count
}

/// The window at either end of `bytes`. A zero is no part of any opcode.
#[cold]
fn padded<'a>(bytes: &[u8], start: usize, window: &'a mut Window) -> &'a Window {
    let inside = &bytes[start.saturating_sub(1)..bytes.len().min(start + STEP)];
    window.fill(0);
    window[usize::from(start == 0)..][..inside.len()].copy_from_slice(inside);
    window
}

#[inline]
fn portable_ends(window: &Window) -> u64 {
    let mut flags = [0; STEP];
    for (at, flag) in flags.iter_mut().enumerate() {
        *flag = u8::from(ends_opcode(window[at], window[at + 1]));
    }
    let lanes = flags.as_chunks().0.iter().rev();
    // The product gathers the low bit of each byte in its top byte.
    lanes.fold(0, |bits, &lane| {
        bits << 8 | u64::from_le_bytes(lane).wrapping_mul(0x0102_0408_1020_4080) >> 56
    })
}

#[cfg(target_arch = "x86_64")]
#[allow(unsafe_code)]
mod avx2 {
    use std::arch::x86_64::*;
    use std::ops::Range;

    use super::{ADDRESS_MEMORY, Found, Window};

    /// By the low and by the high half of a byte, for both lanes of a register. The two entries of
    /// a byte have a bit in common if it is in `ADDRESS_MEMORY`, whose high halves are eight.
    const HALVES: [[u8; 32]; 2] = {
        let (mut tables, mut bits_used, mut at) = ([[0; 32]; 2], 0, 0);
        while at < ADDRESS_MEMORY.len() {
            let opcode = ADDRESS_MEMORY[at] as usize;
            let (low, high) = (opcode & 15, opcode >> 4);
            if tables[1][high] == 0 {
                (tables[1][high], tables[1][16 + high]) = (1 << bits_used, 1 << bits_used);
                bits_used += 1;
            }
            tables[0][low] |= tables[1][high];
            tables[0][16 + low] = tables[0][low];
            at += 1;
        }
        tables
    };

    pub fn is_there() -> bool {
        is_x86_feature_detected!("avx2")
            && is_x86_feature_detected!("bmi1")
            && is_x86_feature_detected!("popcnt")
    }

    #[target_feature(enable = "avx2,bmi1,popcnt")]
    pub fn opcodes(bytes: &[u8], batch: Range<usize>, found: &mut Found) -> usize {
        super::list(bytes, batch, found, |window: &Window| {
            u64::from(ends(window)) | u64::from(ends(&window[32..])) << 32
        })
    }

    /// A bit for each of the 32 bytes after the first.
    #[inline]
    #[target_feature(enable = "avx2")]
    fn ends(bytes: &[u8]) -> u32 {
        let each = |byte: u8| _mm256_set1_epi8(byte as i8);
        let masked = |bytes, mask| _mm256_and_si256(bytes, each(mask));
        let is = |bytes, value| _mm256_cmpeq_epi8(bytes, each(value));
        let (before, last) = (load(bytes), load(&bytes[1..]));

        let low = _mm256_shuffle_epi8(load(&HALVES[0]), masked(before, 15));
        let high = masked(_mm256_srli_epi16::<4>(before), 15);
        let high = _mm256_shuffle_epi8(load(&HALVES[1]), high);
        let is_unlisted = is(_mm256_and_si256(low, high), 0);
        let is_memory = _mm256_andnot_si256(is_unlisted, is(masked(last, 0xc7), 5));
        let is_conditional = _mm256_and_si256(is(before, 0x0f), is(masked(last, 0xf0), 0x80));
        let has_two_bytes = _mm256_or_si256(is_memory, is_conditional);
        _mm256_movemask_epi8(_mm256_or_si256(has_two_bytes, is(masked(last, 0xfe), 0xe8))) as u32
    }

    #[inline]
    #[target_feature(enable = "avx2")]
    fn load(bytes: &[u8]) -> __m256i {
        // SAFETY: the slice has the 32 bytes that are read, and they need no alignment.
        unsafe { _mm256_loadu_si256(bytes[..32].as_ptr().cast()) }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn this_processors_search_and_the_portable_one_agree_with_a_plain_loop() {
        let mut bytes: Vec<u8> = (0..=u16::MAX).flat_map(u16::to_le_bytes).collect();
        bytes.extend([0xe8; 2 * BATCH + 5]);
        for bytes in [&bytes[..], &bytes[1..], &bytes[464..500]] {
            for start in (0..bytes.len()).step_by(BATCH) {
                let batch = start..bytes.len().min(start + BATCH);
                let before = |at: usize| at.checked_sub(1).map_or(0, |at| bytes[at]);
                let ends = (batch.clone()).filter(|&at| ends_opcode(before(at), bytes[at]));
                let wanted: Vec<_> = ends.map(|at| (at - start) as u16).collect();
                let mut found = [0; _];
                let count = opcodes(bytes, batch.clone(), &mut found);
                assert_eq!(found[..count], wanted);
                let count = list(bytes, batch, &mut found, portable_ends);
                assert_eq!(found[..count], wanted);
            }
        }
    }
}

//! Delta decoding for any stride below a vector, with byte permutations made for that stride.

use std::arch::x86_64::*;

use super::{LANES, load, store};

/// Only one permutation and one addition in this many vectors wait for the vectors before.
const VECTORS: usize = 4;
const GROUP: usize = VECTORS * LANES;

/// For each stride: where in the vector before it a byte finds the last output of its own series.
static LAST_BY_STRIDE: [[u8; LANES]; LANES] = {
    let mut tables = [[0; LANES]; LANES];
    let mut stride = 1;
    while stride < LANES {
        tables[stride] = table!(|at| LANES - stride + at % stride);
        stride += 1;
    }
    tables
};

/// `stride` is above 1 and below [`LANES`].
#[target_feature(enable = "avx512f,avx512bw,avx512vbmi")]
pub(super) fn decode(stride: usize, input: &[u8], output: &mut [u8]) {
    match LANES.div_ceil(2 * stride).next_power_of_two().ilog2() {
        0 => Sums::<0>::new(stride).decode(input, output),
        1 => Sums::<1>::new(stride).decode(input, output),
        2 => Sums::<2>::new(stride).decode(input, output),
        3 => Sums::<3>::new(stride).decode(input, output),
        _ => Sums::<4>::new(stride).decode(input, output),
    }
}

/// Running sums of every `stride`th byte of a vector. A second load gives the sums of two bytes,
/// and `LEVELS` doublings then make them span the vector.
struct Sums<const LEVELS: usize> {
    stride: usize,
    /// For each doubling: where a byte finds the sum before its own, and which bytes have one.
    behind: [(__m512i, __mmask64); LEVELS],
    /// For each vector of a group: where a byte finds its last sum in the vector before the group.
    carried: [__m512i; VECTORS],
}

impl<const LEVELS: usize> Sums<LEVELS> {
    #[inline]
    #[target_feature(enable = "avx512f,avx512bw,avx512vbmi")]
    fn new(stride: usize) -> Self {
        let behind = std::array::from_fn(|level| {
            let span = stride << (level + 1);
            let places = load(&const { table!(|at| at) });
            let behind = _mm512_sub_epi8(places, _mm512_set1_epi8(span as i8));
            (behind, u64::MAX << span)
        });
        let last = load(&LAST_BY_STRIDE[stride]);
        let mut carried = [last; VECTORS];
        for index in 1..VECTORS {
            carried[index] = _mm512_permutexvar_epi8(last, carried[index - 1]);
        }
        Self {
            stride,
            behind,
            carried,
        }
    }

    #[inline]
    #[target_feature(enable = "avx512f,avx512bw,avx512vbmi")]
    fn decode(&self, input: &[u8], output: &mut [u8]) {
        // From here on, stores do not straddle cache lines and a stride of input lies behind.
        let start = LANES + output.as_ptr().addr().wrapping_neg() % LANES;
        let start = start.min(input.len());
        let zero = _mm512_setzero_si512();
        let mut last = self.short_group(GROUP - start, &input[..start], output, zero);

        let (groups, tail) = input[start..].as_chunks();
        let (earlier, _) = input[start.saturating_sub(self.stride)..].as_chunks();
        let (targets, tail_target) = output[start..].as_chunks_mut();
        for ((group, earlier), target) in groups.iter().zip(earlier).zip(targets) {
            last = self.group(group, earlier, target, last);
        }
        self.short_group(0, tail, tail_target, last);
    }

    /// Decodes less than a group, as if `padding` zeros came first. They change no sum.
    #[target_feature(enable = "avx512f,avx512bw,avx512vbmi")]
    fn short_group(&self, padding: usize, from: &[u8], to: &mut [u8], last: __m512i) -> __m512i {
        let [mut group, mut earlier, mut target] = [[0; GROUP]; 3];
        group[padding..][..from.len()].copy_from_slice(from);
        earlier[self.stride..].copy_from_slice(&group[..GROUP - self.stride]);
        let last = self.group(&group, &earlier, &mut target, last);
        to[..from.len()].copy_from_slice(&target[padding..][..from.len()]);
        last
    }

    /// Decodes the vectors after the output `last`, and returns their own last. `earlier` is the
    /// input from one stride before `from`.
    #[inline]
    #[target_feature(enable = "avx512f,avx512bw,avx512vbmi")]
    fn group(
        &self,
        from: &[u8; GROUP],
        earlier: &[u8; GROUP],
        to: &mut [u8; GROUP],
        last: __m512i,
    ) -> __m512i {
        // Plain loops: an adapter such as `map` lacks the target features, so nothing inlines into it.
        let mut sums = [last; VECTORS];
        for (index, sum) in sums.iter_mut().enumerate() {
            let (own, earlier) = (
                load(&from[index * LANES..]),
                load(&earlier[index * LANES..]),
            );
            *sum = _mm512_mask_add_epi8(own, u64::MAX << self.stride, own, earlier);
        }
        for (behind, present) in self.behind {
            for sum in &mut sums {
                *sum = _mm512_add_epi8(*sum, _mm512_maskz_permutexvar_epi8(present, behind, *sum));
            }
        }
        let carry = |sum, table, from| _mm512_add_epi8(sum, _mm512_permutexvar_epi8(table, from));
        let [first, second, third, fourth] = sums;
        let second = carry(second, self.carried[0], first);
        let fourth = carry(fourth, self.carried[0], third);
        let fourth = carry(
            carry(fourth, self.carried[1], second),
            self.carried[3],
            last,
        );
        let first = carry(first, self.carried[0], last);
        let second = carry(second, self.carried[1], last);
        let third = carry(third, self.carried[0], second);
        for (index, vector) in [first, second, third, fourth].into_iter().enumerate() {
            store(&mut to[index * LANES..], vector);
        }
        fourth
    }
}

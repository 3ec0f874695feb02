//! AVX-512. With VBMI, any shuffle of two vectors is one instruction and a table.

/// A permutation's table: the place, in one vector or two, from which each byte comes.
macro_rules! table {
    (|$at:ident| $source:expr) => {{
        let mut table = [0; LANES];
        let mut $at = 0;
        while $at < LANES {
            table[$at] = $source as u8;
            $at += 1;
        }
        table
    }};
}

mod delta;
mod transpose;

use std::arch::x86_64::*;

use super::vector::{self, Simd};
use super::{Kernel, scalar};

const LANES: usize = 64;

#[derive(Clone, Copy)]
struct Avx512;

#[target_feature(enable = "avx512f,avx512bw,avx512vbmi")]
pub(super) fn run(kernel: Kernel, input: &[u8], output: &mut [u8]) {
    match kernel {
        // The shared code is quicker where a vector holds whole strides.
        Kernel::DeltaDecode(stride)
            if usize::from(stride.get()) < LANES && !stride.is_power_of_two() =>
        {
            delta::decode(stride.get().into(), input, output);
        }
        Kernel::TransposeEncode(width) if transpose::WIDTHS.contains(&width.get()) => {
            let done = transpose::split(width.get(), input, output);
            scalar::transpose_encode(width.get().into(), input, output, done);
        }
        Kernel::TransposeDecode(width) if transpose::WIDTHS.contains(&width.get()) => {
            let done = transpose::join(width.get(), input, output);
            scalar::transpose_decode(width.get().into(), input, output, done);
        }
        _ => vector::run(Avx512, kernel, input, output),
    }
}

#[inline]
#[target_feature(enable = "avx512f,avx512bw,avx512vbmi")]
fn load(from: &[u8]) -> __m512i {
    Avx512.load(from)
}

#[inline]
#[target_feature(enable = "avx512f,avx512bw,avx512vbmi")]
fn store(to: &mut [u8], vector: __m512i) {
    Avx512.store(to, vector);
}

const SLIDE_2: [u8; LANES] = table!(|at| LANES - 2 + at);
const EVEN: [u8; LANES] = table!(|at| 2 * at);
const ODD: [u8; LANES] = table!(|at| 2 * at + 1);
const ZIP_LOW: [u8; LANES] = table!(|at| at % 2 * LANES + at / 2);
const ZIP_HIGH: [u8; LANES] = table!(|at| at % 2 * LANES + (LANES + at) / 2);

impl Avx512 {
    operations! {
        fn pick(a: __m512i, b: __m512i, table: &[u8; 64]) -> __m512i {
            _mm512_permutex2var_epi8(a, Avx512.load(table), b)
        }
    }
}

impl Simd for Avx512 {
    type Vector = __m512i;
    const LANES: usize = 64;

    operations! {
        fn load(from: &[u8]) -> __m512i { _mm512_loadu_si512(from[..64].as_ptr().cast()) }
        fn store(to: &mut [u8], a: __m512i) { _mm512_storeu_si512(to[..64].as_mut_ptr().cast(), a) }
        fn zero() -> __m512i { _mm512_setzero_si512() }
        fn add(a: __m512i, b: __m512i) -> __m512i { _mm512_add_epi8(a, b) }
        fn sub(a: __m512i, b: __m512i) -> __m512i { _mm512_sub_epi8(a, b) }

        fn zigzag(a: __m512i) -> __m512i {
            _mm512_xor_si512(_mm512_add_epi8(a, a), _mm512_movm_epi8(_mm512_movepi8_mask(a)))
        }

        fn unzigzag(a: __m512i) -> __m512i {
            let half = _mm512_and_si512(_mm512_srli_epi16::<1>(a), _mm512_set1_epi8(0x7f));
            _mm512_xor_si512(half, _mm512_movm_epi8(_mm512_test_epi8_mask(a, _mm512_set1_epi8(1))))
        }

        fn slide(a: __m512i, b: __m512i, count: usize) -> __m512i {
            match count {
                2 => Avx512.pick(a, b, &SLIDE_2),
                4 => _mm512_alignr_epi32::<15>(b, a),
                8 => _mm512_alignr_epi32::<14>(b, a),
                16 => _mm512_alignr_epi32::<12>(b, a),
                _ => _mm512_alignr_epi32::<8>(b, a),
            }
        }
    }

    #[inline(always)]
    fn unzip(self, a: __m512i, b: __m512i) -> [__m512i; 2] {
        [self.pick(a, b, &EVEN), self.pick(a, b, &ODD)]
    }

    #[inline(always)]
    fn zip(self, a: __m512i, b: __m512i) -> [__m512i; 2] {
        [self.pick(a, b, &ZIP_LOW), self.pick(a, b, &ZIP_HIGH)]
    }
}

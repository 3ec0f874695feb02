//! AVX-512. With VBMI, any shuffle of two vectors is one instruction and a table.

use std::arch::x86_64::*;

use super::Kernel;
use super::vector::{self, Simd};

#[derive(Clone, Copy)]
struct Avx512;

#[target_feature(enable = "avx512f,avx512bw,avx512vbmi")]
pub(super) fn run(kernel: Kernel, input: &[u8], output: &mut [u8]) {
    vector::run(Avx512, kernel, input, output);
}

/// Picks bytes from two vectors: `first` and `second` to begin with, and each later pair
/// `step` further on.
const fn table(first: u8, second: u8, step: u8) -> [u8; 64] {
    let mut table = [0; 64];
    let mut pair = 0;
    while pair < 32 {
        table[2 * pair] = first + pair as u8 * step;
        table[2 * pair + 1] = second + pair as u8 * step;
        pair += 1;
    }
    table
}

const SLIDE_1: [u8; 64] = table(63, 64, 2);
const SLIDE_2: [u8; 64] = table(62, 63, 2);
const EVEN: [u8; 64] = table(0, 2, 4);
const ODD: [u8; 64] = table(1, 3, 4);
const ZIP_LOW: [u8; 64] = table(0, 64, 1);
const ZIP_HIGH: [u8; 64] = table(32, 96, 1);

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
                1 => Avx512.pick(a, b, &SLIDE_1),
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

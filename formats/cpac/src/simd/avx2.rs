//! AVX2. Its shuffles work within 16-byte halves, so each is paired with a move across them.

use std::arch::x86_64::*;

use super::Kernel;
use super::vector::{self, Simd};

#[derive(Clone, Copy)]
struct Avx2;

#[target_feature(enable = "avx2")]
pub(super) fn run(kernel: Kernel, input: &[u8], output: &mut [u8]) {
    vector::run(Avx2, kernel, input, output);
}

impl Simd for Avx2 {
    type Vector = __m256i;
    const LANES: usize = 32;

    operations! {
        fn load(from: &[u8]) -> __m256i { _mm256_loadu_si256(from[..32].as_ptr().cast()) }
        fn store(to: &mut [u8], a: __m256i) { _mm256_storeu_si256(to[..32].as_mut_ptr().cast(), a) }
        fn zero() -> __m256i { _mm256_setzero_si256() }
        fn add(a: __m256i, b: __m256i) -> __m256i { _mm256_add_epi8(a, b) }
        fn sub(a: __m256i, b: __m256i) -> __m256i { _mm256_sub_epi8(a, b) }

        fn zigzag(a: __m256i) -> __m256i {
            _mm256_xor_si256(_mm256_add_epi8(a, a), _mm256_cmpgt_epi8(_mm256_setzero_si256(), a))
        }

        fn unzigzag(a: __m256i) -> __m256i {
            let one = _mm256_set1_epi8(1);
            let half = _mm256_and_si256(_mm256_srli_epi16::<1>(a), _mm256_set1_epi8(0x7f));
            _mm256_xor_si256(half, _mm256_cmpeq_epi8(_mm256_and_si256(a, one), one))
        }

        fn slide(a: __m256i, b: __m256i, count: usize) -> __m256i {
            let middle = _mm256_permute2x128_si256::<0x21>(a, b);
            match count {
                2 => _mm256_alignr_epi8::<14>(b, middle),
                4 => _mm256_alignr_epi8::<12>(b, middle),
                8 => _mm256_alignr_epi8::<8>(b, middle),
                _ => middle,
            }
        }

        fn unzip(a: __m256i, b: __m256i) -> [__m256i; 2] {
            let order = _mm_setr_epi8(0, 2, 4, 6, 8, 10, 12, 14, 1, 3, 5, 7, 9, 11, 13, 15);
            let order = _mm256_broadcastsi128_si256(order);
            let (a, b) = (_mm256_shuffle_epi8(a, order), _mm256_shuffle_epi8(b, order));
            [
                _mm256_permute4x64_epi64::<0b11_01_10_00>(_mm256_unpacklo_epi64(a, b)),
                _mm256_permute4x64_epi64::<0b11_01_10_00>(_mm256_unpackhi_epi64(a, b)),
            ]
        }

        fn zip(a: __m256i, b: __m256i) -> [__m256i; 2] {
            let (low, high) = (_mm256_unpacklo_epi8(a, b), _mm256_unpackhi_epi8(a, b));
            [_mm256_permute2x128_si256::<0x20>(low, high), _mm256_permute2x128_si256::<0x31>(low, high)]
        }
    }
}

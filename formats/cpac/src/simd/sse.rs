//! SSE2 and SSE4.1, which differ only in having byte shuffles.

use std::arch::x86_64::*;

use super::Kernel;
use super::vector::{self, Simd};

#[derive(Clone, Copy)]
struct Sse<const SHUFFLES: bool>;

#[target_feature(enable = "sse2")]
pub(super) fn run_sse2(kernel: Kernel, input: &[u8], output: &mut [u8]) {
    vector::run(Sse::<false>, kernel, input, output);
}

#[target_feature(enable = "ssse3,sse4.1")]
pub(super) fn run_sse41(kernel: Kernel, input: &[u8], output: &mut [u8]) {
    vector::run(Sse::<true>, kernel, input, output);
}

impl<const SHUFFLES: bool> Simd for Sse<SHUFFLES> {
    type Vector = __m128i;
    const LANES: usize = 16;

    operations! {
        fn load(from: &[u8]) -> __m128i { _mm_loadu_si128(from[..16].as_ptr().cast()) }
        fn store(to: &mut [u8], a: __m128i) { _mm_storeu_si128(to[..16].as_mut_ptr().cast(), a) }
        fn zero() -> __m128i { _mm_setzero_si128() }
        fn add(a: __m128i, b: __m128i) -> __m128i { _mm_add_epi8(a, b) }
        fn sub(a: __m128i, b: __m128i) -> __m128i { _mm_sub_epi8(a, b) }

        fn zigzag(a: __m128i) -> __m128i {
            _mm_xor_si128(_mm_add_epi8(a, a), _mm_cmpgt_epi8(_mm_setzero_si128(), a))
        }

        fn unzigzag(a: __m128i) -> __m128i {
            let one = _mm_set1_epi8(1);
            let half = _mm_and_si128(_mm_srli_epi16::<1>(a), _mm_set1_epi8(0x7f));
            _mm_xor_si128(half, _mm_cmpeq_epi8(_mm_and_si128(a, one), one))
        }

        fn slide(a: __m128i, b: __m128i, count: usize) -> __m128i {
            match (SHUFFLES, count) {
                (true, 2) => _mm_alignr_epi8::<14>(b, a),
                (true, 4) => _mm_alignr_epi8::<12>(b, a),
                (true, _) => _mm_alignr_epi8::<8>(b, a),
                (false, 2) => _mm_or_si128(_mm_srli_si128::<14>(a), _mm_slli_si128::<2>(b)),
                (false, 4) => _mm_or_si128(_mm_srli_si128::<12>(a), _mm_slli_si128::<4>(b)),
                (false, _) => _mm_or_si128(_mm_srli_si128::<8>(a), _mm_slli_si128::<8>(b)),
            }
        }

        fn unzip(a: __m128i, b: __m128i) -> [__m128i; 2] {
            if SHUFFLES {
                let order = _mm_setr_epi8(0, 2, 4, 6, 8, 10, 12, 14, 1, 3, 5, 7, 9, 11, 13, 15);
                let (a, b) = (_mm_shuffle_epi8(a, order), _mm_shuffle_epi8(b, order));
                [_mm_unpacklo_epi64(a, b), _mm_unpackhi_epi64(a, b)]
            } else {
                let low = _mm_set1_epi16(0xff);
                [
                    _mm_packus_epi16(_mm_and_si128(a, low), _mm_and_si128(b, low)),
                    _mm_packus_epi16(_mm_srli_epi16::<8>(a), _mm_srli_epi16::<8>(b)),
                ]
            }
        }

        fn zip(a: __m128i, b: __m128i) -> [__m128i; 2] {
            [_mm_unpacklo_epi8(a, b), _mm_unpackhi_epi8(a, b)]
        }
    }
}

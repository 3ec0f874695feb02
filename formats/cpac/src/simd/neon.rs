//! NEON, on little-endian AArch64.

use std::arch::aarch64::*;

use super::Kernel;
use super::vector::{self, Simd};

#[derive(Clone, Copy)]
struct Neon;

#[target_feature(enable = "neon")]
pub(super) fn run(kernel: Kernel, input: &[u8], output: &mut [u8]) {
    vector::run(Neon, kernel, input, output);
}

impl Simd for Neon {
    type Vector = uint8x16_t;
    const LANES: usize = 16;

    operations! {
        fn load(from: &[u8]) -> uint8x16_t { vld1q_u8(from[..16].as_ptr()) }
        fn store(to: &mut [u8], a: uint8x16_t) { vst1q_u8(to[..16].as_mut_ptr(), a) }
        fn zero() -> uint8x16_t { vdupq_n_u8(0) }
        fn add(a: uint8x16_t, b: uint8x16_t) -> uint8x16_t { vaddq_u8(a, b) }
        fn sub(a: uint8x16_t, b: uint8x16_t) -> uint8x16_t { vsubq_u8(a, b) }

        fn zigzag(a: uint8x16_t) -> uint8x16_t {
            veorq_u8(vaddq_u8(a, a), vtstq_u8(a, vdupq_n_u8(0x80)))
        }

        fn unzigzag(a: uint8x16_t) -> uint8x16_t {
            veorq_u8(vshrq_n_u8::<1>(a), vtstq_u8(a, vdupq_n_u8(1)))
        }

        fn slide(a: uint8x16_t, b: uint8x16_t, count: usize) -> uint8x16_t {
            match count {
                2 => vextq_u8::<14>(a, b),
                4 => vextq_u8::<12>(a, b),
                _ => vextq_u8::<8>(a, b),
            }
        }

        fn unzip(a: uint8x16_t, b: uint8x16_t) -> [uint8x16_t; 2] { [vuzp1q_u8(a, b), vuzp2q_u8(a, b)] }
        fn zip(a: uint8x16_t, b: uint8x16_t) -> [uint8x16_t; 2] { [vzip1q_u8(a, b), vzip2q_u8(a, b)] }
    }
}

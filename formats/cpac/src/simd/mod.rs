//! The Delta, ZigZag and Transpose kernels, on the best instruction set the CPU has.
//!
//! `scalar` defines what each kernel does. `vector` holds the vector algorithms, once, and
//! each tier's file supplies the few operations they are written in.
#![allow(unsafe_code)]

mod scalar;
mod tier;
#[cfg(any(
    target_arch = "x86_64",
    all(target_arch = "aarch64", target_endian = "little")
))]
#[macro_use]
mod vector;

#[cfg(target_arch = "x86_64")]
mod avx2;
#[cfg(target_arch = "x86_64")]
mod avx512;
#[cfg(all(target_arch = "aarch64", target_endian = "little"))]
mod neon;
#[cfg(target_arch = "x86_64")]
mod sse;

use std::num::NonZeroU16;

use dx_core::Result;

pub use tier::Tier;

/// One direction of a transform that has SIMD code. The output is as long as the input.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub enum Kernel {
    /// Subtracts from each byte the one this many places before it.
    DeltaEncode(NonZeroU16),
    /// Undoes [`Kernel::DeltaEncode`].
    DeltaDecode(NonZeroU16),
    /// Maps the signed bytes 0, -1, 1, -2 ... to 0, 1, 2, 3 ...
    ZigZagEncode,
    /// Undoes [`Kernel::ZigZagEncode`].
    ZigZagDecode,
    /// Splits elements of this width into one plane per byte position.
    TransposeEncode(NonZeroU16),
    /// Undoes [`Kernel::TransposeEncode`].
    TransposeDecode(NonZeroU16),
}

impl Kernel {
    /// Runs the kernel on `tier`. Every tier writes the same bytes.
    ///
    /// ```
    /// use dx_cpac::{Kernel, Tier};
    ///
    /// let mut output = [0; 4];
    /// Kernel::ZigZagEncode.run(Tier::active()?, &[0, 255, 1, 254], &mut output)?;
    /// assert_eq!(output, [0, 1, 2, 3]);
    /// # Ok::<(), dx_core::Error>(())
    /// ```
    ///
    /// # Errors
    /// If the CPU lacks `tier`.
    ///
    /// # Panics
    /// If `input` and `output` differ in length.
    pub fn run(self, tier: Tier, input: &[u8], output: &mut [u8]) -> Result<()> {
        assert_eq!(input.len(), output.len(), "a kernel keeps the length");
        match tier.require()? {
            // SAFETY: `require` has just found this tier's features on the CPU.
            #[cfg(target_arch = "x86_64")]
            Tier::Avx512 => unsafe { avx512::run(self, input, output) },
            // SAFETY: as above.
            #[cfg(target_arch = "x86_64")]
            Tier::Avx2 => unsafe { avx2::run(self, input, output) },
            // SAFETY: as above.
            #[cfg(target_arch = "x86_64")]
            Tier::Sse41 => unsafe { sse::run_sse41(self, input, output) },
            // SAFETY: as above.
            #[cfg(target_arch = "x86_64")]
            Tier::Sse2 => unsafe { sse::run_sse2(self, input, output) },
            // SAFETY: as above.
            #[cfg(all(target_arch = "aarch64", target_endian = "little"))]
            Tier::Neon => unsafe { neon::run(self, input, output) },
            _ => scalar::run(self, input, output),
        }
        Ok(())
    }

    /// Runs the kernel on the active tier, into a new buffer.
    pub(crate) fn to_vec(self, input: &[u8]) -> Result<Vec<u8>> {
        let mut output = crate::memory::zeroed(input.len())?;
        self.run(Tier::active()?, input, &mut output)?;
        Ok(output)
    }
}

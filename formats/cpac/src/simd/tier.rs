//! CPU detection and the `DX_SIMD` override.

use std::fmt;
use std::str::FromStr;
use std::sync::LazyLock;

use dx_core::{Error, Result};

/// An instruction set that the kernels are written for.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub enum Tier {
    /// AVX-512 with the BW and VBMI extensions (Ice Lake, Zen 4 and later).
    Avx512,
    /// AVX2.
    Avx2,
    /// SSE4.1, which includes SSSE3.
    Sse41,
    /// SSE2, which every x86-64 CPU has.
    Sse2,
    /// NEON, on AArch64.
    Neon,
    /// Plain code for any CPU, against which the other tiers are tested.
    Scalar,
}

impl Tier {
    /// Every tier, best first.
    pub const ALL: &[Tier] = &[
        Tier::Avx512,
        Tier::Avx2,
        Tier::Sse41,
        Tier::Sse2,
        Tier::Neon,
        Tier::Scalar,
    ];

    /// The tier's name, as `DX_SIMD` takes it.
    pub fn name(self) -> &'static str {
        match self {
            Tier::Avx512 => "avx512",
            Tier::Avx2 => "avx2",
            Tier::Sse41 => "sse4.1",
            Tier::Sse2 => "sse2",
            Tier::Neon => "neon",
            Tier::Scalar => "scalar",
        }
    }

    /// The tiers this CPU can run, best first.
    pub fn supported() -> impl Iterator<Item = Tier> {
        Tier::ALL.iter().copied().filter(|tier| tier.is_supported())
    }

    /// The tier in use: the one `DX_SIMD` names, or else the best this CPU has.
    ///
    /// # Errors
    /// If `DX_SIMD` names no tier, or one that the CPU lacks.
    pub fn active() -> Result<Tier> {
        static FORCED: LazyLock<String> = LazyLock::new(|| {
            let value = std::env::var_os("DX_SIMD").unwrap_or_default();
            value.to_string_lossy().trim().to_owned()
        });
        if FORCED.is_empty() {
            return Ok(Tier::supported().next().unwrap_or(Tier::Scalar));
        }
        FORCED.parse::<Tier>()?.require()
    }

    pub(super) fn require(self) -> Result<Tier> {
        if self.is_supported() {
            return Ok(self);
        }
        Err(Error::unusable(format!("this CPU lacks the SIMD tier {self}")).with_hint(advice()))
    }

    fn is_supported(self) -> bool {
        match self {
            #[cfg(target_arch = "x86_64")]
            Tier::Avx512 => {
                is_x86_feature_detected!("avx512f")
                    && is_x86_feature_detected!("avx512bw")
                    && is_x86_feature_detected!("avx512vbmi")
            }
            #[cfg(target_arch = "x86_64")]
            Tier::Avx2 => is_x86_feature_detected!("avx2"),
            #[cfg(target_arch = "x86_64")]
            Tier::Sse41 => is_x86_feature_detected!("ssse3") && is_x86_feature_detected!("sse4.1"),
            #[cfg(target_arch = "x86_64")]
            Tier::Sse2 => is_x86_feature_detected!("sse2"),
            #[cfg(all(target_arch = "aarch64", target_endian = "little"))]
            Tier::Neon => std::arch::is_aarch64_feature_detected!("neon"),
            other => other == Tier::Scalar,
        }
    }
}

fn advice() -> String {
    let names: Vec<_> = Tier::supported().map(Tier::name).collect();
    format!("unset DX_SIMD, or set it to one of {}", names.join(", "))
}

impl fmt::Display for Tier {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.pad(self.name())
    }
}

impl FromStr for Tier {
    type Err = Error;

    /// Ignores case and punctuation, so `AVX-512` and `sse41` are understood.
    fn from_str(text: &str) -> Result<Tier> {
        let plain = |name: &str| name.replace(['-', '_', '.'], "").to_ascii_lowercase();
        let found = Tier::ALL
            .iter()
            .find(|tier| plain(tier.name()) == plain(text));
        found.copied().ok_or_else(|| {
            Error::unusable(format!("{text:?} is not a SIMD tier")).with_hint(advice())
        })
    }
}

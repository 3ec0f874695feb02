//! The twelve compressors that turn a block into a payload.

mod brotli;
mod codec;
mod dictionary;
mod gzip;
mod lz;
#[cfg(feature = "lzham")]
mod lzham;
mod pump;
mod xz;
pub(crate) mod zstd;

use std::fmt;
use std::ops::RangeInclusive;
use std::str::FromStr;

use dx_core::{Error, Refusal, Result};

pub(crate) use codec::{Compressor, Decompressor};
pub use dictionary::Dictionary;

/// Takes decoded data piece by piece.
pub(crate) type Emit<'a> = dyn FnMut(&[u8]) -> Result<()> + 'a;

/// A compressor, with the id that a CP frame stores for it.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Hash)]
#[non_exhaustive]
pub enum Backend {
    /// No compression.
    Raw = 0x00,
    /// Zstandard frames.
    #[default]
    Zstd = 0x01,
    /// A Brotli stream.
    Brotli = 0x02,
    /// A gzip member, written by libdeflate.
    Gzip = 0x03,
    /// An xz stream, the same as [`Backend::Xz`] writes.
    Lzma = 0x04,
    /// An xz stream.
    Xz = 0x05,
    /// An LZ4 block after its size.
    Lz4 = 0x06,
    /// A raw Snappy block.
    Snappy = 0x07,
    /// An LZHAM stream. It needs the feature `lzham`.
    Lzham = 0x08,
    /// A Lizard block.
    Lizard = 0x09,
    /// A gzip member, written by zlib-rs, the Rust port of zlib-ng.
    ZlibNg = 0x0a,
    /// Zstandard frames: the specification delegates OpenZL to zstd.
    OpenZl = 0x0b,
}

impl Backend {
    /// Every back end, in the order of their ids.
    pub const ALL: &[Self] = &[
        Self::Raw,
        Self::Zstd,
        Self::Brotli,
        Self::Gzip,
        Self::Lzma,
        Self::Xz,
        Self::Lz4,
        Self::Snappy,
        Self::Lzham,
        Self::Lizard,
        Self::ZlibNg,
        Self::OpenZl,
    ];

    /// The id in a CP frame.
    pub const fn id(self) -> u8 {
        self as u8
    }

    pub(crate) fn from_id(id: u8) -> Result<Self> {
        Self::ALL.get(usize::from(id)).copied().ok_or_else(|| {
            Refusal::UnsupportedCodec.because(format!("there is no back end with id {id:#04x}"))
        })
    }

    /// The name that users type.
    pub const fn name(self) -> &'static str {
        match self {
            Self::Raw => "raw",
            Self::Zstd => "zstd",
            Self::Brotli => "brotli",
            Self::Gzip => "gzip",
            Self::Lzma => "lzma",
            Self::Xz => "xz",
            Self::Lz4 => "lz4",
            Self::Snappy => "snappy",
            Self::Lzham => "lzham",
            Self::Lizard => "lizard",
            Self::ZlibNg => "zlib-ng",
            Self::OpenZl => "openzl",
        }
    }

    /// The levels that it takes, if it has any.
    pub const fn levels(self) -> Option<RangeInclusive<u8>> {
        Some(match self {
            Self::Raw | Self::Lz4 | Self::Snappy => return None,
            Self::Zstd => 1..=22,
            Self::Brotli => 0..=11,
            Self::Gzip | Self::Lzma | Self::Xz => 0..=9,
            Self::Lzham => 0..=4,
            Self::Lizard => 10..=49,
            Self::ZlibNg => 1..=9,
            Self::OpenZl => 1..=19,
        })
    }

    /// The level used when none is given, if it has levels.
    pub const fn default_level(self) -> Option<u8> {
        Some(match self {
            Self::Raw | Self::Lz4 | Self::Snappy => return None,
            Self::Zstd | Self::OpenZl => 3,
            Self::Brotli => 11,
            Self::Gzip | Self::Lzma | Self::Xz | Self::ZlibNg => 6,
            Self::Lzham => 2,
            Self::Lizard => dx_lizard::Level::DEFAULT.get(),
        })
    }

    /// Whether its payloads carry a checksum of their own.
    pub const fn has_checksum(self) -> bool {
        !matches!(
            self,
            Self::Raw | Self::Brotli | Self::Lz4 | Self::Snappy | Self::Lizard
        )
    }

    /// Whether this build has it. Only LZHAM can be missing.
    pub const fn is_available(self) -> bool {
        !matches!(self, Self::Lzham) || cfg!(feature = "lzham")
    }

    pub(crate) const fn is_zstd(self) -> bool {
        matches!(self, Self::Zstd | Self::OpenZl)
    }

    /// An error about a payload that this back end cannot have written.
    #[cold]
    fn damaged(self, cause: impl fmt::Display) -> Error {
        Refusal::HashMismatch.because(format!("the {self} payload is damaged: {cause}"))
    }

    #[cold]
    fn too_long(self) -> Error {
        self.damaged("it holds more data than the frame declares")
    }

    #[cold]
    fn failed(self, cause: impl fmt::Display) -> Error {
        Error::unusable(format!("{self} cannot compress: {cause}"))
    }
}

impl fmt::Display for Backend {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.pad(self.name())
    }
}

impl FromStr for Backend {
    type Err = Error;

    fn from_str(name: &str) -> Result<Self> {
        let found = Self::ALL.iter().find(|backend| backend.name() == name);
        found.copied().ok_or_else(|| {
            let names: Vec<_> = Self::ALL.iter().map(|backend| backend.name()).collect();
            Error::unusable(format!("there is no back end {name:?}"))
                .with_hint(format!("choose one of {}", names.join(", ")))
        })
    }
}

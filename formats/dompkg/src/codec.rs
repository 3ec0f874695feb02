//! Chunk compression, and the policy that keeps zstd off unless it is asked for.

use dx_core::{Error, Level, Refusal, Remedy, Result};
use libdeflater::CompressionLvl;

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Codec {
    Deflate,
    Zstd,
}

impl Codec {
    pub fn name(self) -> &'static str {
        match self {
            Self::Deflate => "deflate",
            Self::Zstd => "zstd",
        }
    }

    /// The codec that a manifest names, if the policy allows it.
    pub fn admit(name: &str, allow_zstd: bool) -> Result<Self> {
        match name {
            "deflate" => Ok(Self::Deflate),
            "zstd" if allow_zstd => Ok(Self::Zstd),
            "zstd" => Err(Refusal::UnsupportedCodec
                .because("the package is compressed with zstd, which dompkg leaves off by default")
                .with_remedy(Remedy::AllowOptionalCodec, "to read it, allow that codec")),
            _ => Err(Refusal::UnsupportedCodec.because(format!(
                "the package is compressed with {name:?}; only deflate and zstd are known"
            ))),
        }
    }
}

pub enum Compressor {
    Deflate(libdeflater::Compressor),
    Zstd(zstd::bulk::Compressor<'static>, i32),
}

impl Compressor {
    pub fn new(codec: Codec, level: Level) -> Self {
        let (deflate_level, zstd_level) = match level {
            Level::Fast => (CompressionLvl::fastest(), 1),
            Level::Default => (CompressionLvl::default(), 3),
            Level::Max => (CompressionLvl::best(), 19),
        };
        match codec {
            Codec::Deflate => Self::Deflate(libdeflater::Compressor::new(deflate_level)),
            Codec::Zstd => Self::Zstd(Default::default(), zstd_level),
        }
    }

    /// Appends the compressed form of `raw` to `out`, and returns its length.
    pub fn append(&mut self, raw: &[u8], out: &mut Vec<u8>) -> Result<usize> {
        let start = out.len();
        let len = match self {
            Self::Deflate(compressor) => {
                out.resize(start + compressor.deflate_compress_bound(raw.len()), 0);
                (compressor.deflate_compress(raw, &mut out[start..]))
                    .map_err(|error| Error::unusable(format!("cannot compress: {error}")))?
            }
            Self::Zstd(compressor, level) => {
                out.resize(start + zstd::zstd_safe::compress_bound(raw.len()), 0);
                compressor.set_compression_level(*level)?;
                compressor.compress_to_buffer(raw, &mut out[start..])?
            }
        };
        out.truncate(start + len);
        Ok(len)
    }
}

pub enum Decompressor {
    Deflate(libdeflater::Decompressor),
    Zstd(zstd::bulk::Decompressor<'static>),
}

impl Decompressor {
    pub fn new(codec: Codec) -> Self {
        match codec {
            Codec::Deflate => Self::Deflate(libdeflater::Decompressor::new()),
            Codec::Zstd => Self::Zstd(Default::default()),
        }
    }

    /// Whether `compressed` decodes to exactly the length of `raw`, which it then fills.
    pub fn fill(&mut self, compressed: &[u8], raw: &mut [u8]) -> bool {
        let len = match self {
            Self::Deflate(decompressor) => decompressor.deflate_decompress(compressed, raw).ok(),
            Self::Zstd(decompressor) => decompressor.decompress_to_buffer(compressed, raw).ok(),
        };
        len == Some(raw.len())
    }
}

//! From a back end to its code, with the state that one thread keeps between blocks.

use dx_core::Result;

#[cfg(feature = "lzham")]
use super::lzham;
use super::{Backend, Dictionary, Emit, brotli, gzip, lz, xz, zstd};
use crate::memory;

/// Compresses blocks with one back end and level.
pub(crate) struct Compressor<'a> {
    backend: Backend,
    level: u8,
    zstd: zstd::Encoder<'a>,
}

impl<'a> Compressor<'a> {
    /// `level` must be one of the back end's, or anything if it has none.
    pub(crate) fn new(backend: Backend, level: u8, dictionary: Option<&'a Dictionary>) -> Self {
        Self {
            backend,
            level,
            zstd: zstd::Encoder::new(level, dictionary),
        }
    }

    /// `seams` are the ascending offsets at which one kind of data gives way to another.
    pub(crate) fn compress(&mut self, data: &[u8], seams: &[usize]) -> Result<Vec<u8>> {
        match self.backend {
            Backend::Raw => Ok(data.to_vec()),
            Backend::Zstd | Backend::OpenZl => self.zstd.compress(data, seams),
            Backend::Brotli => brotli::compress(data, self.level),
            Backend::Gzip => gzip::compress_with_libdeflate(data, self.level),
            Backend::ZlibNg => gzip::compress_with_zlib_rs(data, self.level),
            Backend::Lzma | Backend::Xz => xz::compress(data, self.level),
            Backend::Lz4 => Ok(lz::compress_lz4(data)),
            Backend::Snappy => lz::compress_snappy(data),
            Backend::Lizard => lz::compress_lizard(data, self.level),
            Backend::Lzham => lzham::compress(data, self.level),
        }
    }
}

/// Decodes payloads of any back end.
pub(crate) struct Decompressor<'a> {
    zstd: zstd::Decoder<'a>,
}

impl<'a> Decompressor<'a> {
    pub(crate) fn new(dictionary: Option<&'a Dictionary>) -> Self {
        Self {
            zstd: zstd::Decoder::new(dictionary),
        }
    }

    /// Whether [`stream`](Self::stream) works in little memory for `backend`.
    pub(crate) fn streams(backend: Backend) -> bool {
        !matches!(
            backend,
            Backend::Lz4 | Backend::Snappy | Backend::Lizard | Backend::Lzham
        )
    }

    /// Decodes a payload that holds `max_len` bytes at most.
    pub(crate) fn decompress(
        &mut self,
        backend: Backend,
        payload: &[u8],
        max_len: usize,
    ) -> Result<Vec<u8>> {
        match backend {
            Backend::Lz4 => lz::decompress_lz4(payload, max_len),
            Backend::Snappy => lz::decompress_snappy(payload, max_len),
            Backend::Lizard => lz::decompress_lizard(payload, max_len),
            Backend::Lzham => lzham::decompress(payload, max_len),
            _ => {
                if backend.is_zstd()
                    && let Some(data) = self.zstd.decompress_sized(payload, max_len)?
                {
                    return Ok(data);
                }
                let mut data = Vec::new();
                self.stream(backend, payload, max_len, &mut |piece| {
                    data.try_reserve(piece.len()).map_err(memory::exhausted)?;
                    data.extend_from_slice(piece);
                    Ok(())
                })?;
                Ok(data)
            }
        }
    }

    /// As [`decompress`](Self::decompress), piece by piece. A checksum is known to hold only at the end.
    pub(crate) fn stream(
        &mut self,
        backend: Backend,
        payload: &[u8],
        max_len: usize,
        emit: &mut Emit<'_>,
    ) -> Result<()> {
        let mut room = max_len;
        let mut capped = |piece: &[u8]| {
            room = room
                .checked_sub(piece.len())
                .ok_or_else(|| backend.too_long())?;
            emit(piece)
        };
        match backend {
            Backend::Raw => capped(payload),
            Backend::Zstd | Backend::OpenZl => self.zstd.stream(payload, &mut capped),
            Backend::Brotli => brotli::stream(payload, &mut capped),
            Backend::Gzip | Backend::ZlibNg => gzip::stream(payload, &mut capped),
            Backend::Lzma | Backend::Xz => xz::stream(payload, &mut capped),
            Backend::Lz4 | Backend::Snappy | Backend::Lizard | Backend::Lzham => {
                capped(&self.decompress(backend, payload, max_len)?)
            }
        }
    }
}

/// What a build without the codec answers.
#[cfg(not(feature = "lzham"))]
mod lzham {
    use dx_core::{Error, Refusal, Remedy, Result};

    const MISSING: &str = "this build lacks the LZHAM back end";
    const HINT: &str = "it needs cmake, a C++ compiler and the cargo feature `lzham`";

    pub(super) fn compress(_: &[u8], _: u8) -> Result<Vec<u8>> {
        Err(Error::unusable(MISSING).with_remedy(Remedy::EnableFeature("lzham"), HINT))
    }

    pub(super) fn decompress(_: &[u8], _: usize) -> Result<Vec<u8>> {
        Err(Refusal::UnsupportedCodec
            .because(MISSING)
            .with_remedy(Remedy::EnableFeature("lzham"), HINT))
    }
}

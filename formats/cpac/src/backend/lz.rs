//! LZ4, Snappy and Lizard: bare blocks without a checksum, decoded whole.

use dx_core::Result;

use super::Backend;
use crate::memory::zeroed;

/// One length byte adds at most 255 bytes to an LZ4 match.
const LZ4_MAX_RATIO: usize = 255;
/// Three bytes of Snappy copy at most 64.
const SNAPPY_MAX_RATIO: usize = 22;

pub(super) fn compress_lz4(data: &[u8]) -> Vec<u8> {
    lz4_flex::block::compress_prepend_size(data)
}

pub(super) fn decompress_lz4(payload: &[u8], max_len: usize) -> Result<Vec<u8>> {
    let damaged = |error| Backend::Lz4.damaged(error);
    let (len, block) = lz4_flex::block::uncompressed_size(payload).map_err(damaged)?;
    let possible = block.len().saturating_mul(LZ4_MAX_RATIO);
    let mut data = buffer_for(Backend::Lz4, len, possible, max_len)?;
    if lz4_flex::block::decompress_into(block, &mut data).map_err(damaged)? != len {
        return Err(Backend::Lz4.damaged("it is cut short"));
    }
    Ok(data)
}

pub(super) fn compress_snappy(data: &[u8]) -> Result<Vec<u8>> {
    snap::raw::Encoder::new()
        .compress_vec(data)
        .map_err(|error| Backend::Snappy.failed(error))
}

pub(super) fn decompress_snappy(payload: &[u8], max_len: usize) -> Result<Vec<u8>> {
    let damaged = |error| Backend::Snappy.damaged(error);
    let len = snap::raw::decompress_len(payload).map_err(damaged)?;
    let possible = payload.len().saturating_mul(SNAPPY_MAX_RATIO);
    let mut data = buffer_for(Backend::Snappy, len, possible, max_len)?;
    snap::raw::Decoder::new()
        .decompress(payload, &mut data)
        .map_err(damaged)?;
    Ok(data)
}

pub(super) fn compress_lizard(data: &[u8], level: u8) -> Result<Vec<u8>> {
    let level = level
        .try_into()
        .map_err(|error: dx_lizard::Error| Backend::Lizard.failed(error))?;
    Ok(dx_lizard::compress(data, level))
}

pub(super) fn decompress_lizard(payload: &[u8], max_len: usize) -> Result<Vec<u8>> {
    dx_lizard::decompress(payload, max_len).map_err(|error| Backend::Lizard.damaged(error))
}

/// A buffer for a declared length, once both the frame and the payload's own size allow it.
fn buffer_for(backend: Backend, len: usize, possible: usize, max_len: usize) -> Result<Vec<u8>> {
    if len > max_len {
        return Err(backend.too_long());
    }
    if len > possible {
        return Err(backend.damaged("it is too short for the size that it declares"));
    }
    zeroed(len)
}

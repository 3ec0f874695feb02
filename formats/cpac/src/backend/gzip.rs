//! Gzip members (RFC 1952), from two encoders.
//!
//! Both are called directly, on a whole block with room to spare: through flate2 the bytes would
//! depend on other crates' features, and through a stream on buffer sizes.

use dx_core::Result;
use libdeflater::{CompressionLvl, Compressor};
use zlib_rs::{DeflateConfig, Inflate, InflateFlush, ReturnCode, Status};

use super::pump::{Advance, pump};
use super::{Backend, Emit};

/// zlib's way to ask for a 32 KiB window in a gzip wrapper.
const GZIP_WINDOW_BITS: u8 = 16 + 15;
const GZIP_WRAPPER_LEN: usize = 18;
const OS_OFFSET: usize = 9;
const OS_UNKNOWN: u8 = 0xff;

pub(super) fn compress_with_libdeflate(data: &[u8], level: u8) -> Result<Vec<u8>> {
    let level = CompressionLvl::new(level.into())
        .map_err(|_| Backend::Gzip.failed("the level is out of range"))?;
    let mut compressor = Compressor::new(level);
    let mut payload = vec![0; compressor.gzip_compress_bound(data.len())];
    let len = compressor
        .gzip_compress(data, &mut payload)
        .map_err(|error| Backend::Gzip.failed(error))?;
    payload.truncate(len);
    Ok(payload)
}

pub(super) fn compress_with_zlib_rs(data: &[u8], level: u8) -> Result<Vec<u8>> {
    let config = DeflateConfig {
        window_bits: GZIP_WINDOW_BITS.into(),
        ..DeflateConfig::new(level.into())
    };
    let mut payload = vec![0; zlib_rs::compress_bound(data.len()) + GZIP_WRAPPER_LEN];
    let len = match zlib_rs::compress_slice(&mut payload, data, config) {
        (written, ReturnCode::Ok) => written.len(),
        (_, code) => return Err(Backend::ZlibNg.failed(format_args!("{code:?}"))),
    };
    payload.truncate(len);
    // zlib names the platform that it was built for.
    payload[OS_OFFSET] = OS_UNKNOWN;
    Ok(payload)
}

pub(super) fn stream(payload: &[u8], emit: &mut Emit<'_>) -> Result<()> {
    let mut inflate = Inflate::new(true, GZIP_WINDOW_BITS);
    pump(Backend::Gzip, payload, emit, |input, output| {
        let (read, written) = (inflate.total_in(), inflate.total_out());
        let status = inflate
            .decompress(input, output, InflateFlush::NoFlush)
            .map_err(|error| {
                Backend::Gzip.damaged(inflate.error_message().unwrap_or(error.as_str()))
            })?;
        Ok(Advance {
            consumed: (inflate.total_in() - read) as usize,
            produced: (inflate.total_out() - written) as usize,
            ended: status == Status::StreamEnd,
        })
    })
}

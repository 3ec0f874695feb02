//! Brotli streams (RFC 7932).

use brotli::enc::{BrotliEncoderParams, StandardAlloc};
use brotli::{BrotliDecompressStream, BrotliResult, BrotliState};
use dx_core::Result;

use super::pump::{Advance, pump};
use super::{Backend, Emit};

/// The window is 16 bytes short of its power of two.
const WINDOW_GAP: usize = 16;

pub(super) fn compress(mut data: &[u8], level: u8) -> Result<Vec<u8>> {
    let window_log = (data.len() + WINDOW_GAP).next_power_of_two().ilog2();
    let params = BrotliEncoderParams {
        quality: level.into(),
        lgwin: window_log.clamp(16, 24) as i32,
        size_hint: data.len(),
        ..BrotliEncoderParams::default()
    };
    let mut payload = Vec::new();
    brotli::BrotliCompress(&mut data, &mut payload, &params)
        .map_err(|error| Backend::Brotli.failed(error))?;
    Ok(payload)
}

pub(super) fn stream(payload: &[u8], emit: &mut Emit<'_>) -> Result<()> {
    // Strict, because the large-window extension lets a few bytes ask for a gigabyte.
    let alloc = StandardAlloc::default();
    let mut state = BrotliState::new_strict(alloc, alloc, alloc);
    let mut total_out = 0;
    pump(Backend::Brotli, payload, emit, |input, output| {
        let (mut consumed, mut produced) = (0, 0);
        let result = BrotliDecompressStream(
            &mut input.len(),
            &mut consumed,
            input,
            &mut output.len(),
            &mut produced,
            output,
            &mut total_out,
            &mut state,
        );
        if matches!(result, BrotliResult::ResultFailure) {
            return Err(Backend::Brotli.damaged("it is not a valid stream"));
        }
        Ok(Advance {
            consumed,
            produced,
            ended: matches!(result, BrotliResult::ResultSuccess),
        })
    })
}

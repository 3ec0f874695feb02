//! The framing of every self-framed step: segments, each either modelled or stored.
//!
//! Storing is what makes a step reversible on bytes it cannot model, and the segment size
//! bounds the memory that any model needs.

use dx_core::{Cursor, Result};

use super::malformed;
use super::wire::{Fields, Output, Writer, cursor};
use crate::memory;

const SEGMENT: usize = 16 << 20;

/// The most that `len` bytes can grow to.
pub(super) fn max_encoded_len(len: usize) -> usize {
    len.saturating_add(len / 4)
        .saturating_add(len.div_ceil(SEGMENT) * 64)
}

/// `model` returns `None` to step aside.
pub(super) fn encode(input: &[u8], model: impl Fn(&[u8]) -> Option<Writer>) -> Writer {
    const LONGEST_HEADER: usize = 4;
    let mut out = Writer::default();
    for segment in input.chunks(SEGMENT) {
        let fits =
            |body: &Writer| LONGEST_HEADER + body.bytes.len() <= max_encoded_len(segment.len());
        let body = model(segment).filter(fits);
        out.size(segment.len() << 1 | usize::from(body.is_some()));
        match body {
            Some(body) => out.append(&body),
            None => out.bytes.extend_from_slice(segment),
        }
    }
    out
}

pub(super) fn decode(
    input: &[u8],
    max_len: usize,
    model: impl Fn(&mut Cursor, &mut Output) -> Result<()>,
) -> Result<Vec<u8>> {
    let mut input = cursor(input);
    let mut restored = Vec::new();
    while !input.is_empty() {
        let header = input.size(SEGMENT << 1 | 1)?;
        let len = header >> 1;
        if len == 0 || !restored.len().is_multiple_of(SEGMENT) {
            return Err(malformed("bytes follow the last segment"));
        }
        if len > max_len - restored.len() {
            return Err(super::too_large(max_len));
        }
        let segment = match header & 1 {
            0 => memory::copy(input.take(len as u64)?)?,
            _ => Output::filled(len, |output| model(&mut input, output))?,
        };
        if restored.is_empty() {
            restored = segment;
        } else {
            restored.try_reserve_exact(len).map_err(memory::exhausted)?;
            restored.extend(segment);
        }
    }
    Ok(restored)
}

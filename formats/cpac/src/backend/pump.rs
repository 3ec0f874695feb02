//! The loop that drives every streaming decoder.

use dx_core::Result;

use super::{Backend, Emit};

/// What one call to a decoder did.
pub(super) struct Advance {
    pub(super) consumed: usize,
    pub(super) produced: usize,
    pub(super) ended: bool,
}

const BUFFER_LEN: usize = 128 << 10;

/// Calls `decode` with what is left of `payload` until its stream ends, which must be at the last byte.
pub(super) fn pump(
    backend: Backend,
    mut payload: &[u8],
    emit: &mut Emit<'_>,
    mut decode: impl FnMut(&[u8], &mut [u8]) -> Result<Advance>,
) -> Result<()> {
    let mut buffer = vec![0; BUFFER_LEN];
    loop {
        let advance = decode(payload, &mut buffer)?;
        payload = &payload[advance.consumed..];
        emit(&buffer[..advance.produced])?;
        match (advance.ended, advance.consumed + advance.produced) {
            (true, _) if payload.is_empty() => return Ok(()),
            (true, _) => return Err(backend.damaged("bytes follow its end")),
            (false, 0) => return Err(backend.damaged("it is cut short")),
            (false, _) => {}
        }
    }
}

//! Guesses at compressed size, for choices that a transform makes on its own.
//!
//! The guesses decide output bytes, so they come from a pinned codec and never from floats.

use std::cell::RefCell;

use zstd::zstd_safe::{CCtx, compress_bound};

const LEVEL: i32 = 1;
/// Nothing shorter compresses.
const SHORTEST: usize = 16;
/// The part of a zstd frame that a stream inside a larger frame does not pay for.
const FRAME_HEADER: usize = 6;

thread_local! {
    static CONTEXT: RefCell<CCtx<'static>> = RefCell::new(CCtx::create());
}

/// About how many bytes a back end will make of `bytes`.
pub(crate) fn compressed_len(bytes: &[u8]) -> usize {
    if bytes.len() < SHORTEST {
        return bytes.len();
    }
    let mut scratch = Vec::with_capacity(compress_bound(bytes.len()));
    let len = CONTEXT.with_borrow_mut(|context| context.compress(&mut scratch, bytes, LEVEL));
    len.map_or(bytes.len(), |len| len - FRAME_HEADER)
}

/// The same, for a back end that starts afresh at each seam.
pub(crate) fn pieces_len(bytes: &[u8], seams: &[usize]) -> usize {
    let starts = [0].into_iter().chain(seams.iter().copied());
    let ends = seams.iter().copied().chain([bytes.len()]);
    starts
        .zip(ends)
        .map(|(start, end)| compressed_len(&bytes[start..end]))
        .sum()
}

/// At most `len` items from the middle of `items`, starting at a multiple of `alignment`.
pub(crate) fn middle<T>(items: &[T], len: usize, alignment: usize) -> &[T] {
    let start = items.len().saturating_sub(len) / 2 / alignment * alignment;
    &items[start..items.len().min(start + len)]
}

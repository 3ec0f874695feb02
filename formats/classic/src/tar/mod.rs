//! Tar archives, compressed or not.

mod archive;
mod fields;
mod input;
mod layout;
mod members;
mod pax;
mod pipe;
mod sparse;
mod walk;
mod write;

use std::ops::Range;

use dx_core::{Error, Refusal};

pub(crate) use archive::open;
pub(crate) use members::starts_with_header;
pub(crate) use pipe::stream;
pub(crate) use walk::scratch;
pub(crate) use write::{write_gzip, write_xz, write_zstd};

/// Headers have this size, and content is padded to a multiple of it.
pub(crate) const BLOCK: usize = 512;

pub(crate) const MAGIC: Range<usize> = 257..265;
const PREFIX: Range<usize> = 345..500;

/// The largest size or time that eleven octal digits hold.
const MAX_NUMBER: u64 = (1 << 33) - 1;

fn padding(len: u64) -> u64 {
    len.wrapping_neg() % BLOCK as u64
}

fn ambiguous(fault: &str) -> Error {
    Refusal::SchemaInvalid.because(format!("{fault}, which tar readers disagree on"))
}

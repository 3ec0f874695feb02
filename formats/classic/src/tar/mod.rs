//! Tar archives inside gzip or Zstandard.

mod archive;
mod decoder;
mod input;
mod layout;
mod members;
mod pax;
mod pipe;
mod sparse;
mod walk;
mod write;

pub(crate) use archive::open;
pub(crate) use decoder::Compression;
pub(crate) use pipe::stream;
pub(crate) use write::{write_gzip, write_zstd};

/// Headers have this size, and content is padded to a multiple of it.
const BLOCK: usize = 512;

fn padding(len: u64) -> u64 {
    len.wrapping_neg() % BLOCK as u64
}

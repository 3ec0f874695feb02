//! The compression around a tar or a single file.

mod codec;
mod decoder;
mod kind;
mod read_ahead;
pub(crate) mod xz;

pub(crate) use decoder::{Decoder, cut_short};
pub(crate) use kind::Compression;
pub(crate) use read_ahead::ReadAhead;

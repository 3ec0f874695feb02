//! Encoder and decoder for Lizard compressed blocks.
//!
//! Lizard is an LZ77 codec built for fast decoding. Its forty [`Level`]s cover four modes: two
//! token formats, each with and without Huffman coding. This crate speaks the block format, not
//! the frame format. A block has no magic, size or checksum, so its container must supply them.
//!
//! ```
//! use dx_lizard::{Level, compress, decompress};
//!
//! let text = "a rose is a rose is a rose, ".repeat(100);
//! let block = compress(text.as_bytes(), Level::MAX);
//! assert!(block.len() < 100);
//! assert_eq!(decompress(&block, text.len())?, text.as_bytes());
//! # Ok::<(), dx_lizard::Error>(())
//! ```

mod decode;
mod encode;
mod error;
mod huffman;
mod level;
mod wire;

pub use decode::decompress;
pub use encode::compress;
pub use error::Error;
pub use level::Level;

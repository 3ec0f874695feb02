//! The manifest's tables as they are stored, before ids are resolved.

mod decode;
mod encode;

use std::ops::Range;

use dx_core::{Entry, EntryPath, Metadata, Sha256};

use crate::block::Block;
pub use decode::decode;
pub use encode::{Config, encode};

const MAGIC: &[u8; 4] = b"MFv2";
const VERSION: u8 = 1;
/// The bit of the record's flag byte that says the body is a zstd frame.
const COMPRESSED: u8 = 1;

const TYPE_FILE: u8 = 0;
/// Our addition. `arcx` extracts such an entry as a file that holds the target.
const TYPE_SYMLINK: u8 = 1;

/// Starts our records after the block table, where `arcx` stops reading.
const EXTENSIONS_MAGIC: &[u8; 4] = b"DXv1";
const EXTENSION_METADATA: u64 = 1;
const EXTENSION_DIRECTORY: u64 = 2;

#[derive(Default)]
pub struct Manifest {
    pub files: Vec<File>,
    /// The chunk ids of all files, end to end.
    pub chunk_ids: Vec<u64>,
    /// In rising order of id.
    pub chunks: Vec<Chunk>,
    /// In rising order of id and of offset.
    pub blocks: Vec<Block>,
    pub empty_directories: Vec<EntryPath>,
    pub metadata: Metadata,
}

pub struct File {
    pub entry: Entry,
    pub sha256: Sha256,
    /// Its part of [`Manifest::chunk_ids`].
    pub chunks: Range<usize>,
}

pub struct Chunk {
    pub id: u64,
    /// An offset in the block, except that `arcx` gives a chunk that fills its block the offset
    /// in the file.
    pub offset: u64,
    pub size: u64,
    pub block_id: u64,
}

//! The chunk table. The file sizes fix everything in it but compressed sizes and hashes.

use dx_core::{Cursor, Entry, Refusal, Result, Sha256};
use serde::Serialize;

pub const CHUNK_SIZE: u64 = 1 << 20;
pub const RECORD_LEN: usize = 64;

/// Which bytes of which file a chunk holds.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize)]
pub struct Place {
    pub file_index: u32,
    pub chunk_index: u32,
    pub raw_offset: u64,
    pub raw_size: u32,
}

/// The chunks that `files` must have, in order. An empty file has none.
pub fn places(files: &[Entry]) -> impl Iterator<Item = Place> {
    files.iter().zip(0..).flat_map(|(file, file_index)| {
        let offsets = (0..file.size).step_by(CHUNK_SIZE as usize);
        offsets
            .zip(0..)
            .map(move |(raw_offset, chunk_index)| Place {
                file_index,
                chunk_index,
                raw_offset,
                raw_size: CHUNK_SIZE.min(file.size - raw_offset) as u32,
            })
    })
}

#[derive(Clone, Copy, Debug, Serialize)]
pub struct Chunk {
    #[serde(flatten)]
    pub place: Place,
    pub compressed_size: u32,
    /// From the start of the payload.
    pub payload_offset: u64,
    pub raw_sha256: Sha256,
}

impl Chunk {
    pub fn append_to(&self, table: &mut Vec<u8>) {
        table.extend(self.place.file_index.to_le_bytes());
        table.extend(self.place.chunk_index.to_le_bytes());
        table.extend(self.place.raw_offset.to_le_bytes());
        table.extend(self.place.raw_size.to_le_bytes());
        table.extend(self.compressed_size.to_le_bytes());
        table.extend(self.payload_offset.to_le_bytes());
        table.extend(self.raw_sha256.0);
    }

    fn read(table: &mut Cursor) -> Result<Self> {
        Ok(Self {
            place: Place {
                file_index: table.u32()?,
                chunk_index: table.u32()?,
                raw_offset: table.u64()?,
                raw_size: table.u32()?,
            },
            compressed_size: table.u32()?,
            payload_offset: table.u64()?,
            raw_sha256: Sha256(table.array()?),
        })
    }
}

/// Reads a table whose chunks must make up `files`, and tile a payload of `payload_size` bytes.
pub fn parse_table(table: &[u8], files: &[Entry], payload_size: u64) -> Result<Vec<Chunk>> {
    if !table.len().is_multiple_of(RECORD_LEN) {
        return Err(Refusal::InvalidOffsets.because("the chunk table ends inside a record"));
    }
    let mut chunks = Vec::with_capacity(table.len() / RECORD_LEN);
    let mut table = Cursor::new(table, "the chunk table", Refusal::SchemaInvalid);
    let mut payload_end = 0;
    for (number, place) in places(files).enumerate() {
        let chunk = Chunk::read(&mut table)?;
        if chunk.place != place {
            let path = files[place.file_index as usize].path.as_str();
            return Err(Refusal::SchemaInvalid.because(format!(
                "record {number} of the chunk table is not chunk {} of {path:?}",
                place.chunk_index
            )));
        }
        if chunk.payload_offset != payload_end {
            return Err(Refusal::InvalidOffsets.because(format!(
                "chunk {number} overlaps another or leaves a gap in the payload"
            )));
        }
        payload_end += u64::from(chunk.compressed_size);
        chunks.push(chunk);
    }
    table.finish()?;
    if payload_end != payload_size {
        return Err(Refusal::InvalidOffsets.because(format!(
            "the chunks take {payload_end} bytes, but the payload has {payload_size}"
        )));
    }
    Ok(chunks)
}

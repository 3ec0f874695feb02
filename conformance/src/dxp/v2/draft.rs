//! A second writer of version 2, made from `docs/formats/dxp2.md` and sharing no code with `dx-dxp`.
//! It writes whatever it is told to, right or wrong.

use dx_core::{Cursor, Sha256, WriteOptions};
use xxhash_rust::xxh64::xxh64;

use crate::dxp::draft::{number, put, with_header_hash};

/// The offsets of the header's fields that version 1 does not have in the same place.
pub mod at {
    pub use crate::dxp::draft::at::{END, FILE_COUNT, FLAGS, NAME_HASH, TIMESTAMP, TOTAL_SIZE};
    pub const BLOCKS_OFFSET: usize = 32;
    pub const FEATURES: usize = 44;
    pub const BLOCK_COUNT: usize = 46;
    pub const ROOT: usize = 50;
    pub const RESERVED: usize = 91;
}

pub const RECORD_SIZE: usize = 48;

pub fn varints(numbers: &[u64]) -> Vec<u8> {
    let mut out = Vec::new();
    (numbers.iter()).for_each(|&number| Cursor::push_varint(&mut out, number));
    out
}

/// A packed stream that is stored.
pub fn stored(content: &[u8]) -> Vec<u8> {
    match content.len() as u64 {
        0 => vec![0],
        len => [&varints(&[len, 0]), content].concat(),
    }
}

/// A packed stream that claims to give `size` bytes.
pub fn coded(codec: u8, size: usize, body: &[u8]) -> Vec<u8> {
    [
        &varints(&[size as u64, codec.into(), body.len() as u64]),
        body,
    ]
    .concat()
}

/// What a block decodes to, by its record, and its body.
pub type Block = (usize, Vec<u8>);

pub fn plain(content: &[u8]) -> Block {
    (content.len(), [&[0], &stored(content)[..]].concat())
}

/// A path that shares nothing with the one before it.
pub fn path(path: &[u8]) -> Vec<u8> {
    [&varints(&[0, path.len() as u64]), path].concat()
}

/// A row of a page, from its flags on: flags, size, and for a size above 0, block and start.
pub fn row(name: &str, numbers: &[u64]) -> Vec<u8> {
    [path(name.as_bytes()), varints(numbers)].concat()
}

/// The description of a package without name or version.
pub fn description() -> Vec<u8> {
    [&[0, 0, 13][..], &[0; 13], &[0]].concat()
}

#[derive(Clone, Debug)]
pub struct Draft {
    pub file_count: usize,
    pub blocks: Vec<Block>,
}

impl Draft {
    /// A package of one page, whose first path is that of `rows[0]`.
    pub fn new(rows: &[Vec<u8>], data: impl IntoIterator<Item = Block>) -> Self {
        let first_path = &rows[0][..2 + usize::from(rows[0][1])];
        let index = [&description(), first_path, &rows.concat()].map(plain);
        Self {
            file_count: rows.len(),
            blocks: index.into_iter().chain(data).collect(),
        }
    }

    pub fn with_block(mut self, number: usize, block: Block) -> Self {
        self.blocks[number] = block;
        self
    }

    pub fn build(&self) -> Vec<u8> {
        let mut file = vec![
            0;
            levels(self.blocks.len())
                .last()
                .map_or(0, |level| level.end)
        ];
        let blocks_offset = file.len();
        for (number, (size, body)) in self.blocks.iter().enumerate() {
            let (record, offset) = (at::END + number * RECORD_SIZE, file.len() as u64);
            put(&mut file, record, &offset.to_le_bytes());
            put(&mut file, record + 8, &(body.len() as u32).to_le_bytes());
            put(&mut file, record + 12, &(*size as u32).to_le_bytes());
            file.extend(body);
        }
        put(&mut file, 0, b"DXP\0\x02\0");
        for (field, len, value) in [
            (at::NAME_HASH, 8, xxh64(b"", 0)),
            (at::TOTAL_SIZE, 8, file.len() as u64),
            (at::BLOCKS_OFFSET, 8, blocks_offset as u64),
            (at::FILE_COUNT, 4, self.file_count as u64),
            (at::BLOCK_COUNT, 4, self.blocks.len() as u64),
            (at::TIMESTAMP, 8, WriteOptions::FIXED_EPOCH),
        ] {
            put(&mut file, field, &value.to_le_bytes()[..len]);
        }
        rehashed(file)
    }
}

/// Where each level of the tree lies, from the records up.
fn levels(mut count: usize) -> Vec<std::ops::Range<usize>> {
    let mut levels = Vec::from_iter(Some(at::END..at::END + count * RECORD_SIZE));
    while count > 64 {
        count = count.div_ceil(64);
        let start = levels[levels.len() - 1].end;
        levels.push(start..start + count * 32);
    }
    levels
}

/// Where the record of a block is, and where its bytes are by that record.
pub fn locate(file: &[u8], block: usize) -> (usize, std::ops::Range<usize>) {
    let record = at::END + block * RECORD_SIZE;
    let start = number(file, record, 8);
    (
        record,
        start..start.saturating_add(number(file, record + 8, 4)),
    )
}

/// `file`, which has a whole header, with every hash made right that has room to be.
pub fn rehashed(mut file: Vec<u8>) -> Vec<u8> {
    let count = number(&file, at::BLOCK_COUNT, 4);
    let levels = levels(count);
    if levels[levels.len() - 1].end <= file.len() {
        for block in 0..count.min(1000) {
            let (record, bytes) = locate(&file, block);
            if let Some(hash) = file.get(bytes).map(Sha256::of) {
                put(&mut file, record + 16, &hash.0);
            }
        }
        for (number, level) in levels.iter().enumerate() {
            let group_size = 64 * if number == 0 { RECORD_SIZE } else { 32 };
            let groups = file[level.clone()].chunks(group_size);
            let hashes: Vec<u8> = groups.flat_map(|group| Sha256::of(group).0).collect();
            let above = levels.get(number + 1).map_or(at::ROOT, |above| above.start);
            put(&mut file, above, &hashes);
        }
    }
    with_header_hash(file)
}

//! A second writer, made from `docs/formats/dxp.md` and sharing no code with `dx-dxp`. It writes
//! whatever it is told to, right or wrong.

use xxhash_rust::{xxh3::xxh3_128, xxh64::xxh64};

/// The offsets of header fields, added up from the specification's list.
pub mod at {
    pub const VERSION: usize = 4;
    pub const FLAGS: usize = 6;
    pub const NAME_HASH: usize = 8;
    pub const VERSION_NUM: usize = 16;
    pub const TOTAL_SIZE: usize = 24;
    pub const INDEX_OFFSET: usize = 32;
    pub const FILE_COUNT: usize = 40;
    pub const METADATA_OFFSET: usize = 44;
    pub const METADATA_SIZE: usize = 52;
    pub const DEPS_OFFSET: usize = 56;
    pub const DEPS_COUNT: usize = 64;
    pub const CONTENT_HASH: usize = 66;
    pub const TIMESTAMP: usize = 82;
    pub const NAMES_OFFSET: usize = 90;
    pub const DATA_OFFSET: usize = 98;
    pub const TABLES_HASH: usize = 106;
    pub const RESERVED: usize = 114;
    pub const HEADER_HASH: usize = 120;
    pub const END: usize = 128;
}

pub const STORED: u8 = 0;
pub const ZSTD: u8 = 1;
pub const LZ4: u8 = 2;
pub const FRAME: usize = 4 << 20;
pub const SLOT_SIZE: usize = 33;

/// A slot and its name record.
#[derive(Clone, Debug, Default)]
pub struct Row {
    pub path: Vec<u8>,
    /// In place of the hash of `path`.
    pub path_hash: Option<u64>,
    pub offset: u64,
    pub size: u32,
    pub compressed_size: u32,
    pub flags: u8,
    pub file_hash: u64,
    pub start: u32,
    /// Slots to pass over, free or not, before looking for a free one.
    pub strays_by: usize,
}

impl Row {
    fn path_hash(&self) -> u64 {
        self.path_hash.unwrap_or(xxh64(&self.path, 0).max(1))
    }
}

/// The parts of a package without name or version.
#[derive(Clone, Debug)]
pub struct Draft {
    pub metadata: Vec<u8>,
    pub dependencies: Vec<u8>,
    pub deps_count: u16,
    /// In place of the smallest valid size.
    pub table_size: Option<usize>,
    pub rows: Vec<Row>,
    pub after_names: Vec<u8>,
    pub data: Vec<u8>,
}

impl Draft {
    pub fn new() -> Self {
        Self {
            metadata: vec![0; 13],
            dependencies: Vec::new(),
            deps_count: 0,
            table_size: None,
            rows: Vec::new(),
            after_names: Vec::new(),
            data: Vec::new(),
        }
    }

    /// Adds a block with this body, which is to hold `files` one after another.
    pub fn block(mut self, codec: u8, body: &[u8], files: &[(&str, &[u8])]) -> Self {
        let mut start = 0;
        for (path, content) in files {
            self.rows.push(Row {
                path: path.as_bytes().to_vec(),
                offset: self.data.len() as u64,
                size: content.len() as u32,
                compressed_size: if codec == STORED {
                    0
                } else {
                    body.len() as u32
                },
                file_hash: xxh64(content, 0),
                start,
                ..Row::default()
            });
            start += content.len() as u32;
        }
        self.data.push(codec);
        self.data.extend(start.to_le_bytes());
        self.data.extend(body);
        self
    }

    pub fn stored(self, path: &str, content: &[u8]) -> Self {
        self.block(STORED, content, &[(path, content)])
    }

    pub fn empty(mut self, path: &str, flags: u8) -> Self {
        self.rows.push(Row {
            path: path.into(),
            flags,
            file_hash: xxh64(&[], 0),
            ..Row::default()
        });
        self
    }

    pub fn edit(mut self, edit: impl FnOnce(&mut Self)) -> Self {
        edit(&mut self);
        self
    }

    fn index_and_names(&self) -> (Vec<u8>, Vec<u8>) {
        let smallest = (0..)
            .map(|power| 1 << power)
            .find(|size| self.rows.len() * 10 <= size * 7);
        let size = self.table_size.or(smallest).unwrap_or(1);
        let mut slots = vec![vec![0; SLOT_SIZE]; size];
        let mut links = vec![[0; 4]; size];
        let mut records = Vec::new();
        for row in &self.rows {
            let first = (row.path_hash() % size as u64) as usize + row.strays_by;
            let free = (first..)
                .map(|slot| slot % size)
                .find(|&slot| slots[slot][..8] == [0; 8]);
            let free = free.expect("the range has no end");
            slots[free] = [
                &row.path_hash().to_le_bytes()[..],
                &row.offset.to_le_bytes(),
                &row.size.to_le_bytes(),
                &row.compressed_size.to_le_bytes(),
                &[row.flags],
                &row.file_hash.to_le_bytes(),
            ]
            .concat();
            links[free] = (records.len() as u32).to_le_bytes();
            records.extend(row.start.to_le_bytes());
            records.extend((row.path.len() as u16).to_le_bytes());
            records.extend(&row.path);
        }
        let preamble = [(size as u32).to_le_bytes(), 0.7f32.to_le_bytes()];
        (
            [preamble.concat(), slots.concat()].concat(),
            [links.concat(), records, self.after_names.clone()].concat(),
        )
    }

    pub fn build(&self) -> Vec<u8> {
        let (index, names) = self.index_and_names();
        let mut file = vec![0; at::END];
        for (field, section) in [
            (at::METADATA_OFFSET, &self.metadata),
            (at::DEPS_OFFSET, &self.dependencies),
            (at::INDEX_OFFSET, &index),
            (at::NAMES_OFFSET, &names),
            (at::DATA_OFFSET, &self.data),
            (at::TOTAL_SIZE, &Vec::new()),
        ] {
            let offset = file.len() as u64;
            put(&mut file, field, &offset.to_le_bytes());
            file.extend(section);
        }
        let compressed = self.rows.iter().any(|row| row.compressed_size != 0);
        let epoch = dx_core::WriteOptions::FIXED_EPOCH;
        put(&mut file, 0, b"DXP\0\x01\0");
        put(&mut file, at::FLAGS, &[compressed.into()]);
        put(&mut file, at::NAME_HASH, &xxh64(b"", 0).to_le_bytes());
        put(
            &mut file,
            at::FILE_COUNT,
            &(self.rows.len() as u32).to_le_bytes(),
        );
        put(
            &mut file,
            at::METADATA_SIZE,
            &(self.metadata.len() as u32).to_le_bytes(),
        );
        put(&mut file, at::DEPS_COUNT, &self.deps_count.to_le_bytes());
        put(&mut file, at::TIMESTAMP, &epoch.to_le_bytes());
        rehashed(file)
    }
}

pub fn put(file: &mut [u8], offset: usize, bytes: &[u8]) {
    file[offset..][..bytes.len()].copy_from_slice(bytes);
}

/// The little-endian number of `len` bytes at `offset`.
pub fn number(file: &[u8], offset: usize, len: usize) -> usize {
    let bytes = file[offset..][..len].iter().rev();
    bytes.fold(0u64, |sum, &byte| sum << 8 | u64::from(byte)) as usize
}

/// `file`, which has a whole header, with every hash in that header made right.
pub fn rehashed(mut file: Vec<u8>) -> Vec<u8> {
    let trailer = if file[at::FLAGS] & 2 == 0 { 0 } else { 96 };
    let data_end = file.len().saturating_sub(trailer);
    if let Some(hash) = file.get(at::END..data_end).map(xxh3_128) {
        put(&mut file, at::CONTENT_HASH, &hash.to_le_bytes());
    }
    let tables = file.get(at::END..number(&file, at::DATA_OFFSET, 8));
    if let Some(hash) = tables.map(|tables| xxh64(tables, 0)) {
        put(&mut file, at::TABLES_HASH, &hash.to_le_bytes());
    }
    with_header_hash(file)
}

pub fn with_header_hash(mut file: Vec<u8>) -> Vec<u8> {
    let hash = xxh64(&file[..at::HEADER_HASH], 0);
    put(&mut file, at::HEADER_HASH, &hash.to_le_bytes());
    file
}

/// A zstd frame of RFC 8878 that declares its size and decodes to `len` times `byte`.
pub fn zstd_run(byte: u8, len: usize) -> Vec<u8> {
    const MAX_BLOCK: usize = 128 << 10;
    let mut frame = vec![0x28, 0xb5, 0x2f, 0xfd, 0xa0];
    frame.extend((len as u32).to_le_bytes());
    for start in (0..len).step_by(MAX_BLOCK) {
        let run = MAX_BLOCK.min(len - start);
        let header = run << 3 | 1 << 1 | usize::from(start + run == len);
        frame.extend(&header.to_le_bytes()[..3]);
        frame.push(byte);
    }
    frame
}

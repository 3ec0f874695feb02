//! A second, plain ARCX writer whose every field can be set, to make odd and faulty archives.

use dx_core::{Cursor, Sha256};

#[derive(Clone, Default)]
pub struct File {
    pub directory: u64,
    pub name: u64,
    pub size: u64,
    pub kind: u8,
    pub sha256: [u8; 32],
    pub chunk_deltas: Vec<u64>,
}

#[derive(Clone)]
pub struct Chunk {
    pub id_delta: u64,
    pub offset: u64,
    pub size: u64,
    pub block: u64,
}

#[derive(Clone, Default)]
pub struct Block {
    pub codec: u8,
    pub payload: Vec<u8>,
    pub size: u64,
    /// Added to the true offset in the block table.
    pub shift: i64,
    /// Flipped in the true checksum.
    pub checksum_error: u64,
}

/// An archive laid out as `arcx` does it, with two plain copies of the manifest.
#[derive(Clone, Default)]
pub struct Draft {
    pub major: u32,
    pub minor: u32,
    pub preamble: Vec<u8>,
    pub strings: Vec<Vec<u8>>,
    pub files: Vec<File>,
    pub chunks: Vec<Chunk>,
    pub blocks: Vec<Block>,
    pub after_tables: Vec<u8>,
    pub before_footer: Vec<u8>,
}

impl Draft {
    /// These stored blocks, and no files.
    pub fn with_blocks(blocks: &[&str]) -> Self {
        let block = |text: &&str| Block {
            payload: text.as_bytes().to_vec(),
            size: text.len() as u64,
            ..Block::default()
        };
        Self {
            minor: 1,
            preamble: b"MFv2\x01\x09\x80\x80\x40\x80\x80\x04\x01\x03\x01".to_vec(),
            strings: vec![Vec::new()],
            blocks: blocks.iter().map(block).collect(),
            ..Self::default()
        }
    }

    /// Adds a top-level file of new chunks, each given as block, offset and size.
    pub fn file(mut self, name: &str, pieces: &[(usize, usize, usize)]) -> Self {
        let mut file = File {
            name: self.strings.len() as u64,
            ..File::default()
        };
        self.strings.push(name.into());
        let mut content = Vec::new();
        for &(block, offset, size) in pieces {
            let id = self.chunks.len() as u64;
            file.chunk_deltas
                .push(if content.is_empty() { id } else { 1 });
            content.extend(&self.blocks[block].payload[offset..][..size]);
            self.chunks.push(Chunk {
                id_delta: id.min(1),
                offset: offset as u64,
                size: size as u64,
                block: block as u64,
            });
        }
        (file.size, file.sha256) = (content.len() as u64, Sha256::of(&content).0);
        self.files.push(file);
        self
    }

    pub fn body(&self) -> Vec<u8> {
        let mut body = self.preamble.clone();
        numbers(&mut body, &[self.strings.len() as u64]);
        for string in &self.strings {
            numbers(&mut body, &[string.len() as u64]);
            body.extend(string);
        }
        numbers(&mut body, &[self.files.len() as u64]);
        for (id, file) in (0..).zip(&self.files) {
            numbers(
                &mut body,
                &[id, file.directory, file.name, file.size, 0o644, 0],
            );
            body.push(file.kind);
            body.extend(file.sha256);
            numbers(&mut body, &[file.chunk_deltas.len() as u64]);
            numbers(&mut body, &file.chunk_deltas);
            body.extend([0, 0]);
        }
        numbers(&mut body, &[self.chunks.len() as u64]);
        for chunk in &self.chunks {
            numbers(
                &mut body,
                &[chunk.id_delta, 0, chunk.offset, chunk.size, chunk.block],
            );
        }
        numbers(&mut body, &[self.blocks.len() as u64]);
        let mut step = 80u64;
        for (id, block) in (0u64..).zip(&self.blocks) {
            let len = block.payload.len() as u64;
            let step_here = step.wrapping_add_signed(block.shift);
            numbers(
                &mut body,
                &[id.min(1), block.codec.into(), step_here, len, block.size],
            );
            let crc = u64::from(crc32fast::hash(&block.payload));
            body.extend((crc ^ block.checksum_error).to_be_bytes());
            step = (4 + len).wrapping_add_signed(-block.shift);
        }
        body.extend(&self.after_tables);
        body
    }

    pub fn to_bytes(&self) -> Vec<u8> {
        self.with_manifest(0, &self.body())
    }

    /// The archive with this flag byte and body in place of its own manifest.
    pub fn with_manifest(&self, flag: u8, body: &[u8]) -> Vec<u8> {
        let prefixed = |bytes: &[u8]| [&(bytes.len() as u32).to_le_bytes(), bytes].concat();
        let blocks: Vec<u8> = self
            .blocks
            .iter()
            .flat_map(|b| prefixed(&b.payload))
            .collect();
        let record = prefixed(&[&[flag], body].concat());
        let manifest = 80 + blocks.len() as u64;
        let index = manifest + record.len() as u64;

        let mut file = b"ARCX0001".to_vec();
        file.extend([self.major, self.minor].map(u32::to_le_bytes).concat());
        file.extend(
            [manifest, 80, index, 0, 0, 1, 0, 0]
                .map(u64::to_le_bytes)
                .concat(),
        );
        mend_header(&mut file);
        file.extend(
            [
                &blocks[..],
                &record,
                &record,
                &self.before_footer,
                b"ARCXEND1",
            ]
            .concat(),
        );
        file.extend([manifest, index, 0, 0].map(u64::to_le_bytes).concat());
        file
    }
}

/// Sets the CRC of a header.
pub fn mend_header(file: &mut [u8]) {
    let crc = u64::from(crc32fast::hash(&file[..72]));
    file[72..80].copy_from_slice(&crc.to_le_bytes());
}

pub fn numbers(out: &mut Vec<u8>, values: &[u64]) {
    for &value in values {
        Cursor::push_varint(out, value);
    }
}

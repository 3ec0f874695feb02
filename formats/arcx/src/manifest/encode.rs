use std::collections::HashMap;

use dx_core::{Cursor, EntryKind, Error, Result};

use super::*;

const HINT_SHARED: u8 = 0;
const HINT_ZSTD: u8 = 2;
/// The zigzag forms of pack ids 0 and -1.
const PACK_SHARED: u8 = 0;
const PACK_NONE: u8 = 1;
const MODE_FAST: u8 = 0;
const MODE_BALANCED: u8 = 1;

/// How an archive was packed. Readers only display it.
#[derive(Clone, Copy)]
pub struct Config {
    /// Files that do not share a block are cut into chunks of this size.
    pub chunk_size: u64,
    /// Files up to this size share blocks.
    pub shared_size: u64,
    pub zstd_level: u8,
}

/// The manifest record. Each file must own its chunks, in the order of the two tables.
pub fn encode(manifest: &Manifest, config: Config) -> Result<Vec<u8>> {
    let mut body = Body([&MAGIC[..], &[VERSION]].concat());
    body.config(config);
    body.strings_and_files(manifest, config);
    body.chunks(manifest);
    body.blocks(&manifest.blocks);
    body.extensions(manifest)?;

    let compressed = zstd::bulk::compress(&body.0, config.zstd_level.into())?;
    let (flag, stored) = if compressed.len() < body.0.len() {
        (COMPRESSED, compressed)
    } else {
        (0, body.0)
    };
    let len = u32::try_from(stored.len() + 1)
        .map_err(|_| Error::unusable("there are too many files for one ARCX manifest"))?;
    Ok([&len.to_le_bytes()[..], &[flag], &stored].concat())
}

#[derive(Default)]
struct Body(Vec<u8>);

impl Body {
    fn numbers<const N: usize>(&mut self, values: [u64; N]) {
        for value in values {
            Cursor::push_varint(&mut self.0, value);
        }
    }

    fn count(&mut self, count: usize) {
        self.numbers([count as u64]);
    }

    fn sized(&mut self, bytes: &[u8]) {
        self.count(bytes.len());
        self.0.extend_from_slice(bytes);
    }

    fn delta(&mut self, previous: &mut u64, value: u64) {
        self.numbers([value - std::mem::replace(previous, value)]);
    }

    fn config(&mut self, config: Config) {
        let mut fields = Self::default();
        fields.numbers([config.chunk_size, config.shared_size]);
        let mode = match config.zstd_level {
            ..3 => MODE_FAST,
            _ => MODE_BALANCED,
        };
        (fields.0).extend([crate::block::Codec::Zstd as u8, config.zstd_level, mode]);
        self.sized(&fields.0);
    }

    fn strings_and_files(&mut self, manifest: &Manifest, config: Config) {
        let (mut strings, mut files) = (Self::default(), Self::default());
        let mut string_ids = HashMap::new();
        for (id, file) in (0..).zip(&manifest.files) {
            let Entry { path, kind, size } = &file.entry;
            let path = path.as_str();
            let parts: [&str; 2] = path.rsplit_once('/').unwrap_or(("", path)).into();
            let [directory, name] = parts.map(|part| {
                let next_id = string_ids.len() as u64;
                *string_ids.entry(part).or_insert_with(|| {
                    strings.sized(part.as_bytes());
                    next_id
                })
            });
            let mtime = 0;
            files.numbers([id, directory, name, *size, kind.mode().into(), mtime]);
            files.0.push(match kind {
                EntryKind::Symlink => TYPE_SYMLINK,
                _ => TYPE_FILE,
            });
            files.0.extend(file.sha256.0);
            files.count(file.chunks.len());
            let mut previous = 0;
            for &chunk_id in &manifest.chunk_ids[file.chunks.clone()] {
                files.delta(&mut previous, chunk_id);
            }
            files.0.extend(if *size <= config.shared_size {
                [HINT_SHARED, PACK_SHARED]
            } else {
                [HINT_ZSTD, PACK_NONE]
            });
        }
        self.count(string_ids.len());
        self.0.extend(strings.0);
        self.count(manifest.files.len());
        self.0.extend(files.0);
    }

    fn chunks(&mut self, manifest: &Manifest) {
        self.count(manifest.chunks.len());
        let mut previous = 0;
        for (file_id, file) in (0..).zip(&manifest.files) {
            for chunk in &manifest.chunks[file.chunks.clone()] {
                self.delta(&mut previous, chunk.id);
                self.numbers([file_id, chunk.offset, chunk.size, chunk.block_id]);
            }
        }
    }

    fn blocks(&mut self, blocks: &[Block]) {
        self.count(blocks.len());
        let (mut previous_id, mut previous_offset) = (0, 0);
        for block in blocks {
            self.delta(&mut previous_id, block.id);
            self.0.push(block.codec as u8);
            self.delta(&mut previous_offset, block.offset);
            self.numbers([block.payload_size, block.size]);
            self.0.extend(block.checksum.to_be_bytes());
        }
    }

    fn extensions(&mut self, manifest: &Manifest) -> Result<()> {
        let mut records = Self::default();
        if !manifest.metadata.is_empty() {
            records.numbers([EXTENSION_METADATA]);
            records.sized(&serde_json::to_vec(&manifest.metadata).map_err(std::io::Error::from)?);
        }
        for path in &manifest.empty_directories {
            records.numbers([EXTENSION_DIRECTORY]);
            records.sized(path.as_str().as_bytes());
        }
        if !records.0.is_empty() {
            self.0.extend(EXTENSIONS_MAGIC);
            self.0.extend(records.0);
        }
        Ok(())
    }
}

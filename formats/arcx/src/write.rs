//! Packs a tree. The layout follows from the sizes alone, so blocks can be made in parallel.

use std::io::SeekFrom;

use dx_core::pipeline::Buffers;
use dx_core::{
    EntryKind, Item, Level, Metadata, Output, Result, Sha256, Sha256Hasher, Tree, WriteOptions,
    pipeline,
};
use zstd::bulk::Compressor;

use crate::block::Block;
use crate::envelope::{self, HEADER_LEN};
use crate::manifest::{self, Chunk, Config, File, Manifest};

/// The size that shared blocks aim at, and the largest file that goes in one.
const SHARED_SIZE: u64 = 1 << 20;
/// Twice that of `arcx`, and as far as zstd's default level looks back.
const CHUNK_SIZE: u64 = 2 << 20;

/// What goes into one block. Numbers are positions in the file table.
enum Source {
    Files(Vec<usize>),
    Part { file: usize, offset: u64, len: u64 },
}

struct Packed {
    block: Block,
    bytes: Vec<u8>,
    /// The files that end in this block.
    hashes: Vec<(usize, Sha256)>,
    /// The data of a [`Source::Part`], until its turn comes to be hashed.
    part: Option<Part>,
}

struct Part {
    file: usize,
    is_last: bool,
    data: Vec<u8>,
}

pub fn write(
    tree: &Tree,
    metadata: &Metadata,
    options: &WriteOptions,
    out: &mut dyn Output,
) -> Result<()> {
    // The thread caps keep the heap under 256 MB on any machine.
    let (zstd_level, most_threads) = match options.level {
        Level::Fast => (1, 16),
        Level::Default => (3, 16),
        Level::Max => (19, 4),
    };
    let (directories, items): (Vec<&Item>, Vec<&Item>) =
        (tree.items().iter()).partition(|item| item.kind() == EntryKind::Directory);
    let (mut manifest, sources) = lay_out(&items);
    manifest.metadata = metadata.clone();
    manifest.empty_directories = directories.iter().map(|item| item.path().clone()).collect();

    out.write_all(&[0; HEADER_LEN])?;
    let mut offset = HEADER_LEN as u64;
    // ARCX hashes whole files, so the parts of a large one are hashed in order.
    let mut hasher = Sha256Hasher::default();
    let spares = Buffers::default();
    pipeline::ordered_twice(
        options.threads.at_most(most_threads),
        &sources,
        || Packer::new(&items, zstd_level, &spares),
        Packer::pack,
        |packed| {
            if let Some(part) = packed.part.take() {
                hasher.update(&part.data);
                if part.is_last {
                    let sha256 = std::mem::take(&mut hasher).finish();
                    packed.hashes.push((part.file, sha256));
                }
                spares.give_back(part.data);
            }
            Ok(())
        },
        |packed| {
            out.write_all(&packed.bytes)?;
            manifest.blocks.push(Block {
                id: manifest.blocks.len() as u64,
                offset,
                ..packed.block
            });
            offset += packed.bytes.len() as u64;
            for (file, sha256) in packed.hashes {
                manifest.files[file].sha256 = sha256;
            }
            Ok(())
        },
    )?;

    let config = Config {
        chunk_size: CHUNK_SIZE,
        shared_size: SHARED_SIZE,
        zstd_level,
    };
    let record = manifest::encode(&manifest, config)?;
    out.write_all(&record)?;
    out.write_all(&envelope::footer(offset))?;
    out.seek(SeekFrom::Start(0))?;
    out.write_all(&envelope::header(offset, &record, options.epoch))?;
    out.seek(SeekFrom::End(0))?;
    Ok(())
}

/// The file and chunk tables, and the source of each block. Every hash is still that of no bytes.
fn lay_out(items: &[&Item]) -> (Manifest, Vec<Source>) {
    // Shared blocks of equal size give a small tree's threads equal work.
    let sizes = items.iter().map(|item| item.content().len());
    let shared_total: u64 = sizes.filter(|&size| size <= SHARED_SIZE).sum();
    let shared_target = shared_total.div_ceil(shared_total.div_ceil(SHARED_SIZE).max(1));

    let mut manifest = Manifest::default();
    let mut sources = Vec::new();
    let (mut shared_block, mut shared_len) = (0, shared_target);
    let no_bytes = Sha256::of(&[]);
    for (file, item) in items.iter().enumerate() {
        let first_chunk = manifest.chunks.len();
        let mut add_chunk = |block: usize, offset, size| {
            let id = manifest.chunks.len() as u64;
            manifest.chunk_ids.push(id);
            manifest.chunks.push(Chunk {
                id,
                offset,
                size,
                block_id: block as u64,
            });
        };
        match item.content().len() {
            0 => {}
            size @ ..=SHARED_SIZE => {
                if shared_len >= shared_target {
                    (shared_block, shared_len) = (sources.len(), 0);
                    sources.push(Source::Files(Vec::new()));
                }
                if let Source::Files(files) = &mut sources[shared_block] {
                    files.push(file);
                }
                add_chunk(shared_block, shared_len, size);
                shared_len += size;
            }
            size => {
                for offset in (0..size).step_by(CHUNK_SIZE as usize) {
                    let len = CHUNK_SIZE.min(size - offset);
                    // `arcx` reads the offset as one in the block, whatever it writes itself.
                    add_chunk(sources.len(), 0, len);
                    sources.push(Source::Part { file, offset, len });
                }
            }
        }
        manifest.files.push(File {
            entry: item.entry().clone(),
            sha256: no_bytes,
            chunks: first_chunk..manifest.chunks.len(),
        });
    }
    (manifest, sources)
}

/// One thread's means of making blocks.
struct Packer<'a> {
    items: &'a [&'a Item],
    zstd_level: u8,
    compressor: Compressor<'static>,
    spares: &'a Buffers,
}

impl<'a> Packer<'a> {
    fn new(items: &'a [&'a Item], zstd_level: u8, spares: &'a Buffers) -> Self {
        Self {
            items,
            zstd_level,
            compressor: Compressor::default(),
            spares,
        }
    }

    fn pack(&mut self, source: &Source) -> Result<Packed> {
        let mut data = self.spares.take();
        match *source {
            Source::Files(ref files) => {
                let mut hashes = Vec::new();
                let mut end = 0;
                for &file in files {
                    let content = self.items[file].content();
                    let range = end..end + content.len() as usize;
                    end = range.end;
                    data.resize(data.len().max(end), 0);
                    content.read_at(0, &mut data[range.clone()])?;
                    hashes.push((file, Sha256::of(&data[range])));
                }
                let packed = self.encode(&data[..end])?;
                self.spares.give_back(data);
                Ok(Packed { hashes, ..packed })
            }
            Source::Part { file, offset, len } => {
                let content = self.items[file].content();
                data.resize(len as usize, 0);
                content.read_at(offset, &mut data)?;
                let packed = self.encode(&data)?;
                let part = Some(Part {
                    file,
                    is_last: offset + len == content.len(),
                    data,
                });
                Ok(Packed { part, ..packed })
            }
        }
    }

    fn encode(&mut self, data: &[u8]) -> Result<Packed> {
        (self.compressor).set_compression_level(self.zstd_level.into())?;
        let (block, bytes) = Block::encode(data, &mut self.compressor)?;
        Ok(Packed {
            block,
            bytes,
            hashes: Vec::new(),
            part: None,
        })
    }
}

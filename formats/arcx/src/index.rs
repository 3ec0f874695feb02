//! A manifest with its ids resolved and every range checked, so that using it cannot go wrong.

use std::ops::Range;

use dx_core::{
    Duplicates, Entry, EntryGuard, EntryKind, Limits, Metadata, ReadOptions, Refusal, Result,
    Sha256,
};

use crate::block::Block;
use crate::manifest::{Chunk, File, Manifest};

pub struct Index {
    /// Sorted by path, with the empty directories. `File::chunks` is a range of `pieces`.
    pub files: Vec<File>,
    pieces: Vec<Piece>,
    pub blocks: Vec<Block>,
    pub metadata: Metadata,
    pub notices: Vec<String>,
}

/// A run of a file's bytes that lies in one block. It is never empty.
pub struct Piece {
    /// A position in [`Index::blocks`].
    pub block: usize,
    pub range: Range<usize>,
}

impl Index {
    /// `data` is the part of the archive, of `archive_len` bytes, where blocks may lie.
    pub fn new(
        mut manifest: Manifest,
        data: Range<u64>,
        archive_len: u64,
        options: &ReadOptions,
    ) -> Result<Self> {
        check_blocks(&manifest.blocks, data, &options.limits)?;
        let mut files = std::mem::take(&mut manifest.files);
        let mut pieces = Vec::with_capacity(manifest.chunk_ids.len());
        for file in &mut files {
            file.chunks = resolve(file, &manifest, &mut pieces)
                .map_err(|error| error.context(format_args!("{:?}", file.entry.path.as_str())))?;
        }
        files.extend(manifest.empty_directories.into_iter().map(|path| File {
            entry: Entry {
                path,
                kind: EntryKind::Directory,
                size: 0,
            },
            sha256: Sha256::of(&[]),
            chunks: 0..0,
        }));

        let mut index = Self {
            files,
            pieces,
            blocks: manifest.blocks,
            metadata: manifest.metadata,
            notices: Vec::new(),
        };
        index.sort_files(options.duplicates);
        EntryGuard::new(&options.limits, archive_len)
            .admit_listing(&index.files, |file| &file.entry)?;
        (options.limits).check_expansion(archive_len, index.bytes_to_decode())?;
        Ok(index)
    }

    pub fn pieces(&self, file: &File) -> &[Piece] {
        &self.pieces[file.chunks.clone()]
    }

    /// Whether the file can be put together in one pass over the blocks. All known writers
    /// make such files, but the format does not demand it.
    pub fn is_in_block_order(&self, file: &File) -> bool {
        self.pieces(file).is_sorted_by_key(|piece| piece.block)
    }

    fn sort_files(&mut self, duplicates: Duplicates) {
        // Reversed first, so that the last of each path is the one that `dedup_by` keeps.
        self.files.reverse();
        self.files.sort_by(|a, b| a.entry.path.cmp(&b.entry.path));
        if duplicates == Duplicates::LastWins {
            self.files.dedup_by(|earlier, last| {
                let repeated = earlier.entry.path == last.entry.path;
                if repeated {
                    let path = last.entry.path.as_str();
                    (self.notices).push(format!("{path:?} appears twice; the last one wins"));
                }
                repeated
            });
        }
    }

    /// The work of reading everything: each block once, and again for each file out of order.
    fn bytes_to_decode(&self) -> u64 {
        let out_of_order = self.files.iter().filter(|f| !self.is_in_block_order(f));
        let pieces = out_of_order.flat_map(|file| self.pieces(file));
        let again = pieces.map(|piece| &self.blocks[piece.block]);
        (self.blocks.iter().chain(again)).fold(0, |sum, block| sum.saturating_add(block.size))
    }
}

fn check_blocks(blocks: &[Block], mut free: Range<u64>, limits: &Limits) -> Result<()> {
    for block in blocks {
        let end = block.offset.saturating_add(block.stored_len());
        let fault = if block.offset < free.start {
            "overlaps what precedes it"
        } else if end > free.end {
            "runs into the manifest"
        } else {
            limits.check_table("a block", block.size)?;
            free.start = end;
            continue;
        };
        return Err(Refusal::InvalidOffsets.because(format!("block {} {fault}", block.id)));
    }
    Ok(())
}

/// Appends the pieces of `file`, and returns where they are.
fn resolve(file: &File, manifest: &Manifest, pieces: &mut Vec<Piece>) -> Result<Range<usize>> {
    let first = pieces.len();
    let mut size = 0u64;
    for &id in &manifest.chunk_ids[file.chunks.clone()] {
        let at = (manifest.chunks.binary_search_by_key(&id, |chunk| chunk.id))
            .map_err(|_| Refusal::SchemaInvalid.because(format!("chunk {id} does not exist")))?;
        let chunk = &manifest.chunks[at];
        // `arcx` points some empty chunks at a block that it never writes.
        if chunk.size > 0 {
            pieces.push(locate(chunk, &manifest.blocks)?);
            size = size.saturating_add(chunk.size);
        }
    }
    if size != file.entry.size {
        return Err(Refusal::SchemaInvalid.because(format!(
            "its chunks hold {size} bytes, not the declared {}",
            file.entry.size
        )));
    }
    Ok(first..pieces.len())
}

fn locate(chunk: &Chunk, blocks: &[Block]) -> Result<Piece> {
    let id = chunk.block_id;
    let block = (blocks.binary_search_by_key(&id, |block| block.id))
        .map_err(|_| Refusal::SchemaInvalid.because(format!("block {id} does not exist")))?;
    let start = match blocks[block].size.checked_sub(chunk.size) {
        Some(0) => 0,
        Some(room) if chunk.offset <= room => chunk.offset as usize,
        _ => {
            return Err(Refusal::InvalidOffsets.because(format!(
                "chunk {} runs past the end of block {id}",
                chunk.id
            )));
        }
    };
    let range = start..start + chunk.size as usize;
    Ok(Piece { block, range })
}

//! Delivers the files of an archive, decoding each block once.

use std::borrow::Cow;
use std::collections::HashMap;

use dx_core::pipeline::Buffers;
use dx_core::{EntryWriter, Refusal, Result, Sha256, Sha256Hasher, Sink, Threads, pipeline};

use crate::block::BlockDecoder;
use crate::index::{Index, Piece};
use crate::manifest::File;

/// The most that all threads together hold of decoded blocks, unless one block is larger.
const MEMORY_BUDGET: u64 = 128 << 20;

/// Which blocks to decode.
#[derive(Clone, Copy, PartialEq)]
pub enum Blocks {
    Used,
    All,
}

/// What one block holds.
#[derive(Default)]
struct Contents<'a> {
    whole_files: Vec<(&'a File, &'a Piece)>,
    parts: Vec<Part<'a>>,
}

/// A piece of a file that has several.
struct Part<'a> {
    file_number: usize,
    file: &'a File,
    piece: &'a Piece,
    is_last: bool,
}

pub fn unpack(
    archive: &[u8],
    index: &Index,
    which: Blocks,
    threads: Threads,
    sink: &dyn Sink,
) -> Result<()> {
    let largest = index.blocks.iter().map(|block| block.size).max();
    // The pipeline keeps up to two blocks for each thread.
    let threads = threads.at_most((MEMORY_BUDGET / 2 / largest.unwrap_or(0).max(1)) as usize);
    let (contents, others) = plan(index);

    let is_wanted = |contents: &Contents| {
        which == Blocks::All || !contents.parts.is_empty() || !contents.whole_files.is_empty()
    };
    let jobs = (index.blocks.iter().zip(&contents)).filter(|(_, contents)| is_wanted(contents));
    let new_decoder = || BlockDecoder::new(archive);
    let spares = Buffers::default();
    let (mut hashers, mut writers) = (HashMap::new(), HashMap::new());
    pipeline::ordered_twice(
        threads,
        jobs,
        new_decoder,
        |decoder, (block, contents)| {
            if contents.parts.is_empty() {
                put_whole_files(contents, decoder.decode(block)?, sink)?;
                return Ok((&contents.parts, Cow::default()));
            }
            let data = decoder.decode_to_keep(block, &spares)?;
            put_whole_files(contents, &data, sink)?;
            Ok((&contents.parts, data))
        },
        |(parts, data)| hash_parts(parts, data, &mut hashers),
        |(parts, data)| {
            write_parts(parts, &data, &mut writers, sink)?;
            if let Cow::Owned(buffer) = data {
                spares.give_back(buffer);
            }
            Ok(())
        },
    )?;
    drop(spares);

    pipeline::for_each(threads, others, new_decoder, |decoder, file| {
        let mut writer = sink.begin(&file.entry)?;
        read_file(index, file, decoder, |bytes| writer.write(bytes))?;
        writer.finish()
    })
}

/// Sorts the pieces by block. Also returns the files that are empty or out of block order.
fn plan(index: &Index) -> (Vec<Contents<'_>>, Vec<&File>) {
    let mut contents: Vec<_> = index.blocks.iter().map(|_| Contents::default()).collect();
    let mut others = Vec::new();
    for (file_number, file) in index.files.iter().enumerate() {
        match index.pieces(file) {
            [piece] => contents[piece.block].whole_files.push((file, piece)),
            pieces @ [_, ..] if index.is_in_block_order(file) => {
                for (position, piece) in pieces.iter().enumerate() {
                    contents[piece.block].parts.push(Part {
                        file_number,
                        file,
                        piece,
                        is_last: position + 1 == pieces.len(),
                    });
                }
            }
            _ => others.push(file),
        }
    }
    (contents, others)
}

fn put_whole_files(contents: &Contents, data: &[u8], sink: &dyn Sink) -> Result<()> {
    contents.whole_files.iter().try_for_each(|(file, piece)| {
        let content = &data[piece.range.clone()];
        check_hash(file, Sha256::of(content))?;
        sink.put(&file.entry, content)
    })
}

fn hash_parts(parts: &[Part], data: &[u8], open: &mut HashMap<usize, Sha256Hasher>) -> Result<()> {
    for part in parts {
        let mut hasher = open.remove(&part.file_number).unwrap_or_default();
        hasher.update(&data[part.piece.range.clone()]);
        if part.is_last {
            check_hash(part.file, hasher.finish())?;
        } else {
            open.insert(part.file_number, hasher);
        }
    }
    Ok(())
}

fn write_parts<'a>(
    parts: &[Part],
    data: &[u8],
    open: &mut HashMap<usize, Box<dyn EntryWriter + 'a>>,
    sink: &'a dyn Sink,
) -> Result<()> {
    for part in parts {
        let writer = open.remove(&part.file_number);
        let mut writer = writer.map_or_else(|| sink.begin(&part.file.entry), Ok)?;
        writer.write(&data[part.piece.range.clone()])?;
        if part.is_last {
            writer.finish()?;
        } else {
            open.insert(part.file_number, writer);
        }
    }
    Ok(())
}

/// Gives one file to `deliver`. The last piece is held back unless the hash is right.
pub fn read_file(
    index: &Index,
    file: &File,
    decoder: &mut BlockDecoder,
    mut deliver: impl FnMut(&[u8]) -> Result<()>,
) -> Result<()> {
    let mut hasher = Sha256Hasher::default();
    let Some((last, earlier)) = index.pieces(file).split_last() else {
        return check_hash(file, hasher.finish());
    };
    for piece in earlier {
        let bytes = &decoder.decode(&index.blocks[piece.block])?[piece.range.clone()];
        hasher.update(bytes);
        deliver(bytes)?;
    }
    let bytes = &decoder.decode(&index.blocks[last.block])?[last.range.clone()];
    hasher.update(bytes);
    check_hash(file, hasher.finish())?;
    deliver(bytes)
}

fn check_hash(file: &File, actual: Sha256) -> Result<()> {
    if actual == file.sha256 {
        return Ok(());
    }
    let path = file.entry.path.as_str();
    Err(Refusal::HashMismatch.because(format!("{path:?} does not match its SHA-256")))
}

//! Compressing a tar in pieces, on all cores.

use std::ops::{Range, RangeInclusive};

use dx_core::{Level, Output, Result, Tree, WriteOptions, pipeline};

use super::layout::Layout;
use crate::compression::xz;
use crate::deflate::Deflater;

/// Each piece starts without history, so pieces are large unless that would leave cores idle.
const PIECE: RangeInclusive<u64> = 512 << 10..=4 << 20;
/// xz looks further back, and so loses more at a cut.
const XZ_PIECE: RangeInclusive<u64> = 1 << 20..=8 << 20;
/// At its highest level it gains more by fewer cuts than by searching harder.
const BEST_XZ_PIECE: RangeInclusive<u64> = 8 << 20..=16 << 20;
const PIECES_WANTED: u64 = 4;

/// A thread holds one piece and up to two results.
const MAX_THREADS: usize = 16;
/// The highest zstd level also needs some 50 MB of tables for each thread.
const MAX_THREADS_FOR_BEST_ZSTD: usize = 3;

/// Cuts `len` bytes into pieces of equal size. The cuts depend on nothing else.
fn pieces(len: u64, sizes: RangeInclusive<u64>) -> impl Iterator<Item = Range<u64>> + Send {
    let count = (len / sizes.start()).clamp(1, PIECES_WANTED);
    let size = len.div_ceil(count.max(len.div_ceil(*sizes.end())));
    (0..len.div_ceil(size)).map(move |index| index * size..len.min((index + 1) * size))
}

/// Writes a single gzip member, since some readers stop after the first.
pub(crate) fn write_gzip(tree: &Tree, options: &WriteOptions, out: &mut dyn Output) -> Result<()> {
    // Deflate; no flags, no time, no hint of the level; an unknown operating system.
    const HEADER: [u8; 10] = [0x1f, 0x8b, 8, 0, 0, 0, 0, 0, 0, 0xff];
    let layout = Layout::new(tree, options.epoch)?;
    let mut whole_crc = crc32fast::Hasher::new();
    out.write_all(&HEADER)?;
    pipeline::ordered(
        options.threads.at_most(MAX_THREADS),
        pieces(layout.len(), PIECE),
        || (Deflater::new(options.level), Vec::new()),
        |(deflater, plain), range| {
            let last = range.end == layout.len();
            layout.fill(range, plain)?;
            let mut crc = crc32fast::Hasher::new();
            crc.update(plain);
            Ok((deflater.piece(plain, last)?, crc))
        },
        |(piece, crc)| {
            whole_crc.combine(&crc);
            Ok(out.write_all(&piece)?)
        },
    )?;
    // gzip keeps the length modulo 2^32.
    let trailer = [whole_crc.finalize(), layout.len() as u32].map(u32::to_le_bytes);
    Ok(out.write_all(trailer.as_flattened())?)
}

/// Writes one frame for each piece, with its size and checksum.
pub(crate) fn write_zstd(tree: &Tree, options: &WriteOptions, out: &mut dyn Output) -> Result<()> {
    let (level, max_threads) = match options.level {
        Level::Fast => (1, MAX_THREADS),
        Level::Default => (3, MAX_THREADS),
        Level::Max => (19, MAX_THREADS_FOR_BEST_ZSTD),
    };
    let layout = Layout::new(tree, options.epoch)?;
    pipeline::ordered(
        options.threads.at_most(max_threads),
        pieces(layout.len(), PIECE),
        || (zstd::bulk::Compressor::default(), Vec::new()),
        |(compressor, plain), range| {
            layout.fill(range, plain)?;
            compressor.set_compression_level(level)?;
            compressor.include_checksum(true)?;
            Ok(compressor.compress(plain)?)
        },
        |frame| Ok(out.write_all(&frame)?),
    )
}

/// Writes one stream, with a block for each piece.
pub(crate) fn write_xz(tree: &Tree, options: &WriteOptions, out: &mut dyn Output) -> Result<()> {
    let layout = Layout::new(tree, options.epoch)?;
    let sizes = match options.level {
        Level::Fast | Level::Default => XZ_PIECE,
        Level::Max => BEST_XZ_PIECE,
    };
    let mut index = xz::Index::default();
    out.write_all(&xz::header())?;
    pipeline::ordered(
        options.threads.at_most(MAX_THREADS),
        pieces(layout.len(), sizes),
        Vec::new,
        |plain, range| {
            layout.fill(range, plain)?;
            xz::Block::compress(plain, options.level)
        },
        |block| {
            index.add(&block);
            Ok(out.write_all(&block.bytes)?)
        },
    )?;
    Ok(out.write_all(&index.into_trailer())?)
}

//! Decompressing a frame that is at hand as a whole.

use std::borrow::Cow;
use std::io::Write;

use dx_core::{Cursor, Error, Refusal, Result, pipeline};

use super::block::{Block, in_block, whole_block};
use super::descriptor::Descriptor;
use super::stream_header::StreamHeader;
use super::{FrameKind, unexpected};
use crate::backend::{Decompressor, Emit};
use crate::options::threads_for_blocks;
use crate::{Backend, Chain, DecodeOptions, Progress, memory};

/// Decompresses a CP, CPBL, TP or CS frame into memory.
pub fn decompress(frame: &[u8], options: &DecodeOptions) -> Result<Vec<u8>> {
    let mut original = Vec::new();
    Frame::parse(frame, options)?.decompress_to(&mut original, |_| {})?;
    Ok(original)
}

/// Undoes a TP frame. Data that does not start like one is taken to be untransformed.
pub fn restore<'a>(data: &'a [u8], options: &DecodeOptions) -> Result<Cow<'a, [u8]>> {
    if data.starts_with(&FrameKind::Transformed.start()) {
        decompress(data, options).map(Cow::Owned)
    } else {
        Ok(data.into())
    }
}

/// A CP, CPBL, TP or CS frame whose headers agree with each other and with the limits.
#[derive(Debug)]
pub struct Frame<'a> {
    kind: FrameKind,
    options: &'a DecodeOptions,
    body: Body<'a>,
}

#[derive(Debug)]
enum Body<'a> {
    Blocks {
        frames: Vec<&'a [u8]>,
        size: u64,
        largest: u32,
    },
    Transformed(Descriptor, &'a [u8]),
}

/// What the header of one block says.
#[derive(Clone, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub struct BlockInfo {
    /// Its compressor.
    pub backend: Backend,
    /// Its transforms.
    pub chain: Chain,
    /// Whether a checksum, the back end's or ours, covers its content.
    pub has_checksum: bool,
}

impl<'a> Frame<'a> {
    /// Reads every header in `bytes`, without decoding anything.
    pub fn parse(bytes: &'a [u8], options: &'a DecodeOptions) -> Result<Self> {
        let (kind, body) = match FrameKind::of(bytes) {
            Some(kind @ FrameKind::Standard) => {
                let largest = Block::parse(bytes)?.size;
                let (frames, size) = (vec![bytes], largest.into());
                (
                    kind,
                    Body::Blocks {
                        frames,
                        size,
                        largest,
                    },
                )
            }
            Some(kind @ FrameKind::Parallel) => (kind, parse_parallel(bytes, options)?),
            Some(kind @ FrameKind::Stream) => (kind, parse_stream(bytes, options)?),
            Some(kind @ FrameKind::Transformed) => {
                let (descriptor, applied) = Descriptor::parse(kind.open(bytes)?.rest())?;
                (kind, Body::Transformed(descriptor, applied))
            }
            other => return Err(unexpected(other, "compressed CPAC data")),
        };
        if let Body::Blocks { size, .. } = body {
            options.limits.check_expansion(bytes.len() as u64, size)?;
        }
        Ok(Self {
            kind,
            options,
            body,
        })
    }

    /// Which frame it is.
    pub fn kind(&self) -> FrameKind {
        self.kind
    }

    /// The size of the original data. A TP frame does not record it.
    pub fn original_size(&self) -> Option<u64> {
        match self.body {
            Body::Blocks { size, .. } => Some(size),
            Body::Transformed(..) => None,
        }
    }

    /// Its blocks, in order. A TP frame counts as one raw block.
    pub fn blocks(&self) -> impl Iterator<Item = BlockInfo> + '_ {
        let info = |backend: Backend, descriptor: Descriptor| BlockInfo {
            backend,
            has_checksum: backend.has_checksum() || descriptor.checksum.is_some(),
            chain: descriptor.chain,
        };
        let (frames, transformed) = match &self.body {
            Body::Blocks { frames, .. } => (&frames[..], None),
            Body::Transformed(descriptor, _) => (&[][..], Some(descriptor.clone())),
        };
        let blocks = frames.iter().flat_map(|frame| Block::parse(frame));
        blocks
            .map(move |block| info(block.backend, block.descriptor))
            .chain(transformed.map(|descriptor| info(Backend::Raw, descriptor)))
    }

    /// Writes the original data to `out`, with only a few blocks in memory at a time, and returns
    /// its size. After an error, `out` has received the blocks before the faulty one, and perhaps
    /// some of that one if it is larger than 16 MiB.
    pub fn decompress_to(
        &self,
        mut out: impl Write + Send,
        mut progress: impl FnMut(Progress) + Send,
    ) -> Result<u64> {
        let (mut done, total) = (0, self.original_size());
        let mut decompressor = Decompressor::new(self.options.dictionary.as_ref());
        self.decode(&mut decompressor, |piece| {
            out.write_all(piece)?;
            done += piece.len() as u64;
            progress(Progress { done, total });
            Ok(())
        })?;
        Ok(done)
    }

    /// Decodes on as many threads as the blocks allow. `decompressor` serves the calling one.
    pub(crate) fn decode(
        &self,
        decompressor: &mut Decompressor<'_>,
        mut emit: impl FnMut(&[u8]) -> Result<()> + Send,
    ) -> Result<()> {
        let options = self.options;
        match &self.body {
            Body::Blocks { frames, .. } if self.kind == FrameKind::Standard => {
                Block::parse(frames[0])?.decode_in_parallel(decompressor, options, emit)
            }
            Body::Blocks {
                frames, largest, ..
            } if u64::from(*largest) <= whole_block(options) => {
                decode_blocks(frames, 0, *largest, options, |block| emit(&block))
            }
            _ => self.decode_here(&mut emit),
        }
    }

    /// Decodes on the calling thread alone.
    pub(crate) fn decode_here(&self, emit: &mut Emit<'_>) -> Result<()> {
        let options = self.options;
        match &self.body {
            Body::Blocks { frames, .. } => {
                let mut decompressor = Decompressor::new(options.dictionary.as_ref());
                frames.iter().enumerate().try_for_each(|(index, frame)| {
                    Block::parse(frame)?
                        .decode_to(&mut decompressor, options, emit)
                        .map_err(in_block(index))
                })
            }
            Body::Transformed(descriptor, applied) if descriptor.chain.is_empty() => {
                descriptor.check(|| crc32fast::hash(applied))?;
                emit(applied)
            }
            Body::Transformed(descriptor, applied) => {
                let cap = options.limits.max_expanded(applied.len() as u64);
                let max_len = cap.min(options.max_block_size as u64) as usize;
                // Refused before it is copied: no data within the cap transforms to so much.
                if applied.len() > descriptor.chain.max_applied_len(max_len) {
                    options.check_block(applied.len() as u64)?;
                }
                emit(&descriptor.restore(memory::copy(applied)?, max_len)?)
            }
        }
    }
}

/// Decodes CP frames of up to `largest` bytes in parallel. The first is block `first` of its frame.
pub(super) fn decode_blocks(
    frames: &[impl AsRef<[u8]> + Sync],
    first: usize,
    largest: u32,
    options: &DecodeOptions,
    consume: impl FnMut(Vec<u8>) -> Result<()> + Send,
) -> Result<()> {
    pipeline::ordered(
        threads_for_blocks(options.threads, largest as usize),
        frames.iter().enumerate(),
        || Decompressor::new(options.dictionary.as_ref()),
        |decompressor, (index, frame)| {
            Block::parse(frame.as_ref())
                .and_then(|block| block.decode(decompressor, options))
                .map_err(in_block(first + index))
        },
        consume,
    )
}

fn parse_parallel<'a>(bytes: &'a [u8], options: &DecodeOptions) -> Result<Body<'a>> {
    let mut header = FrameKind::Parallel.open(bytes)?;
    let (count, size) = (header.u32()?, header.u64()?);
    let mut table = Cursor::new(header.rest(), "the CPBL frame", Refusal::InvalidOffsets);
    let mut data = table.clone();
    data.take(4 * u64::from(count))?;
    let body = index_blocks(count, size, options, || {
        let frame = data.take(table.u32()?.into())?;
        Ok((frame, Block::parse(frame)?.size))
    })?;
    data.finish().map(|()| body)
}

fn parse_stream<'a>(bytes: &'a [u8], options: &DecodeOptions) -> Result<Body<'a>> {
    let header = StreamHeader::parse(bytes)?;
    let blocks = &bytes[StreamHeader::LEN..];
    let mut data = Cursor::new(blocks, "the CS frame", Refusal::InvalidOffsets);
    let body = index_blocks(header.count, header.size, options, || {
        let len = data.u32()?;
        let frame = data.take(len.into())?;
        Ok((frame, header.parse_block(frame)?.size))
    })?;
    data.finish().map(|()| body)
}

/// Collects `count` blocks from `next`, whose sizes must add up to `size`.
fn index_blocks<'a>(
    count: u32,
    size: u64,
    options: &DecodeOptions,
    mut next: impl FnMut() -> Result<(&'a [u8], u32)>,
) -> Result<Body<'a>> {
    // Sixteen bytes for each block, whatever the platform, so that all refuse the same files.
    let index_size = 16 * u64::from(count);
    options
        .limits
        .check_table("the list of blocks", index_size)?;
    let (mut frames, mut total, mut largest) = (Vec::new(), 0, 0);
    for index in 0..count as usize {
        let (frame, block_size) = next().map_err(in_block(index))?;
        frames.push(frame);
        total += u64::from(block_size);
        largest = largest.max(block_size);
    }
    if total != size {
        return Err(sizes_disagree(size));
    }
    Ok(Body::Blocks {
        frames,
        size,
        largest,
    })
}

pub(super) fn sizes_disagree(declared: u64) -> Error {
    Refusal::SchemaInvalid.because(format!(
        "the blocks do not add up to the {declared} bytes that the frame declares"
    ))
}

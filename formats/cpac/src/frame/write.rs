//! Compressing an input that is at hand as a whole.

use std::io::{self, Seek, SeekFrom, Write};

use dx_core::{Error, Result, pipeline};

use super::encoder::Encoder;
use super::stream_header::StreamHeader;
use super::{FrameKind, block_count, length_field};
use crate::options::threads_for_blocks;
use crate::{Analysis, Options, Progress};

impl FrameKind {
    /// The largest input that gets a CP frame when the options name none.
    pub const MAX_STANDARD_BY_DEFAULT: usize = 256 << 10;
}

/// Compresses `input` into a frame in memory.
pub fn compress(input: &[u8], options: &Options) -> Result<Vec<u8>> {
    let mut frame = io::Cursor::new(Vec::new());
    compress_to(input, options, &mut frame, |_| {})?;
    Ok(frame.into_inner())
}

/// Compresses `input` to `out` and tells which frame it wrote. Only a few blocks are in memory
/// at a time, so `input` may be a mapped file of any size.
///
/// Only CPBL seeks, to fill in its table. For an output that cannot, see [`StreamWriter`](crate::StreamWriter).
pub fn compress_to(
    input: &[u8],
    options: &Options,
    mut out: impl Write + Seek + Send,
    mut progress: impl FnMut(Progress) + Send,
) -> Result<FrameKind> {
    options.check()?;
    let len = input.len() as u64;
    let mut report = |done| {
        progress(Progress {
            done,
            total: Some(len),
        })
    };
    let kind = frame_for(input, options);
    match kind {
        FrameKind::Standard | FrameKind::Transformed => {
            check_single_block(input, kind)?;
            let (encoder, extension) = (Encoder::new(options), options.extension.as_deref());
            out.write_all(&match kind {
                FrameKind::Standard => encoder.standard(input, extension)?,
                _ => encoder.transformed(input, extension)?,
            })?;
            report(len);
        }
        FrameKind::Parallel => write_parallel(input, options, &mut out, report)?,
        FrameKind::Stream => {
            out.write_all(&StreamHeader::new(len, options.block_size)?.to_bytes())?;
            encode_blocks(input, options, |block, done| {
                out.write_all(&length_field(block.len())?)?;
                out.write_all(&block)?;
                report(done);
                Ok(())
            })?;
        }
        FrameKind::Encrypted | FrameKind::Archive => {
            return Err(Error::unusable(format!(
                "{kind} is not a frame for compression"
            )));
        }
    }
    Ok(kind)
}

impl Options {
    /// What the profile finds in the first block of `input`, and which transforms it chooses there.
    pub fn analyze(&self, input: &[u8]) -> Result<Analysis> {
        self.check()?;
        let len = match frame_for(input, self) {
            FrameKind::Parallel | FrameKind::Stream => self.block_size,
            _ => Options::MAX_BLOCK_SIZE,
        };
        let first_block = &input[..input.len().min(len)];
        Encoder::new(self).analyze(first_block, self.extension.as_deref())
    }
}

fn frame_for(input: &[u8], options: &Options) -> FrameKind {
    let by_size = if input.len() > FrameKind::MAX_STANDARD_BY_DEFAULT {
        FrameKind::Parallel
    } else {
        FrameKind::Standard
    };
    options.frame.unwrap_or(by_size)
}

fn check_single_block(input: &[u8], kind: FrameKind) -> Result<()> {
    if input.len() <= Options::MAX_BLOCK_SIZE {
        return Ok(());
    }
    Err(Error::unusable(format!(
        "a {kind} frame is one block of at most {} bytes, and the input has {}",
        Options::MAX_BLOCK_SIZE,
        input.len()
    ))
    .with_hint("CPBL and CS hold input of any size"))
}

fn write_parallel(
    input: &[u8],
    options: &Options,
    out: &mut (impl Write + Seek + Send),
    mut report: impl FnMut(u64) + Send,
) -> Result<()> {
    let count = block_count(input.len() as u64, options.block_size)?;
    let mut header = FrameKind::Parallel.start();
    header.extend(count.to_le_bytes());
    header.extend((input.len() as u64).to_le_bytes());
    let start = out.stream_position()?;
    out.write_all(&vec![0; header.len() + 4 * count as usize])?;
    encode_blocks(input, options, |block, done| {
        header.extend(length_field(block.len())?);
        out.write_all(&block)?;
        report(done);
        Ok(())
    })?;
    let end = out.stream_position()?;
    out.seek(SeekFrom::Start(start))?;
    out.write_all(&header)?;
    out.seek(SeekFrom::Start(end))?;
    Ok(())
}

/// Gives `consume` the CP frame of each block in turn, with the input bytes done so far.
pub(super) fn encode_blocks(
    input: &[u8],
    options: &Options,
    mut consume: impl FnMut(Vec<u8>, u64) -> Result<()> + Send,
) -> Result<()> {
    let mut done = 0;
    pipeline::ordered(
        threads_for_blocks(options.threads, options.block_size),
        input.chunks(options.block_size),
        || Encoder::new(options),
        |encoder, data| {
            Ok((
                encoder.standard(data, options.extension.as_deref())?,
                data.len(),
            ))
        },
        |(block, len)| {
            done += len as u64;
            consume(block, done)
        },
    )
}

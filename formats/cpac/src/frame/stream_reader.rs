//! Reading a CS frame through [`Read`].

use std::collections::VecDeque;
use std::fmt;
use std::io::{self, BufRead, Read};

use dx_core::{Error, Refusal, Result};

use super::block::in_block;
use super::read::{decode_blocks, sizes_disagree};
use super::stream_header::StreamHeader;
use crate::options::threads_for_blocks;
use crate::{DecodeOptions, Progress};

/// Decompresses a CS frame as it arrives, a few blocks at a time and in parallel.
///
/// Each block is checked before any of it is released. The frame must be all that the input
/// holds. See [`StreamWriter`](crate::StreamWriter) for an example.
pub struct StreamReader<'a, R> {
    input: R,
    options: DecodeOptions,
    header: StreamHeader,
    blocks_read: u32,
    bytes_read: u64,
    done: u64,
    decoded: VecDeque<Vec<u8>>,
    /// How much of the first decoded block has been read.
    position: usize,
    state: State,
    progress: Box<dyn FnMut(Progress) + Send + 'a>,
}

#[derive(Clone, Copy, Debug)]
enum State {
    Reading,
    Ended,
    Failed,
}

impl<'a, R: Read> StreamReader<'a, R> {
    /// Reads the frame's header from `input`.
    pub fn new(mut input: R, options: DecodeOptions) -> Result<Self> {
        let header = StreamHeader::parse(&read_up_to(&mut input, StreamHeader::LEN as u64)?)?;
        options.check_block(header.size.min(header.block_size.into()))?;
        Ok(Self {
            input,
            options,
            header,
            blocks_read: 0,
            bytes_read: StreamHeader::LEN as u64,
            done: 0,
            decoded: VecDeque::new(),
            position: 0,
            state: State::Reading,
            progress: Box::new(|_| {}),
        })
    }

    /// Calls `progress` after each block.
    #[must_use]
    pub fn on_progress(mut self, progress: impl FnMut(Progress) + Send + 'a) -> Self {
        self.progress = Box::new(progress);
        self
    }

    /// The size of the original data, as the header declares it.
    pub fn original_size(&self) -> u64 {
        self.header.size
    }

    fn decode_batch(&mut self) -> Result<State> {
        let StreamHeader {
            count,
            size,
            block_size,
        } = self.header;
        let threads = threads_for_blocks(self.options.threads, block_size as usize).get();
        let (first, mut expanded) = (self.blocks_read as usize, self.done);
        let mut frames = Vec::new();
        while self.blocks_read < count && frames.len() < threads {
            let (frame, block_size) = self
                .read_block()
                .map_err(in_block(self.blocks_read as usize))?;
            // The batch is sized by the header, which says nothing of such a frame.
            let is_oversized = frame.len() as u64 > 2 * u64::from(self.header.block_size);
            frames.push(frame);
            expanded += u64::from(block_size);
            self.blocks_read += 1;
            if is_oversized {
                break;
            }
        }
        let is_last = self.blocks_read == count;
        if expanded > size || (is_last && expanded != size) {
            return Err(sizes_disagree(size));
        }
        self.options
            .limits
            .check_expansion(self.bytes_read, expanded)?;
        decode_blocks(&frames, first, block_size, &self.options, |block| {
            self.done += block.len() as u64;
            (self.progress)(Progress {
                done: self.done,
                total: Some(size),
            });
            self.decoded.push_back(block);
            Ok(())
        })?;
        if is_last && !read_up_to(&mut self.input, 1)?.is_empty() {
            return Err(Refusal::InvalidOffsets.because("the CS frame has bytes left over"));
        }
        Ok(if is_last {
            State::Ended
        } else {
            State::Reading
        })
    }

    /// The next CP frame, and the size that it declares.
    fn read_block(&mut self) -> Result<(Vec<u8>, u32)> {
        let cut_short = || Refusal::InvalidOffsets.because("the CS frame is cut short");
        let len = read_up_to(&mut self.input, 4)?.try_into();
        let len = u64::from(u32::from_le_bytes(len.map_err(|_| cut_short())?));
        // Transforms and back ends can enlarge a block, but never to twice the cap.
        self.options.check_block(len / 2)?;
        let frame = read_up_to(&mut self.input, len)?;
        if frame.len() as u64 != len {
            return Err(cut_short());
        }
        self.bytes_read += 4 + len;
        let size = self.header.parse_block(&frame)?.size;
        Ok((frame, size))
    }
}

/// The next `len` bytes, or fewer at the end. Memory follows what arrives, not what is asked for.
pub(crate) fn read_up_to(input: &mut (impl Read + ?Sized), len: u64) -> Result<Vec<u8>> {
    let mut bytes = Vec::with_capacity(len.min(1 << 20) as usize);
    input.take(len).read_to_end(&mut bytes)?;
    Ok(bytes)
}

impl<R: Read> BufRead for StreamReader<'_, R> {
    fn fill_buf(&mut self) -> io::Result<&[u8]> {
        loop {
            match (self.decoded.front(), self.state) {
                (_, State::Failed) => {
                    return Err(Error::unusable("the stream has failed earlier").into());
                }
                (Some(block), _) if self.position < block.len() => break,
                (Some(_), _) => {
                    self.decoded.pop_front();
                    self.position = 0;
                }
                (None, State::Ended) => return Ok(&[]),
                (None, State::Reading) => {
                    self.state = State::Failed;
                    self.state = self.decode_batch()?;
                }
            }
        }
        Ok(&self.decoded[0][self.position..])
    }

    fn consume(&mut self, len: usize) {
        self.position += len;
    }
}

impl<R: Read> Read for StreamReader<'_, R> {
    fn read(&mut self, buffer: &mut [u8]) -> io::Result<usize> {
        let len = self.fill_buf()?.read(buffer)?;
        self.consume(len);
        Ok(len)
    }
}

impl<R> fmt::Debug for StreamReader<'_, R> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(
            f,
            "StreamReader({} of {} bytes)",
            self.done, self.header.size
        )
    }
}

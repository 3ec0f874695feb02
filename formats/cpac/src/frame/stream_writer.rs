//! Writing a CS frame through [`Write`].

use std::fmt;
use std::fs::File;
use std::io::{self, Seek, Write};

use dx_core::{Error, IoContext, Result};

use super::length_field;
use super::stream_header::StreamHeader;
use super::write::encode_blocks;
use crate::options::threads_for_blocks;
use crate::{Options, Progress};

/// Compresses what is written to it into a CS frame, a few blocks at a time and in parallel.
///
/// The frame is complete only after [`finish`](Self::finish). Its bytes do not depend on how the
/// input was divided into writes, so `flush` never ends a block early.
///
/// ```
/// use std::io::{Read, Write};
/// use dx_cpac::{DecodeOptions, Options, StreamReader, StreamWriter};
///
/// let mut writer = StreamWriter::new(Vec::new(), Options::default())?
///     .on_progress(|progress| println!("{} bytes so far", progress.done));
/// writer.write_all(b"one line\nand another\n")?;
/// let frame = writer.finish()?;
///
/// let mut text = String::new();
/// StreamReader::new(&frame[..], DecodeOptions::default())?.read_to_string(&mut text)?;
/// assert_eq!(text, "one line\nand another\n");
/// # Ok::<(), dx_core::Error>(())
/// ```
pub struct StreamWriter<'a, W> {
    out: W,
    options: Options,
    length: Length,
    pending: Vec<u8>,
    batch_len: usize,
    done: u64,
    failed: bool,
    progress: Box<dyn FnMut(Progress) + Send + 'a>,
}

/// The header holds the input's length and comes first.
enum Length {
    /// The header is written, and blocks follow it as they are ready.
    Known(u64),
    /// Blocks wait in this file until the end.
    Unknown(File),
}

impl<'a, W: Write> StreamWriter<'a, W> {
    /// A writer for input of any length. Since the header states that length, compressed blocks
    /// wait in an unnamed temporary file, and `out` gets nothing before `finish`.
    pub fn new(out: W, options: Options) -> Result<Self> {
        options.check()?;
        let held = tempfile::tempfile().cannot("create a file in", std::env::temp_dir())?;
        Ok(Self::start(out, options, Length::Unknown(held)))
    }

    /// A writer for exactly `len` bytes of input, which passes each block on as it is ready.
    pub fn with_len(mut out: W, len: u64, options: Options) -> Result<Self> {
        options.check()?;
        out.write_all(&StreamHeader::new(len, options.block_size)?.to_bytes())?;
        Ok(Self::start(out, options, Length::Known(len)))
    }

    fn start(out: W, options: Options, length: Length) -> Self {
        let threads = threads_for_blocks(options.threads, options.block_size).get();
        let blocks = if threads == 1 { 1 } else { 2 * threads };
        Self {
            out,
            batch_len: blocks * options.block_size,
            options,
            length,
            pending: Vec::new(),
            done: 0,
            failed: false,
            progress: Box::new(|_| {}),
        }
    }

    /// Calls `progress` after each block.
    #[must_use]
    pub fn on_progress(mut self, progress: impl FnMut(Progress) + Send + 'a) -> Self {
        self.progress = Box::new(progress);
        self
    }

    /// Completes the frame and gives the output back.
    pub fn finish(mut self) -> Result<W> {
        self.encode_pending()?;
        match self.length {
            Length::Known(len) if len != self.done => return Err(wrong_length(len)),
            Length::Known(_) => {}
            Length::Unknown(mut held) => {
                let header = StreamHeader::new(self.done, self.options.block_size)?;
                self.out.write_all(&header.to_bytes())?;
                held.rewind()?;
                io::copy(&mut held, &mut self.out)?;
            }
        }
        self.out.flush()?;
        Ok(self.out)
    }

    fn encode_pending(&mut self) -> Result<()> {
        // Part of a batch may have gone out, and nothing that follows could mend the frame.
        if std::mem::replace(&mut self.failed, true) {
            return Err(Error::unusable("the stream has failed earlier"));
        }
        let mut blocks = Vec::new();
        encode_blocks(&self.pending, &self.options, |block, done| {
            blocks.push(([&length_field(block.len())?[..], &block].concat(), done));
            Ok(())
        })?;
        for (block, done) in blocks {
            let total = match &mut self.length {
                Length::Known(len) => self.out.write_all(&block).map(|()| Some(*len))?,
                Length::Unknown(held) => held
                    .write_all(&block)
                    .map(|()| None)
                    .cannot("write to a file in", std::env::temp_dir())?,
            };
            let done = self.done + done;
            (self.progress)(Progress { done, total });
        }
        self.done += self.pending.len() as u64;
        self.pending.clear();
        self.failed = false;
        Ok(())
    }
}

impl<W: Write> Write for StreamWriter<'_, W> {
    fn write(&mut self, bytes: &[u8]) -> io::Result<usize> {
        if let Length::Known(len) = self.length
            && bytes.len() as u64 > len - self.done - self.pending.len() as u64
        {
            return Err(wrong_length(len).into());
        }
        if self.pending.len() == self.batch_len {
            self.encode_pending()?;
        }
        let taken = bytes.len().min(self.batch_len - self.pending.len());
        self.pending.extend_from_slice(&bytes[..taken]);
        Ok(taken)
    }

    fn flush(&mut self) -> io::Result<()> {
        self.out.flush()
    }
}

impl<W> fmt::Debug for StreamWriter<'_, W> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "StreamWriter({} bytes compressed)", self.done)
    }
}

fn wrong_length(len: u64) -> Error {
    Error::unusable(format!(
        "the input is not the {len} bytes that were announced"
    ))
}

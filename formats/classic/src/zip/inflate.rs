//! Decompressing one member, and holding it to its size and CRC.

use dx_core::{Entry, Refusal, Result};
use zlib_rs::{Inflate, InflateFlush, Status};

use super::directory::Data;
use super::{DEFLATE64, STORED};

pub(super) struct Inflater {
    state: Inflate,
    buffer: Vec<u8>,
}

impl Inflater {
    pub(super) fn new() -> Self {
        Self {
            state: Inflate::new(false, 15),
            buffer: vec![0; 256 << 10],
        }
    }

    /// Gives the content of `entry` to `each`, and checks it.
    pub(super) fn read(
        &mut self,
        bytes: &[u8],
        entry: &Entry,
        data: &Data,
        each: impl FnMut(&[u8]) -> Result<()>,
    ) -> Result<()> {
        let name = || format!("{:?}", entry.path.as_str());
        self.check(bytes, name, entry.size, data, each)
    }

    /// Checks that `data` comes to `size` bytes, and never gives `each` more than that.
    pub(super) fn check(
        &mut self,
        bytes: &[u8],
        name: impl Fn() -> String,
        size: u64,
        data: &Data,
        mut each: impl FnMut(&[u8]) -> Result<()>,
    ) -> Result<()> {
        let fault = |fault: &str| Refusal::HashMismatch.because(format!("{} {fault}", name()));
        let wrong_size = || fault("does not have its declared size");
        let stored = &bytes[data.range.clone()];
        let (mut crc, mut left) = (crc32fast::Hasher::new(), size);
        let mut give = |piece: &[u8]| {
            left = left
                .checked_sub(piece.len() as u64)
                .ok_or_else(wrong_size)?;
            crc.update(piece);
            each(piece)
        };
        let is_whole = match data.method {
            _ if stored.is_empty() => true,
            STORED => give(stored).map(|()| true)?,
            DEFLATE64 => self.inflate64(stored, give)?,
            _ => self.inflate(stored, give)?,
        };
        if !is_whole {
            return Err(fault("does not decompress"));
        }
        match (left, crc.finalize() == data.crc) {
            (0, true) => Ok(()),
            (0, false) => Err(fault("does not match its CRC-32")),
            _ => Err(wrong_size()),
        }
    }

    /// Whether `stream` is one whole deflate stream.
    fn inflate(
        &mut self,
        stream: &[u8],
        mut each: impl FnMut(&[u8]) -> Result<()>,
    ) -> Result<bool> {
        self.state.reset(false);
        loop {
            let (read, written) = (self.state.total_in(), self.state.total_out());
            let input = &stream[read as usize..];
            let status = self
                .state
                .decompress(input, &mut self.buffer, InflateFlush::NoFlush);
            let Ok(status @ (Status::Ok | Status::StreamEnd)) = status else {
                return Ok(false);
            };
            each(&self.buffer[..(self.state.total_out() - written) as usize])?;
            if status == Status::StreamEnd {
                return Ok(self.state.total_in() == stream.len() as u64);
            }
        }
    }

    /// Whether `stream` is one whole Deflate64 stream, which Windows writes for large files.
    fn inflate64(
        &mut self,
        mut stream: &[u8],
        mut each: impl FnMut(&[u8]) -> Result<()>,
    ) -> Result<bool> {
        let mut state = Box::new(deflate64::InflaterManaged::new());
        while !state.finished() {
            let step = state.inflate(stream, &mut self.buffer);
            let is_stuck = step.bytes_consumed + step.bytes_written == 0 && !state.finished();
            if state.errored() || is_stuck {
                return Ok(false);
            }
            stream = &stream[step.bytes_consumed..];
            each(&self.buffer[..step.bytes_written])?;
        }
        Ok(stream.is_empty())
    }
}

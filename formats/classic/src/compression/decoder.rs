//! Undoing a compression, over any number of members, frames or streams.

use std::io::{self, Read};

use dx_core::{Error, Refusal, Result};

use super::codec::Codec;
use super::kind::Compression;

pub(super) const BUFFER: usize = 128 << 10;

/// Decompresses `input`. It waits for more only when it has nothing left to give, so a file that
/// has arrived is delivered while the pipe is still open.
pub(crate) struct Decoder<R> {
    compression: Compression,
    codec: Codec,
    input: R,
    buffer: Vec<u8>,
    unread: std::ops::Range<usize>,
    state: State,
}

#[derive(Clone, Copy, PartialEq)]
enum State {
    InFrame,
    BetweenFrames,
    /// In the zeros with which tape drives and bsdtar fill the last record.
    InPadding,
}

impl<R: Read> Decoder<R> {
    pub(crate) fn new(compression: Compression, mut input: R) -> Result<Self> {
        const MAGIC_LEN: u64 = 8;
        let mut buffer = Vec::with_capacity(BUFFER);
        let len = input.by_ref().take(MAGIC_LEN).read_to_end(&mut buffer)?;
        if !compression.recognizes(&buffer) {
            return Err(compression.wrong_magic());
        }
        buffer.resize(BUFFER, 0);
        Ok(Self {
            compression,
            codec: Codec::new(compression)?,
            input,
            buffer,
            unread: 0..len,
            state: State::InFrame,
        })
    }

    /// Decodes what has arrived. Gives 0 if that is not enough.
    fn advance(&mut self, out: &mut [u8]) -> Result<usize> {
        loop {
            let input = &self.buffer[self.unread.clone()];
            match (self.state, input.first()) {
                (State::InFrame, _) => {}
                (_, None) => return Ok(0),
                // xz allows zeros between two streams.
                (_, Some(0)) if self.compression == Compression::Xz => {
                    self.unread.start += input.iter().take_while(|&&byte| byte == 0).count();
                    continue;
                }
                _ if input.iter().all(|&byte| byte == 0) => {
                    (self.state, self.unread) = (State::InPadding, 0..0);
                    return Ok(0);
                }
                (State::InPadding, _) => {
                    return Err(self.compression.damaged("other bytes follow its end"));
                }
                (State::BetweenFrames, _) => self.state = State::InFrame,
            }
            let step = self.codec.step(input, out)?;
            self.unread.start += step.read;
            if step.frame_ended {
                self.codec.restart()?;
                self.state = State::BetweenFrames;
            }
            if step.written > 0 || (step.read == 0 && !step.frame_ended) {
                return Ok(step.written);
            }
        }
    }
}

impl<R: Read> Read for Decoder<R> {
    fn read(&mut self, out: &mut [u8]) -> io::Result<usize> {
        loop {
            let written = self.advance(out)?;
            if written > 0 || out.is_empty() {
                return Ok(written);
            }
            self.unread = 0..self.input.read(&mut self.buffer)?;
            match self.state {
                _ if !self.unread.is_empty() => {}
                State::InFrame if self.compression != Compression::None => {
                    return Err(cut_short().into());
                }
                _ => return Ok(0),
            }
        }
    }
}

pub(crate) fn cut_short() -> Error {
    Refusal::InvalidOffsets
        .because("the archive is cut short")
        .with_hint("copy or download it again")
}

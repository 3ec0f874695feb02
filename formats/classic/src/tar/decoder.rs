//! Undoing gzip or Zstandard, over any number of members or frames.

use std::io::{self, Read};
use std::sync::mpsc::{Receiver, sync_channel};
use std::thread::Scope;

use dx_core::{Error, Refusal, Result};
use zstd::stream::raw::Operation;

/// The compression around a tar.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum Compression {
    Gzip,
    Zstd,
}

impl Compression {
    pub(crate) fn recognizes(self, head: &[u8]) -> bool {
        match self {
            Self::Gzip => head.starts_with(&[0x1f, 0x8b]),
            // pzstd starts with a skippable frame.
            Self::Zstd => matches!(
                head,
                [0x28, 0xb5, 0x2f, 0xfd, ..] | [0x50..=0x5f, 0x2a, 0x4d, 0x18, ..]
            ),
        }
    }

    pub(super) fn name(self) -> &'static str {
        match self {
            Self::Gzip => "gzip",
            Self::Zstd => "zstd",
        }
    }

    pub(super) fn wrong_magic(self) -> Error {
        Refusal::InvalidHeader.because(format!("the file is not {} data", self.name()))
    }

    fn damaged(self, cause: impl std::fmt::Display) -> Error {
        Refusal::HashMismatch.because(format!("the {} data is damaged: {cause}", self.name()))
    }
}

const BUFFER: usize = 128 << 10;

/// Decompresses `input`. It waits for more only when it has nothing left to give, so a file that
/// has arrived is delivered while the pipe is still open.
pub(super) struct Decoder<R> {
    compression: Compression,
    codec: Codec,
    input: R,
    buffer: Vec<u8>,
    unread: std::ops::Range<usize>,
    state: State,
}

enum Codec {
    Gzip(zlib_rs::Inflate),
    Zstd(zstd::stream::raw::Decoder<'static>),
}

#[derive(Clone, Copy, PartialEq)]
enum State {
    InFrame,
    BetweenFrames,
    /// In the zeros with which tape drives and bsdtar fill the last record.
    InPadding,
}

impl<R: Read> Decoder<R> {
    pub(super) fn new(compression: Compression, mut input: R) -> Result<Self> {
        const MAGIC_LEN: u64 = 4;
        let mut buffer = Vec::with_capacity(BUFFER);
        let len = input.by_ref().take(MAGIC_LEN).read_to_end(&mut buffer)?;
        if !compression.recognizes(&buffer) {
            return Err(compression.wrong_magic());
        }
        buffer.resize(BUFFER, 0);
        let codec = match compression {
            Compression::Gzip => Codec::gzip(),
            Compression::Zstd => Codec::Zstd(zstd::stream::raw::Decoder::new()?),
        };
        Ok(Self {
            compression,
            codec,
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
                State::InFrame => return Err(super::input::cut_short().into()),
                State::BetweenFrames | State::InPadding => return Ok(0),
            }
        }
    }
}

struct Step {
    read: usize,
    written: usize,
    frame_ended: bool,
}

impl Codec {
    fn gzip() -> Self {
        // As in zlib, 16 more window bits ask for the gzip wrapper.
        Self::Gzip(zlib_rs::Inflate::new(true, 15 + 16))
    }

    fn step(&mut self, input: &[u8], out: &mut [u8]) -> Result<Step> {
        match self {
            Self::Gzip(inflate) => {
                let before = (inflate.total_in(), inflate.total_out());
                let status = inflate
                    .decompress(input, out, zlib_rs::InflateFlush::NoFlush)
                    .map_err(|error| {
                        Compression::Gzip.damaged(inflate.error_message().unwrap_or(error.as_str()))
                    })?;
                let step = Step {
                    read: (inflate.total_in() - before.0) as usize,
                    written: (inflate.total_out() - before.1) as usize,
                    frame_ended: status == zlib_rs::Status::StreamEnd,
                };
                if step.frame_ended {
                    *self = Self::gzip();
                }
                Ok(step)
            }
            Self::Zstd(decoder) => {
                let status = decoder.run_on_buffers(input, out).map_err(zstd_error)?;
                Ok(Step {
                    read: status.bytes_read,
                    written: status.bytes_written,
                    frame_ended: status.remaining == 0,
                })
            }
        }
    }
}

fn zstd_error(error: io::Error) -> Error {
    // The zstd crate passes on only the text of libzstd's error.
    if error.to_string().contains("too much memory") {
        return Refusal::LimitExceeded
            .because("a zstd frame asks for a window of more than 128 MiB")
            .with_hint("compress it again without `--long`");
    }
    Compression::Zstd.damaged(error)
}

/// Reads from a thread that stays a few buffers ahead, so decoding overlaps with writing files.
pub(super) struct ReadAhead {
    pieces: Receiver<io::Result<Vec<u8>>>,
    current: io::Cursor<Vec<u8>>,
}

impl ReadAhead {
    pub(super) fn spawn<'scope>(
        scope: &'scope Scope<'scope, '_>,
        mut input: impl Read + Send + 'scope,
    ) -> io::Result<Self> {
        let (sender, pieces) = sync_channel(16);
        dx_core::pipeline::spawn_worker(scope, move || {
            loop {
                let mut piece = vec![0; BUFFER];
                let piece = input.read(&mut piece).map(|len| {
                    piece.truncate(len);
                    piece
                });
                let has_more = piece.as_ref().is_ok_and(|piece| !piece.is_empty());
                if sender.send(piece).is_err() || !has_more {
                    return;
                }
            }
        })?;
        Ok(Self {
            pieces,
            current: io::Cursor::default(),
        })
    }
}

impl Read for ReadAhead {
    fn read(&mut self, out: &mut [u8]) -> io::Result<usize> {
        if self.current.position() == self.current.get_ref().len() as u64
            && let Ok(piece) = self.pieces.recv()
        {
            self.current = io::Cursor::new(piece?);
        }
        self.current.read(out)
    }
}

//! Each codec's decoder behind one call.

use std::io;

use dx_core::{Error, Refusal, Result};
use liblzma::stream as lzma;
use zstd::stream::raw::Operation;

use super::kind::Compression;

/// A dictionary of 128 MiB, as for zstd, and the decoder's own tables. `xz -9` uses 64 MiB.
const XZ_MEMORY: u64 = 129 << 20;

pub(super) enum Codec {
    None,
    Gzip(zlib_rs::Inflate),
    Zstd(zstd::stream::raw::Decoder<'static>),
    Xz(lzma::Stream),
    Bzip2(bzip2::Decompress),
}

/// What one call did.
pub(super) struct Step {
    pub(super) read: usize,
    pub(super) written: usize,
    /// Whether a member, frame or stream is complete, and its checksum right.
    pub(super) frame_ended: bool,
}

impl Step {
    /// From a decoder's totals of bytes in and out.
    fn between(before: [u64; 2], after: [u64; 2], frame_ended: bool) -> Self {
        Self {
            read: (after[0] - before[0]) as usize,
            written: (after[1] - before[1]) as usize,
            frame_ended,
        }
    }
}

impl Codec {
    pub(super) fn new(compression: Compression) -> Result<Self> {
        Ok(match compression {
            Compression::None => Self::None,
            // As in zlib, 16 more window bits ask for the gzip wrapper.
            Compression::Gzip => Self::Gzip(zlib_rs::Inflate::new(true, 15 + 16)),
            Compression::Zstd => Self::Zstd(zstd::stream::raw::Decoder::new()?),
            Compression::Xz => Self::Xz(
                lzma::Stream::new_stream_decoder(XZ_MEMORY, lzma::TELL_UNSUPPORTED_CHECK)
                    .map_err(xz_error)?,
            ),
            Compression::Bzip2 => Self::Bzip2(bzip2::Decompress::new(false)),
        })
    }

    /// Makes ready for the frame after one that has ended.
    pub(super) fn restart(&mut self) -> Result<()> {
        *self = Self::new(match self {
            Self::None | Self::Zstd(_) => return Ok(()),
            Self::Gzip(_) => Compression::Gzip,
            Self::Xz(_) => Compression::Xz,
            Self::Bzip2(_) => Compression::Bzip2,
        })?;
        Ok(())
    }

    pub(super) fn step(&mut self, input: &[u8], out: &mut [u8]) -> Result<Step> {
        Ok(match self {
            Self::None => {
                let len = input.len().min(out.len());
                out[..len].copy_from_slice(&input[..len]);
                Step::between([0; 2], [len as u64; 2], false)
            }
            Self::Gzip(inflate) => {
                let before = [inflate.total_in(), inflate.total_out()];
                let status = inflate
                    .decompress(input, out, zlib_rs::InflateFlush::NoFlush)
                    .map_err(|error| {
                        Compression::Gzip.damaged(inflate.error_message().unwrap_or(error.as_str()))
                    })?;
                let after = [inflate.total_in(), inflate.total_out()];
                Step::between(before, after, status == zlib_rs::Status::StreamEnd)
            }
            Self::Zstd(decoder) => {
                let status = decoder.run_on_buffers(input, out).map_err(zstd_error)?;
                Step {
                    read: status.bytes_read,
                    written: status.bytes_written,
                    frame_ended: status.remaining == 0,
                }
            }
            Self::Xz(stream) => {
                let before = [stream.total_in(), stream.total_out()];
                let status = stream.process(input, out, lzma::Action::Run);
                let ended = status.map_err(xz_error)? == lzma::Status::StreamEnd;
                Step::between(before, [stream.total_in(), stream.total_out()], ended)
            }
            Self::Bzip2(stream) => {
                let before = [stream.total_in(), stream.total_out()];
                let status = stream.decompress(input, out).map_err(|error| {
                    Compression::Bzip2.damaged(match error {
                        bzip2::Error::DataMagic => "other bytes follow its end",
                        _ => "a block does not decompress, or does not match its CRC",
                    })
                })?;
                let ended = status == bzip2::Status::StreamEnd;
                Step::between(before, [stream.total_in(), stream.total_out()], ended)
            }
        })
    }
}

fn zstd_error(error: io::Error) -> Error {
    // The zstd crate passes on only the text of libzstd's error.
    if error.to_string().contains("too much memory") {
        return Refusal::LimitExceeded
            .because("a zstd frame asks for a window of more than 128 MiB")
            .with_hint("compress it again without zstd's `--long`");
    }
    Compression::Zstd.damaged(error)
}

fn xz_error(error: lzma::Error) -> Error {
    match error {
        lzma::Error::MemLimit | lzma::Error::Mem => Refusal::LimitExceeded
            .because("an xz block asks for a dictionary of more than 128 MiB")
            .with_hint("compress it again with one of xz's presets"),
        lzma::Error::Options | lzma::Error::UnsupportedCheck => Refusal::UnsupportedCodec
            .because("the xz data uses a filter or a check that is not known"),
        lzma::Error::Format => Compression::Xz.damaged("other bytes follow its end"),
        _ => Compression::Xz.damaged("a block does not decompress, or does not match its check"),
    }
}

//! A stream in compressed form: its size, its codec, and what the codec made of it.
//!
//! The settings here decide the bytes of every package of the second edition, and so never change.

use std::borrow::Cow;
use std::fmt::Display;

use dx_core::{Cursor, Error, Refusal, Remedy, Result};
use liblzma::stream::{Action, Filters, LzmaOptions, Status, Stream};
use zstd::zstd_safe::{self, CCtx, CParameter, DCtx, ResetDirective};

const STORED: u8 = 0;
const ZSTD: u8 = 1;
const LZ4: u8 = 2;
const LZMA2: u8 = 3;

const ZSTD_MAGIC: [u8; 4] = [0x28, 0xb5, 0x2f, 0xfd];

/// A codec with its settings.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub enum Method {
    /// The quickest.
    Lz4,
    /// zstd 1 with a larger table. It leaves the time that a model of code takes.
    ZstdQuick,
    /// zstd 3.
    Zstd,
    /// zstd 19, with tables of less than half the usual size.
    ZstdBest,
    /// LZMA2, which is smaller than zstd on tables of numbers, and far slower to decode.
    Lzma,
}

/// One thread's compressor.
#[derive(Default)]
pub struct Packer {
    zstd: Option<CCtx<'static>>,
    buffer: Vec<u8>,
}

impl Packer {
    /// Appends `content` as a packed stream. It is stored if `method` gains nothing.
    pub fn pack(&mut self, method: Method, content: &[u8], out: &mut Vec<u8>) -> Result<()> {
        Cursor::push_varint(out, content.len() as u64);
        if content.is_empty() {
            return Ok(());
        }
        let (codec, len) = self.compress(method, content)?;
        if len >= content.len() {
            out.push(STORED);
            out.extend_from_slice(content);
        } else {
            out.push(codec);
            Cursor::push_varint(out, len as u64);
            out.extend_from_slice(&self.buffer[..len]);
        }
        Ok(())
    }

    /// Leaves the compressed bytes at the start of the buffer, and gives the codec and their length.
    fn compress(&mut self, method: Method, content: &[u8]) -> Result<(u8, usize)> {
        use CParameter::{ChainLog, CompressionLevel, HashLog, MinMatch, WindowLog};
        let room = lz4_flex::block::get_maximum_output_size(content.len()) + 256;
        if self.buffer.len() < room {
            self.buffer = vec![0; room];
        }
        let out = &mut self.buffer[..room];
        let parameters: &[_] = match method {
            Method::Lz4 => {
                let len = lz4_flex::block::compress_into(content, out).map_err(failed)?;
                return Ok((LZ4, len));
            }
            Method::Lzma => {
                let contexts = fitting_contexts(content, out)?;
                return Ok((LZMA2, lzma_compress(content, contexts, out)?));
            }
            Method::ZstdQuick => &[CompressionLevel(1), WindowLog(20), HashLog(16), MinMatch(7)],
            Method::Zstd => &[CompressionLevel(3), WindowLog(22)],
            Method::ZstdBest => &[CompressionLevel(19), ChainLog(23), HashLog(20)],
        };
        let failed = |code| failed(zstd_safe::get_error_name(code));
        let mut context = self.zstd.take().unwrap_or_else(CCtx::create);
        (context.reset(ResetDirective::SessionAndParameters)).map_err(failed)?;
        for &parameter in parameters {
            context.set_parameter(parameter).map_err(failed)?;
        }
        let len = context.compress2(out, content).map_err(failed)?;
        // The tables of the highest level are too large to keep beside those of LZMA.
        self.zstd = (method != Method::ZstdBest).then_some(context);
        Ok((ZSTD, len))
    }
}

fn failed(reason: impl Display) -> Error {
    Error::unusable(format!("cannot compress: {reason}"))
}

/// How LZMA predicts a byte: by this many bits of the byte before it, of its position, and of the
/// position of a match.
type Contexts = [u32; 3];

/// They suit text and numbers of any length, sections of mixed data, and rows of words.
const CONTEXTS_TO_TRY: [Contexts; 3] = [[3, 0, 0], [3, 0, 2], [0, 2, 2]];
const LZMA_SAMPLE: usize = 64 << 10;

const SMALLEST_DICTIONARY: usize = 4 << 10;
/// The encoder needs twelve times as much.
const LARGEST_DICTIONARY: usize = 4 << 20;

/// The contexts that do best on the middle of `content`.
fn fitting_contexts(content: &[u8], room: &mut [u8]) -> Result<Contexts> {
    let start = content.len().saturating_sub(LZMA_SAMPLE) / 32 * 16;
    let sample = &content[start..content.len().min(start + LZMA_SAMPLE)];
    let mut best = (usize::MAX, CONTEXTS_TO_TRY[0]);
    for contexts in CONTEXTS_TO_TRY {
        best = best.min((lzma_compress(sample, contexts, room)?, contexts));
    }
    Ok(best.1)
}

fn lzma_compress(content: &[u8], contexts: Contexts, out: &mut [u8]) -> Result<usize> {
    let mut options = LzmaOptions::new_preset(6).map_err(failed)?;
    options
        .dict_size(content.len().clamp(SMALLEST_DICTIONARY, LARGEST_DICTIONARY) as u32)
        .literal_context_bits(contexts[0])
        .literal_position_bits(contexts[1])
        .position_bits(contexts[2]);
    let mut stream = Stream::new_raw_encoder(Filters::new().lzma2(&options)).map_err(failed)?;
    match stream.process(content, out, Action::Finish) {
        Ok(Status::StreamEnd) => Ok(stream.total_out() as usize),
        Ok(_) => Err(failed("LZMA needs more room than it may")),
        Err(error) => Err(failed(error)),
    }
}

/// One thread's decompressor.
#[derive(Default)]
pub struct Unpacker(Option<DCtx<'static>>);

/// The fields of a packed stream.
struct Packed<'a> {
    size: usize,
    codec: u8,
    body: &'a [u8],
}

impl<'a> Packed<'a> {
    fn take(cursor: &mut Cursor<'a>, most: usize) -> Result<Self> {
        let size = cursor.varint()?;
        if size > most as u64 {
            return Err(Refusal::LimitExceeded.because(format!(
                "a stream declares {size} bytes where there is room for {most}"
            )));
        }
        let codec = if size == 0 { STORED } else { cursor.u8()? };
        let len = match codec {
            STORED => size,
            ZSTD | LZ4 | LZMA2 => cursor.varint()?,
            _ => {
                return Err(Refusal::UnsupportedCodec
                    .because(format!("codec {codec} is not known"))
                    .with_remedy(Remedy::Update, "look for a later release"));
            }
        };
        let (size, body) = (size as usize, cursor.take(len)?);
        Ok(Self { size, codec, body })
    }
}

impl Unpacker {
    /// Takes a packed stream of at most `most` bytes off `cursor`. It is borrowed if it was stored.
    /// Otherwise it is decoded into `spare`, which is taken.
    pub fn unpack<'a>(
        &mut self,
        cursor: &mut Cursor<'a>,
        most: usize,
        spare: &mut Vec<u8>,
    ) -> Result<Cow<'a, [u8]>> {
        let packed = Packed::take(cursor, most)?;
        if packed.codec == STORED {
            return Ok(packed.body.into());
        }
        let mut out = std::mem::take(spare);
        out.resize(packed.size, 0);
        self.decode(&packed, &mut out)?;
        Ok(out.into())
    }

    /// Takes a packed stream off `cursor` and puts it at the front of `room`, which must hold it.
    /// Gives its length.
    pub fn unpack_into(&mut self, cursor: &mut Cursor, room: &mut [u8]) -> Result<usize> {
        let packed = Packed::take(cursor, room.len())?;
        self.decode(&packed, &mut room[..packed.size])?;
        Ok(packed.size)
    }

    /// `out` has the stream's size.
    fn decode(&mut self, packed: &Packed, out: &mut [u8]) -> Result<()> {
        let len = match packed.codec {
            STORED => {
                out.copy_from_slice(packed.body);
                packed.size
            }
            ZSTD => self.zstd(packed.body, out)?,
            LZ4 => lz4_flex::block::decompress_into(packed.body, out).map_err(undecodable)?,
            _ => lzma_decompress(packed.body, out)?,
        };
        if len != packed.size {
            return Err(undecodable("it gives more or fewer bytes than it declares"));
        }
        Ok(())
    }

    fn zstd(&mut self, body: &[u8], out: &mut [u8]) -> Result<usize> {
        let (size, declared) = (out.len(), zstd_safe::get_frame_content_size(body));
        if !body.starts_with(&ZSTD_MAGIC)
            || declared.ok().flatten() != Some(size as u64)
            || zstd_safe::find_frame_compressed_size(body) != Ok(body.len())
        {
            return Err(undecodable(format_args!(
                "it is not one zstd frame of {size} bytes"
            )));
        }
        let decoded = (self.0.get_or_insert_with(DCtx::create)).decompress(out, body);
        decoded.map_err(|code| undecodable(zstd_safe::get_error_name(code)))
    }
}

fn lzma_decompress(body: &[u8], out: &mut [u8]) -> Result<usize> {
    let mut options = LzmaOptions::new_preset(6).map_err(undecodable)?;
    options.dict_size(out.len().max(SMALLEST_DICTIONARY) as u32);
    let mut stream =
        Stream::new_raw_decoder(Filters::new().lzma2(&options)).map_err(undecodable)?;
    let mut status = stream.process(body, out, Action::Finish);
    if matches!(status, Ok(Status::Ok)) {
        // The decoder reads the end mark only while it has room.
        let rest = &body[stream.total_in() as usize..];
        status = stream.process(rest, &mut [0], Action::Finish);
    }
    if status.map_err(undecodable)? != Status::StreamEnd || stream.total_in() != body.len() as u64 {
        return Err(undecodable("it does not end where it should"));
    }
    Ok(stream.total_out() as usize)
}

fn undecodable(reason: impl Display) -> Error {
    Refusal::HashMismatch.because(format!("a stream does not decompress: {reason}"))
}

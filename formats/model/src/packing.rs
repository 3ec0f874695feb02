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
    /// zstd 19.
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
        use CParameter::{CompressionLevel, HashLog, MinMatch, WindowLog};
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
            Method::Lzma => return Ok((LZMA2, lzma_compress(content, out)?)),
            Method::ZstdQuick => &[CompressionLevel(1), WindowLog(20), HashLog(16), MinMatch(7)],
            Method::Zstd => &[CompressionLevel(3), WindowLog(22)],
            Method::ZstdBest => &[CompressionLevel(19)],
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

fn lzma_filters(size: usize) -> Result<Filters, liblzma::stream::Error> {
    let (mut options, mut filters) = (LzmaOptions::new_preset(6)?, Filters::new());
    options.dict_size(size.max(4096) as u32);
    options.literal_position_bits(1).position_bits(1);
    filters.lzma2(&options);
    Ok(filters)
}

fn lzma_compress(content: &[u8], out: &mut [u8]) -> Result<usize> {
    let filters = lzma_filters(content.len()).map_err(failed)?;
    let mut stream = Stream::new_raw_encoder(&filters).map_err(failed)?;
    match stream.process(content, out, Action::Finish) {
        Ok(Status::StreamEnd) => Ok(stream.total_out() as usize),
        Ok(_) => Err(failed("LZMA needs more room than it may")),
        Err(error) => Err(failed(error)),
    }
}

/// One thread's decompressor.
#[derive(Default)]
pub struct Unpacker(Option<DCtx<'static>>);

impl Unpacker {
    /// Takes a packed stream of at most `most` bytes off `cursor`. It is borrowed if it was stored.
    /// Otherwise it is decoded into `spare`, which is taken.
    pub fn unpack<'a>(
        &mut self,
        cursor: &mut Cursor<'a>,
        most: usize,
        spare: &mut Vec<u8>,
    ) -> Result<Cow<'a, [u8]>> {
        let size = match cursor.varint()? {
            0 => return Ok(Cow::Borrowed(&[])),
            size if size <= most as u64 => size as usize,
            size => {
                return Err(Refusal::LimitExceeded.because(format!(
                    "a stream declares {size} bytes where there is room for {most}"
                )));
            }
        };
        let codec = cursor.u8()?;
        if codec == STORED {
            return Ok(cursor.take(size as u64)?.into());
        }
        if codec > LZMA2 {
            return Err(Refusal::UnsupportedCodec
                .because(format!("codec {codec} is not known"))
                .with_remedy(Remedy::Update, "look for a later release"));
        }
        let len = cursor.varint()?;
        let (body, mut out) = (cursor.take(len)?, std::mem::take(spare));
        match codec {
            ZSTD => self.zstd(body, size, &mut out)?,
            LZ4 => {
                out.resize(size, 0);
                let len = lz4_flex::block::decompress_into(body, &mut out).map_err(undecodable)?;
                out.truncate(len);
            }
            _ => lzma_decompress(body, size, &mut out)?,
        }
        if out.len() != size {
            return Err(undecodable("it gives more or fewer bytes than it declares"));
        }
        Ok(out.into())
    }

    fn zstd(&mut self, body: &[u8], size: usize, out: &mut Vec<u8>) -> Result<()> {
        let declared = zstd_safe::get_frame_content_size(body).ok().flatten();
        if !body.starts_with(&ZSTD_MAGIC)
            || declared != Some(size as u64)
            || zstd_safe::find_frame_compressed_size(body) != Ok(body.len())
        {
            return Err(undecodable(format_args!(
                "it is not one zstd frame of {size} bytes"
            )));
        }
        out.clear();
        out.reserve_exact(size);
        let context = self.0.get_or_insert_with(DCtx::create);
        let decoded = context.decompress(out, body).map(drop);
        decoded.map_err(|code| undecodable(zstd_safe::get_error_name(code)))
    }
}

fn lzma_decompress(body: &[u8], size: usize, out: &mut Vec<u8>) -> Result<()> {
    out.clear();
    // The decoder reads the end mark only while it has room.
    out.reserve_exact(size + 1);
    let filters = lzma_filters(size).map_err(undecodable)?;
    let mut stream = Stream::new_raw_decoder(&filters).map_err(undecodable)?;
    let status = stream.process_vec(body, out, Action::Finish);
    if status.map_err(undecodable)? != Status::StreamEnd || stream.total_in() != body.len() as u64 {
        return Err(undecodable("it does not end where it should"));
    }
    Ok(())
}

fn undecodable(reason: impl Display) -> Error {
    Refusal::HashMismatch.because(format!("a stream does not decompress: {reason}"))
}

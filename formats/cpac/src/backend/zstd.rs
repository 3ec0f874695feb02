//! Zstandard frames (RFC 8878) with their size and checksum.

use dx_core::{Error, Refusal, Remedy, Result};
use zstd::zstd_safe::zstd_sys::ZSTD_EndDirective::{ZSTD_e_end, ZSTD_e_flush};
use zstd::zstd_safe::{self, CCtx, CParameter, DCtx, ErrorCode, InBuffer, OutBuffer};

use super::pump::{Advance, pump};
use super::{Backend, Dictionary, Emit};
use crate::memory::reserve;

const MAGIC: [u8; 4] = 0xfd2f_b528_u32.to_le_bytes();

/// The start of the skippable frame that ends a CPAR entry: its magic, and the length of a CRC-32.
pub(crate) const SEAL_PREFIX: [u8; 8] = [0x5c, 0x2a, 0x4d, 0x18, 4, 0, 0, 0];
pub(crate) const SEAL_LEN: usize = SEAL_PREFIX.len() + 4;

/// Three bytes of header and one to repeat make at most one block of 128 KiB.
const MAX_RATIO: u64 = (128 << 10) / 4;
const BLOCK_HEADER_LEN: usize = 3;

/// Its context is made on first use, since most back ends never need it.
pub(super) struct Encoder<'a> {
    level: u8,
    dictionary: Option<&'a Dictionary>,
    context: Option<CCtx<'static>>,
}

impl<'a> Encoder<'a> {
    pub(super) fn new(level: u8, dictionary: Option<&'a Dictionary>) -> Self {
        Self {
            level,
            dictionary,
            context: None,
        }
    }

    pub(super) fn compress(&mut self, data: &[u8], seams: &[usize]) -> Result<Vec<u8>> {
        self.encode(data, seams)
            .map_err(|code| Backend::Zstd.failed(zstd_safe::get_error_name(code)))
    }

    fn encode(&mut self, data: &[u8], seams: &[usize]) -> Result<Vec<u8>, ErrorCode> {
        let mut context = self.context.take().map_or_else(|| self.new_context(), Ok)?;
        let bound = zstd_safe::compress_bound(data.len()) + seams.len() * 2 * BLOCK_HEADER_LEN;
        let mut payload = Vec::with_capacity(bound);
        if seams.is_empty() {
            context.compress2(&mut payload, data)?;
        } else {
            // Ending a block at each seam gives each column entropy tables of its own.
            context.set_pledged_src_size(Some(data.len() as u64))?;
            let ends = seams.iter().map(|&seam| (seam, ZSTD_e_flush));
            let mut start = 0;
            for (end, directive) in ends.chain([(data.len(), ZSTD_e_end)]) {
                let mut input = InBuffer::around(&data[start..end]);
                loop {
                    let written = payload.len();
                    let mut output = OutBuffer::around_pos(&mut payload, written);
                    match context.compress_stream2(&mut output, &mut input, directive)? {
                        0 => break,
                        pending => payload.reserve(pending),
                    }
                }
                start = end;
            }
        }
        self.context = Some(context);
        Ok(payload)
    }

    fn new_context(&self) -> Result<CCtx<'static>, ErrorCode> {
        let mut context = CCtx::create();
        context.set_parameter(CParameter::CompressionLevel(self.level.into()))?;
        context.set_parameter(CParameter::ChecksumFlag(true))?;
        if let Some(dictionary) = self.dictionary {
            context.load_dictionary(dictionary.as_bytes())?;
        }
        Ok(context)
    }
}

pub(super) struct Decoder<'a> {
    dictionary: Option<&'a Dictionary>,
    context: Option<DCtx<'static>>,
}

impl<'a> Decoder<'a> {
    pub(super) fn new(dictionary: Option<&'a Dictionary>) -> Self {
        Self {
            dictionary,
            context: None,
        }
    }

    /// Decodes straight into the result, if the payload is one frame that declares its size.
    pub(super) fn decompress_sized(
        &mut self,
        payload: &[u8],
        max_len: usize,
    ) -> Result<Option<Vec<u8>>> {
        let mut frames = frames(payload);
        let (Some(Ok(frame)), None) = (frames.next(), frames.next()) else {
            return Ok(None);
        };
        let Some(len) = content_size(frame) else {
            return Ok(None);
        };
        if len > max_len as u64 {
            return Err(Backend::Zstd.too_long());
        }
        if len > frame.len() as u64 * MAX_RATIO {
            return Err(Backend::Zstd.damaged("it is too short for the size that it declares"));
        }
        let mut data = reserve(len as usize)?;
        self.with_context(frame, |context| {
            context.decompress(&mut data, frame).map_err(damaged)
        })?;
        Ok(Some(data))
    }

    pub(super) fn stream(&mut self, payload: &[u8], emit: &mut Emit<'_>) -> Result<()> {
        frames(payload).try_for_each(|frame| {
            let frame = frame?;
            self.with_context(frame, |context| {
                pump(Backend::Zstd, frame, emit, |input, output| {
                    let (mut input, mut output) =
                        (InBuffer::around(input), OutBuffer::around(output));
                    let wanted = context
                        .decompress_stream(&mut output, &mut input)
                        .map_err(damaged)?;
                    Ok(Advance {
                        consumed: input.pos(),
                        produced: output.pos(),
                        ended: wanted == 0,
                    })
                })
            })
        })
    }

    /// Runs `decode` on a context for `frame`. A context that has failed is not used again.
    fn with_context<T>(
        &mut self,
        frame: &[u8],
        decode: impl FnOnce(&mut DCtx<'static>) -> Result<T>,
    ) -> Result<T> {
        let dictionary = self.dictionary.map(Dictionary::as_bytes);
        if let Some(needed) = zstd_safe::get_dict_id_from_frame(frame)
            && Some(needed) != dictionary.and_then(zstd_safe::get_dict_id_from_dict)
        {
            return Err(Refusal::UnsupportedCodec
                .because(format!(
                    "the frame needs the zstd dictionary with id {needed}"
                ))
                .with_remedy(
                    Remedy::GiveDictionary,
                    "pass the file that it was compressed with",
                ));
        }
        let mut context = match self.context.take() {
            Some(context) => context,
            None => {
                let mut context = DCtx::create();
                if let Some(dictionary) = dictionary {
                    context.load_dictionary(dictionary).map_err(damaged)?;
                }
                context
            }
        };
        let decoded = decode(&mut context)?;
        self.context = Some(context);
        Ok(decoded)
    }
}

/// The one or more frames of a payload, without the seal that may follow them.
pub(crate) fn frames(payload: &[u8]) -> impl Iterator<Item = Result<&[u8]>> + Send {
    let mut unread = Some(payload);
    std::iter::from_fn(move || {
        let bytes = unread.take()?;
        if !bytes.starts_with(&MAGIC) {
            return Some(Err(Backend::Zstd.damaged("a frame lacks its magic")));
        }
        let (frame, rest) = match zstd_safe::find_frame_compressed_size(bytes) {
            Ok(len) => bytes.split_at(len),
            Err(_) => return Some(Err(Backend::Zstd.damaged("it is cut short or malformed"))),
        };
        let is_seal = rest.len() == SEAL_LEN && rest.starts_with(&SEAL_PREFIX);
        unread = (!rest.is_empty() && !is_seal).then_some(rest);
        Some(Ok(frame))
    })
}

/// The size that one frame declares, if it does.
pub(crate) fn content_size(frame: &[u8]) -> Option<u64> {
    zstd_safe::get_frame_content_size(frame).ok().flatten()
}

fn damaged(code: ErrorCode) -> Error {
    Backend::Zstd.damaged(zstd_safe::get_error_name(code).to_lowercase())
}

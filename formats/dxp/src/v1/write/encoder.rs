//! The codecs and their settings. Changing one changes the bytes of every package.

use std::io::Cursor;

use dx_core::{Error, Result};
use zstd::zstd_safe::{self, CCtx, CParameter, ResetDirective};

use crate::v1::block::{Codec, HEAD_SIZE, Head};

#[derive(Clone, Copy, Debug, PartialEq)]
pub(super) enum Method {
    Store,
    Lz4,
    /// Level 3.
    Zstd,
    /// Level 3 with tables that stay in the cache. On executables it takes a quarter less time,
    /// and still comes out smaller than gzip.
    ZstdQuick,
    ZstdBest,
}

impl Method {
    fn zstd_parameters(self) -> &'static [CParameter] {
        match self {
            Self::ZstdQuick => &[
                CParameter::CompressionLevel(3),
                CParameter::WindowLog(22),
                CParameter::HashLog(15),
                CParameter::ChainLog(14),
            ],
            Self::ZstdBest => &[CParameter::CompressionLevel(19)],
            _ => &[CParameter::CompressionLevel(3)],
        }
    }
}

/// One thread's compressor.
#[derive(Default)]
pub(super) struct Encoder(Option<CCtx<'static>>);

impl Encoder {
    /// Appends a block of one frame and gives its compressed size: 0 if it was stored, as it is
    /// when `method` gains nothing.
    pub fn block(&mut self, method: Method, content: &[u8], out: &mut Vec<u8>) -> Result<u32> {
        let start = out.len();
        let head = |codec| {
            Head {
                codec,
                size: content.len(),
            }
            .to_bytes()
        };
        match method {
            Method::Store => {}
            Method::Lz4 => {
                out.extend(head(Codec::Lz4));
                out.extend(lz4_flex::block::compress(content));
            }
            Method::Zstd | Method::ZstdQuick | Method::ZstdBest => {
                out.extend(head(Codec::Zstd));
                self.frame(method, content, out)?;
            }
        }
        if (start + 1..start + HEAD_SIZE + content.len()).contains(&out.len()) {
            return Ok((out.len() - start - HEAD_SIZE) as u32);
        }
        out.truncate(start);
        out.extend(head(Codec::Stored));
        out.extend_from_slice(content);
        Ok(0)
    }

    /// Appends one zstd frame.
    pub fn frame(&mut self, method: Method, content: &[u8], out: &mut Vec<u8>) -> Result<()> {
        let failed = |code| {
            Error::unusable(format!(
                "cannot compress: {}",
                zstd_safe::get_error_name(code)
            ))
        };
        let context = self.0.get_or_insert_with(CCtx::create);
        context
            .reset(ResetDirective::SessionAndParameters)
            .map_err(failed)?;
        for &parameter in method.zstd_parameters() {
            context.set_parameter(parameter).map_err(failed)?;
        }
        out.reserve(zstd_safe::compress_bound(content.len()));
        let end = out.len() as u64;
        let mut out = Cursor::new(out);
        out.set_position(end);
        context
            .compress2(&mut out, content)
            .map(drop)
            .map_err(failed)
    }
}

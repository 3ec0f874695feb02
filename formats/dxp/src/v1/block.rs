//! Blocks of file data, and the frames that they are decoded in.

use std::borrow::Cow;

use dx_core::{Cursor, Error, Refusal, Result};
use zstd::zstd_safe::{self, DCtx};

use crate::damaged;
use crate::v1::index::Row;
use crate::v1::table::{Tenants, misplaced};

/// The codec and the decoded size.
pub(crate) const HEAD_SIZE: usize = 5;

/// What one frame decodes to, except the last of a block. No shared block is larger.
pub(crate) const FRAME_SIZE: usize = 4 << 20;

const ZSTD_MAGIC: [u8; 4] = [0x28, 0xb5, 0x2f, 0xfd];

#[derive(Clone, Copy, Debug, PartialEq)]
pub(crate) enum Codec {
    Stored = 0,
    Zstd = 1,
    Lz4 = 2,
}

/// The first bytes of a block.
#[derive(Clone, Copy, Debug)]
pub(crate) struct Head {
    pub codec: Codec,
    pub size: usize,
}

impl Head {
    /// Reads the head of a block for which the index gives `compressed_size`.
    pub fn parse([codec, size @ ..]: [u8; HEAD_SIZE], compressed_size: u32) -> Result<Self> {
        let size = u32::from_le_bytes(size) as usize;
        let codec = match codec {
            0 => Codec::Stored,
            1 => Codec::Zstd,
            2 => Codec::Lz4,
            _ => {
                return Err(Refusal::UnsupportedCodec
                    .because(format!("a block uses codec {codec}, which DXP 1.0 lacks")));
            }
        };
        if (codec == Codec::Stored) != (compressed_size == 0) {
            return Err(Refusal::SchemaInvalid
                .because("a block and the index disagree on whether it is compressed"));
        }
        if codec == Codec::Lz4 && size.max(compressed_size as usize) > FRAME_SIZE {
            return Err(Refusal::LimitExceeded
                .because(format!("an LZ4 block is larger than {FRAME_SIZE} bytes")));
        }
        Ok(Self { codec, size })
    }

    /// The bytes that follow this head.
    pub fn body_size(self, compressed_size: u32) -> u64 {
        match self.codec {
            Codec::Stored => self.size as u64,
            Codec::Zstd | Codec::Lz4 => compressed_size.into(),
        }
    }

    pub fn to_bytes(self) -> [u8; HEAD_SIZE] {
        let [a, b, c, d] = (self.size as u32).to_le_bytes();
        [self.codec as u8, a, b, c, d]
    }

    /// What each frame of the block decodes to.
    pub fn frame_sizes(self) -> impl ExactSizeIterator<Item = usize> {
        (0..self.size)
            .step_by(FRAME_SIZE)
            .map(move |start| FRAME_SIZE.min(self.size - start))
    }
}

/// Refuses a file that is only part of a block of several frames, so that reading a small file
/// never takes more than one.
pub(crate) fn check_sharing(row: &Row, block_size: u64) -> Result<()> {
    if row.end() > block_size {
        return Err(misplaced(row, "reaches past the end of its block"));
    }
    if block_size > FRAME_SIZE as u64 && row.entry.size != block_size {
        return Err(Refusal::LimitExceeded
            .because(format!("a shared block is larger than {FRAME_SIZE} bytes")));
    }
    Ok(())
}

/// A block in the data section.
#[derive(Clone, Copy)]
pub(crate) struct Block<'a> {
    pub head: Head,
    pub body: &'a [u8],
}

impl<'a> Block<'a> {
    /// The block that holds `row`, which is not empty.
    pub fn holding(data: &'a [u8], row: &Row) -> Result<Self> {
        let block = Self::at(data, row.place.offset, row.place.compressed_size)?;
        check_sharing(row, block.head.size as u64)?;
        Ok(block)
    }

    pub fn of(data: &'a [u8], tenants: Tenants) -> Result<Self> {
        let block = Self::at(data, tenants.offset(), tenants.compressed_size())?;
        tenants.check_size(block.head.size)?;
        Ok(block)
    }

    fn at(data: &'a [u8], offset: u64, compressed_size: u32) -> Result<Self> {
        let mut cursor = Cursor::new(data, "the data section", Refusal::InvalidOffsets);
        cursor.take(offset)?;
        let head = Head::parse(cursor.array()?, compressed_size)?;
        let body = cursor.take(head.body_size(compressed_size))?;
        Ok(Self { head, body })
    }

    /// The parts that can be decoded on their own, each as a block of at most [`FRAME_SIZE`].
    pub fn frames(self) -> impl Iterator<Item = Result<Self>> {
        let (codec, mut rest) = (self.head.codec, self.body);
        let mut left = self.head.size;
        self.head.frame_sizes().map(move |size| {
            left -= size;
            let len = match codec {
                _ if left == 0 => rest.len(),
                Codec::Zstd => zstd_safe::find_frame_compressed_size(rest).map_err(zstd_fault)?,
                Codec::Stored | Codec::Lz4 => size,
            };
            let body = rest
                .split_off(..len)
                .ok_or_else(|| undecodable("it is cut short"))?;
            Ok(Self {
                head: Head { codec, size },
                body,
            })
        })
    }
}

/// Decodes frames. It holds a zstd context from the first time that it needs one.
#[derive(Default)]
pub(crate) struct Decoder(Option<DCtx<'static>>);

impl Decoder {
    pub fn zstd(&mut self) -> &mut DCtx<'static> {
        self.0.get_or_insert_with(DCtx::create)
    }

    /// The content of a block of one frame: borrowed if it is stored, else in `buffer`.
    pub fn decode<'a>(&mut self, frame: Block<'a>, mut buffer: Vec<u8>) -> Result<Cow<'a, [u8]>> {
        let Block { head, body } = frame;
        let decoded = match head.codec {
            Codec::Stored => return Ok(Cow::Borrowed(body)),
            Codec::Zstd => {
                check_frame_start(body, head.size)?;
                if zstd_safe::find_frame_compressed_size(body).map_err(zstd_fault)? != body.len() {
                    return Err(left_over());
                }
                buffer.clear();
                buffer.reserve_exact(head.size);
                self.zstd()
                    .decompress(&mut buffer, body)
                    .map_err(zstd_fault)?
            }
            Codec::Lz4 => {
                buffer.resize(head.size, 0);
                lz4_flex::block::decompress_into(body, &mut buffer).map_err(undecodable)?
            }
        };
        if decoded != head.size {
            return Err(wrong_size());
        }
        Ok(Cow::Owned(buffer))
    }
}

/// A frame must declare its size, which also bounds the memory that zstd takes for it.
pub(crate) fn check_frame_start(start: &[u8], size: usize) -> Result<()> {
    let declared = zstd_safe::get_frame_content_size(start).ok().flatten();
    if start.starts_with(&ZSTD_MAGIC) && declared == Some(size as u64) {
        return Ok(());
    }
    Err(undecodable(format_args!(
        "it lacks a zstd frame of {size} bytes"
    )))
}

pub(crate) fn undecodable(reason: impl std::fmt::Display) -> Error {
    damaged(format!("a block does not decompress: {reason}"))
}

pub(crate) fn zstd_fault(code: zstd_safe::ErrorCode) -> Error {
    undecodable(zstd_safe::get_error_name(code))
}

pub(crate) fn left_over() -> Error {
    undecodable("bytes follow its last frame")
}

pub(crate) fn wrong_size() -> Error {
    undecodable("it gives more or fewer bytes than it declares")
}

//! The CP frame: one block, which the other frames are made of.

use dx_core::{Cursor, Error, Refusal, Result, pipeline};

use super::descriptor::Descriptor;
use super::{FrameKind, length_field};
use crate::backend::{Decompressor, Emit, zstd};
use crate::options::threads_for_blocks;
use crate::{Backend, DecodeOptions};

/// A block of up to this many bytes is decoded and checked whole before any of it is released.
pub(crate) const WHOLE_BLOCK: u64 = 16 << 20;

/// A CP frame whose header has been read.
#[derive(Debug)]
pub(crate) struct Block<'a> {
    pub(crate) backend: Backend,
    pub(crate) size: u32,
    pub(crate) descriptor: Descriptor,
    pub(crate) payload: &'a [u8],
}

/// The header of a CP frame for `size` original bytes.
pub(crate) fn header(backend: Backend, size: usize, descriptor: &Descriptor) -> Result<Vec<u8>> {
    let steps = if descriptor.is_empty() {
        Vec::new()
    } else {
        descriptor.to_bytes()
    };
    let mut header = FrameKind::Standard.start();
    header.extend([0, 0, backend.id()]);
    header.extend(length_field(size)?);
    header.extend((steps.len() as u16).to_le_bytes());
    header.extend(steps);
    Ok(header)
}

impl<'a> Block<'a> {
    pub(crate) fn parse(frame: &'a [u8]) -> Result<Self> {
        let mut header = FrameKind::Standard.open(frame)?;
        let (flags, backend, size) = (header.u16()?, header.u8()?, header.u32()?);
        let steps_len = header.u16()?;
        if flags != 0 {
            return Err(Refusal::InvalidHeader
                .because(format!("the CP frame has the unknown flags {flags:#06x}")));
        }
        let mut body = Cursor::new(header.rest(), "the CP frame", Refusal::InvalidOffsets);
        let descriptor = match body.take(steps_len.into())? {
            [] => Descriptor::default(),
            steps => match Descriptor::parse(steps)? {
                (descriptor, []) => descriptor,
                _ => {
                    return Err(
                        Refusal::SchemaInvalid.because("bytes follow the list of transforms")
                    );
                }
            },
        };
        Ok(Self {
            backend: Backend::from_id(backend)?,
            size,
            descriptor,
            payload: body.rest(),
        })
    }

    /// The original bytes, checked.
    pub(crate) fn decode(
        &self,
        decompressor: &mut Decompressor<'_>,
        options: &DecodeOptions,
    ) -> Result<Vec<u8>> {
        let size = options.check_block(self.size.into())?;
        let max_applied = self.descriptor.chain.max_applied_len(size);
        let applied = decompressor.decompress(self.backend, self.payload, max_applied)?;
        let original = self.descriptor.restore(applied, size)?;
        self.check_size(original.len() as u64)?;
        Ok(original)
    }

    /// As [`decode`](Self::decode), but a large block without transforms comes piece by piece.
    pub(crate) fn decode_to(
        &self,
        decompressor: &mut Decompressor<'_>,
        options: &DecodeOptions,
        emit: &mut Emit<'_>,
    ) -> Result<()> {
        let streams = self.descriptor.chain.is_empty() && Decompressor::streams(self.backend);
        if !streams || u64::from(self.size) <= whole_block(options) {
            return emit(&self.decode(decompressor, options)?);
        }
        let (mut len, mut crc) = (0, crc32fast::Hasher::new());
        decompressor.stream(
            self.backend,
            self.payload,
            self.size as usize,
            &mut |piece| {
                len += piece.len() as u64;
                if self.descriptor.checksum.is_some() {
                    crc.update(piece);
                }
                emit(piece)
            },
        )?;
        self.check_size(len)?;
        self.descriptor.check(|| crc.finalize())
    }

    /// As [`decode_to`](Self::decode_to), on several threads if the payload is several zstd frames.
    pub(crate) fn decode_in_parallel(
        &self,
        decompressor: &mut Decompressor<'_>,
        options: &DecodeOptions,
        mut emit: impl FnMut(&[u8]) -> Result<()> + Send,
    ) -> Result<()> {
        let Some(part_size) = self
            .largest_zstd_part()
            .filter(|&size| size <= whole_block(options))
        else {
            return self.decode_to(decompressor, options, &mut emit);
        };
        pipeline::ordered(
            threads_for_blocks(options.threads, part_size as usize),
            zstd::frames(self.payload),
            || Decompressor::new(options.dictionary.as_ref()),
            |decompressor, part| decompressor.decompress(self.backend, part?, part_size as usize),
            |part| emit(&part),
        )
    }

    /// The largest size among several zstd frames that declare sizes which add up to the block.
    fn largest_zstd_part(&self) -> Option<u64> {
        if !self.backend.is_zstd() || !self.descriptor.is_empty() {
            return None;
        }
        let (mut largest, mut total) = (0, 0u64);
        for frame in zstd::frames(self.payload) {
            let size = zstd::content_size(frame.ok()?)?;
            (largest, total) = (size.max(largest), total.checked_add(size)?);
        }
        (largest < total && total == u64::from(self.size)).then_some(largest)
    }

    fn check_size(&self, len: u64) -> Result<()> {
        if len == u64::from(self.size) {
            return Ok(());
        }
        Err(Refusal::HashMismatch.because(format!(
            "the CP frame declares {} bytes and holds {len}",
            self.size
        )))
    }
}

/// The size up to which a block is decoded whole under these options.
pub(super) fn whole_block(options: &DecodeOptions) -> u64 {
    WHOLE_BLOCK.min(options.max_block_size as u64)
}

/// Names the block, counted from 1, in a refusal.
pub(crate) fn in_block(index: usize) -> impl Fn(Error) -> Error {
    move |error| match error.refusal() {
        Some(_) => error.context(format_args!("block {}", index + 1)),
        None => error,
    }
}

//! The header of a CS frame, and the rules that it sets for the blocks.

use dx_core::{Refusal, Result};

use super::block::Block;
use super::{FrameKind, block_count};

#[derive(Clone, Copy, Debug)]
pub(crate) struct StreamHeader {
    pub(super) count: u32,
    pub(super) size: u64,
    pub(super) block_size: u32,
}

impl StreamHeader {
    pub(super) const LEN: usize = 19;

    pub(crate) fn new(size: u64, block_size: usize) -> Result<Self> {
        Ok(Self {
            count: block_count(size, block_size)?,
            size,
            block_size: block_size as u32,
        })
    }

    pub(crate) fn to_bytes(self) -> Vec<u8> {
        let mut bytes = FrameKind::Stream.start();
        bytes.extend(self.count.to_le_bytes());
        bytes.extend(self.size.to_le_bytes());
        bytes.extend(self.block_size.to_le_bytes());
        bytes
    }

    pub(super) fn parse(frame: &[u8]) -> Result<Self> {
        let mut fields = FrameKind::Stream.open(frame)?;
        let (count, size, block_size) = (fields.u32()?, fields.u64()?, fields.u32()?);
        if size > u64::from(count) * u64::from(block_size) {
            return Err(Refusal::SchemaInvalid.because(format!(
                "{count} blocks of {block_size} bytes cannot hold the {size} that the frame declares"
            )));
        }
        Ok(Self {
            count,
            size,
            block_size,
        })
    }

    /// Reads the header of one of this frame's blocks.
    pub(super) fn parse_block(self, bytes: &[u8]) -> Result<Block<'_>> {
        let block = Block::parse(bytes)?;
        if block.size > self.block_size {
            return Err(Refusal::SchemaInvalid.because(format!(
                "it declares {} bytes, and the frame's block size is {}",
                block.size, self.block_size
            )));
        }
        Ok(block)
    }
}

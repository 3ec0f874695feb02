//! One block: a length prefix, then a payload that is stored or compressed.

use std::borrow::Cow;

use dx_core::pipeline::Buffers;
use dx_core::{Cursor, Refusal, Result};
use zstd::bulk::{Compressor, Decompressor};

pub const PREFIX_LEN: usize = 4;

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Codec {
    Stored = 0,
    Zstd = 1,
}

impl Codec {
    pub fn from_byte(byte: u8) -> Result<Self> {
        match byte {
            0 => Ok(Self::Stored),
            1 => Ok(Self::Zstd),
            _ => Err(Refusal::UnsupportedCodec.because(format!(
                "a block uses codec {byte}; only 0 (stored) and 1 (zstd) are known"
            ))),
        }
    }
}

/// A row of the block table.
pub struct Block {
    pub id: u64,
    pub codec: Codec,
    /// Where its length prefix is in the archive.
    pub offset: u64,
    pub payload_size: u64,
    /// Its size once decoded.
    pub size: u64,
    /// The CRC of the payload.
    pub checksum: u64,
}

impl Block {
    /// Encodes `data`, giving the row, whose id and offset are still 0, and the bytes to write.
    pub fn encode(data: &[u8], compressor: &mut Compressor) -> Result<(Self, Vec<u8>)> {
        let capacity = PREFIX_LEN + zstd::zstd_safe::compress_bound(data.len());
        let mut bytes = Vec::with_capacity(capacity);
        bytes.resize(PREFIX_LEN, 0);
        let mut after_prefix = std::io::Cursor::new(&mut bytes);
        after_prefix.set_position(PREFIX_LEN as u64);
        let codec = if compressor.compress_to_buffer(data, &mut after_prefix)? < data.len() {
            Codec::Zstd
        } else {
            bytes.truncate(PREFIX_LEN);
            bytes.extend_from_slice(data);
            Codec::Stored
        };
        let (prefix, payload) = bytes.split_at_mut(PREFIX_LEN);
        prefix.copy_from_slice(&(payload.len() as u32).to_le_bytes());
        let block = Self {
            id: 0,
            codec,
            offset: 0,
            payload_size: payload.len() as u64,
            size: data.len() as u64,
            checksum: crc32fast::hash(payload).into(),
        };
        Ok((block, bytes))
    }

    /// Its length in the archive.
    pub fn stored_len(&self) -> u64 {
        self.payload_size.saturating_add(PREFIX_LEN as u64)
    }

    fn checked_payload<'a>(&self, archive: &'a [u8]) -> Result<&'a [u8]> {
        let id = self.id;
        let stored = Cursor::section(archive, self.offset, self.stored_len(), "a block")?;
        let mut stored = Cursor::new(stored, "a block", Refusal::InvalidOffsets);
        if u64::from(stored.u32()?) != self.payload_size {
            return Err(Refusal::InvalidOffsets.because(format!(
                "block {id} and the manifest disagree on its length"
            )));
        }
        if u64::from(crc32fast::hash(stored.rest())) != self.checksum {
            return Err(Refusal::HashMismatch.because(format!("block {id} does not match its CRC")));
        }
        Ok(stored.rest())
    }
}

/// Decodes the blocks of one archive, and remembers the latest.
pub struct BlockDecoder<'a> {
    archive: &'a [u8],
    decompressor: Decompressor<'static>,
    buffer: Vec<u8>,
    latest: Option<(u64, &'a [u8])>,
}

impl<'a> BlockDecoder<'a> {
    pub fn new(archive: &'a [u8]) -> Self {
        Self {
            archive,
            decompressor: Decompressor::default(),
            buffer: Vec::new(),
            latest: None,
        }
    }

    /// Checks `block`, whose declared size the index has admitted, and gives exactly that much.
    pub fn decode(&mut self, block: &Block) -> Result<&[u8]> {
        let payload = match self.latest.take() {
            Some((id, payload)) if id == block.id => payload,
            _ => self.load(block)?,
        };
        self.latest = Some((block.id, payload));
        Ok(match block.codec {
            Codec::Stored => payload,
            Codec::Zstd => &self.buffer,
        })
    }

    /// As [`decode`](Self::decode), for data that must outlast the next call. Its buffer is
    /// exchanged for one of the `spares`, where it should go back.
    pub fn decode_to_keep(&mut self, block: &Block, spares: &Buffers) -> Result<Cow<'a, [u8]>> {
        self.latest = None;
        let payload = self.load(block)?;
        Ok(match block.codec {
            Codec::Stored => Cow::Borrowed(payload),
            Codec::Zstd => Cow::Owned(std::mem::replace(&mut self.buffer, spares.take())),
        })
    }

    fn load(&mut self, block: &Block) -> Result<&'a [u8]> {
        let payload = block.checked_payload(self.archive)?;
        let size = match block.codec {
            Codec::Stored => Some(payload.len()),
            Codec::Zstd => {
                self.buffer.clear();
                self.buffer.reserve_exact(block.size as usize);
                let buffer = &mut self.buffer;
                self.decompressor.decompress_to_buffer(payload, buffer).ok()
            }
        };
        if size != Some(block.size as usize) {
            return Err(Refusal::HashMismatch.because(format!(
                "block {} does not decode to its declared {} bytes",
                block.id, block.size
            )));
        }
        Ok(payload)
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn blocks_that_are_kept_between_others_do_not_pile_up_buffers() {
        let (block, archive) = Block::encode(&[7; 1000], &mut Compressor::default()).unwrap();
        let (mut decoder, spares) = (BlockDecoder::new(&archive), Buffers::default());
        for _ in 0..10 {
            assert_eq!(decoder.decode(&block).unwrap(), [7; 1000]);
            let kept = decoder.decode_to_keep(&block, &spares).unwrap();
            assert_eq!(*kept, [7; 1000]);
            spares.give_back(kept.into_owned());
        }
        let left = std::iter::repeat_with(|| spares.take());
        assert_eq!(left.take_while(|buffer| buffer.capacity() > 0).count(), 1);
    }
}

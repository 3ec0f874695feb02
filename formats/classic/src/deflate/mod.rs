//! Deflate in pieces that are compressed apart and join into one stream.
//!
//! libdeflate is both faster and tighter than zlib, but it only writes whole streams. A piece that
//! is not the last is reopened afterwards: its final block is made an ordinary one.

mod blocks;

use dx_core::{Error, Level, Result};
use libdeflater::{CompressionLvl, Compressor};

pub(crate) struct Deflater(Compressor);

impl Deflater {
    pub(crate) fn new(level: Level) -> Self {
        let level = CompressionLvl::new(match level {
            Level::Fast => 1,
            Level::Default => 6,
            Level::Max => 12,
        });
        Self(Compressor::new(level.expect("libdeflate has these levels")))
    }

    /// Compresses `data`. Unless it is the `last` piece, the next can follow the result directly.
    pub(crate) fn piece(&mut self, data: &[u8], last: bool) -> Result<Vec<u8>> {
        let failed = || Error::unusable("the deflate encoder gave no valid stream");
        let mut stream = vec![0; self.0.deflate_compress_bound(data.len())];
        let len = self.0.deflate_compress(data, &mut stream);
        stream.truncate(len.map_err(|_| failed())?);
        if !last {
            reopen(&mut stream).ok_or_else(failed)?;
        }
        Ok(stream)
    }
}

/// Clears the final-block flag, then reaches a byte boundary with an empty stored block.
fn reopen(stream: &mut Vec<u8>) -> Option<()> {
    const STORED_HEADER_BITS: usize = 3;
    let bits = blocks::final_block(stream)?;
    stream[bits.start / 8] &= !(1 << (bits.start % 8));
    if !bits.end.is_multiple_of(8) {
        stream[bits.end / 8] &= (1 << (bits.end % 8)) - 1;
        stream.resize((bits.end + STORED_HEADER_BITS).div_ceil(8), 0);
        stream.extend([0, 0, 0xff, 0xff]);
    }
    Some(())
}

#[cfg(test)]
mod tests {
    use super::*;

    /// Bytes from an alphabet of `symbols`: 256 gives stored blocks, few give coded ones.
    fn noise(len: usize, symbols: u32) -> Vec<u8> {
        let mut state = len as u32;
        let next = |_| {
            state = state.wrapping_mul(1_664_525).wrapping_add(1_013_904_223);
            ((state >> 16) % symbols) as u8
        };
        (0..len).map(next).collect()
    }

    #[test]
    fn pieces_join_whatever_their_blocks_and_last_bit() {
        let lengths = (0..200).chain([5_000, 70_000, 400_000]);
        let pieces: Vec<Vec<u8>> = lengths
            .flat_map(|len| [1, 3, 40, 256].map(|symbols| noise(len, symbols)))
            .collect();
        let whole = pieces.concat();
        for level in Level::ALL {
            let mut deflater = Deflater::new(level);
            let mut stream = Vec::new();
            for (index, piece) in pieces.iter().enumerate() {
                stream.extend(deflater.piece(piece, index + 1 == pieces.len()).unwrap());
            }
            let mut inflater = zlib_rs::Inflate::new(false, 15);
            let mut back = vec![0; whole.len()];
            let status = inflater.decompress(&stream, &mut back, zlib_rs::InflateFlush::Finish);
            assert_eq!(status, Ok(zlib_rs::Status::StreamEnd));
            assert_eq!(inflater.total_in(), stream.len() as u64);
            assert!(back == whole, "{level:?}");
        }
    }
}

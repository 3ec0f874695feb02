//! Constants and fields that the encoder and the decoder share.

use crate::Error;

/// Most input bytes in a sub-block, and most bytes in a Huffman-coded stream.
pub const SUB_BLOCK_LEN: usize = 1 << 17;

/// Header of a sub-block that holds its bytes as they are.
pub const STORED: u8 = 0x80;
/// Header bits that mark a stream as Huffman-coded.
pub const HUFFMAN_LITERALS: u8 = 0x01;
pub const HUFFMAN_TOKENS: u8 = 0x02;
pub const HUFFMAN_OFFSETS16: u8 = 0x04;
pub const HUFFMAN_OFFSETS24: u8 = 0x08;

pub const MIN_MATCH: usize = 4;
pub const MIN_FAR_MATCH: usize = 16;
pub const MAX_NEAR_OFFSET: usize = 0xffff;

/// The values at which a token's fields continue in the literals stream.
pub const LZ4_FIELD_MAX: usize = 15;
pub const LIZ_LITERALS_MAX: usize = 7;
pub const LIZ_MATCH_MAX: usize = 15;
pub const LIZ_FAR_MAX: usize = 31;
/// LIZv1 token bit that reuses the last offset.
pub const LIZ_REPEAT: usize = 0x80;

/// The unread part of a block or stream.
pub struct Cursor<'a>(pub &'a [u8]);

impl<'a> Cursor<'a> {
    #[inline]
    pub fn take(&mut self, len: usize) -> Result<&'a [u8], Error> {
        self.0.split_off(..len).ok_or(Error::Truncated)
    }

    /// Reads a little-endian number of `N` bytes.
    #[inline]
    pub fn number<const N: usize>(&mut self) -> Result<usize, Error> {
        let mut bytes = [0; 4];
        bytes[..N].copy_from_slice(self.take(N)?);
        Ok(u32::from_le_bytes(bytes) as usize)
    }

    /// Completes a token field: at `max` it goes on with an extension read from here.
    #[inline]
    pub fn extend(&mut self, field: usize, max: usize) -> Result<usize, Error> {
        if field < max {
            return Ok(field);
        }
        Ok(max
            + match self.number::<1>()? {
                254 => self.number::<2>()?,
                255 => self.number::<3>()?,
                small => small,
            })
    }
}

/// Appends the low `N` bytes of `value`, little-endian.
#[inline]
pub fn put_number<const N: usize>(out: &mut Vec<u8>, value: usize) {
    debug_assert!(value >> (8 * N) == 0);
    out.extend_from_slice(&value.to_le_bytes()[..N]);
}

/// Appends the extension, if any, that `value` needs beside a token field that stops at `max`.
#[inline]
pub fn put_extension(out: &mut Vec<u8>, value: usize, max: usize) {
    match value.checked_sub(max) {
        None => {}
        Some(rest @ 0..254) => out.push(rest as u8),
        Some(rest @ 254..0x1_0000) => put_number::<3>(out, rest << 8 | 254),
        Some(rest) => {
            out.push(255);
            put_number::<3>(out, rest);
        }
    }
}

//! The small pieces that every model reads and writes.

use dx_core::{Cursor, Error, Refusal, Result};

/// Maps a difference modulo 2³² so that small ones of either sign are small: 0, -1, 1, -2.
#[inline]
pub fn zigzag(difference: u32) -> u32 {
    difference << 1 ^ ((difference as i32) >> 31) as u32
}

/// Undoes [`zigzag`].
#[inline]
pub fn unzigzag(number: u32) -> u32 {
    number >> 1 ^ (number & 1).wrapping_neg()
}

/// The low `bits` of `value` as a signed number.
#[inline]
pub(crate) fn sign_extend(value: u32, bits: u32) -> u32 {
    ((value << (32 - bits)) as i32 >> (32 - bits)) as u32
}

#[inline]
pub(crate) fn word_at(bytes: &[u8], at: usize) -> u32 {
    u32::from_le_bytes(*bytes[at..].first_chunk().expect("callers check the room"))
}

#[inline]
pub(crate) fn put_word(bytes: &mut [u8], at: usize, word: u32) {
    bytes[at..at + 4].copy_from_slice(&word.to_le_bytes());
}

#[inline]
pub(crate) fn take<'a>(source: &mut &'a [u8], len: usize) -> Result<&'a [u8]> {
    source.split_off(..len).ok_or_else(misfit)
}

#[inline]
pub(crate) fn take_varint(source: &mut &[u8]) -> Result<u64> {
    // Nearly all have one byte or two, and no processor can predict which.
    if let [first, second, ..] = **source
        && first & second < 0x80
    {
        let has_two = first >> 7;
        *source = &source[1 + usize::from(has_two)..];
        return Ok(u64::from(first & 0x7f) | u64::from(second * has_two) << 7);
    }
    let mut cursor = Cursor::new(source, "a stream of addresses", Refusal::HashMismatch);
    let value = cursor.varint()?;
    *source = cursor.rest();
    Ok(value)
}

#[cold]
pub(crate) fn misfit() -> Error {
    Refusal::HashMismatch.because("the streams of a program do not fit together")
}

//! The rules beyond the format that an encoder must keep for the reference decoder's sake.

use anyhow::{Result, ensure};
use dx_core::{Cursor, Refusal};

/// Walks a block of level 10 to 29. The higher levels share their parsers.
pub fn check(block: &[u8]) -> Result<()> {
    let mut input = cursor(block);
    let is_fast_lz4 = input.u8()? < 20;
    while !input.is_empty() {
        let header = input.u8()?;
        let mut stream = || -> Result<Cursor> {
            let len = u24(&mut input)?;
            Ok(cursor(input.take(len)?))
        };
        let first = stream()?;
        if header == 0x80 {
            continue;
        }
        ensure!(
            header == 0 && first.is_empty(),
            "a Huffman or lengths stream"
        );
        let (mut near, mut far, tokens, mut literals) =
            (stream()?, stream()?, stream()?, stream()?);
        let (mut offset, mut size) = (0, 0);
        for token in tokens.rest().iter().copied().map(u64::from) {
            let count = match token {
                _ if is_fast_lz4 => extended(&mut literals, token & 15, 15)?,
                ..32 => 0,
                _ => extended(&mut literals, token & 7, 7)?,
            };
            literals.take(count)?;
            offset = match token {
                _ if is_fast_lz4 => literals.u16()?.into(),
                ..32 => u24(&mut far)?,
                32..128 => near.u16()?.into(),
                _ => offset,
            };
            let len = match token {
                _ if is_fast_lz4 => 4 + extended(&mut literals, token >> 4, 15)?,
                ..32 => 16 + extended(&mut literals, token, 31)?,
                _ => extended(&mut literals, token >> 3 & 15, 15)?,
            };
            ensure!(len == 0 || offset >= 8, "a match at offset {offset}");
            size += count + len;
        }
        let tail = literals.rest().len() as u64;
        ensure!(tail >= 16, "a tail of {tail} bytes");
        ensure!(
            size + tail <= 1 << 17,
            "a sub-block of {} bytes",
            size + tail
        );
        ensure!(near.is_empty() && far.is_empty(), "unused offsets");
    }
    Ok(())
}

fn cursor(bytes: &[u8]) -> Cursor<'_> {
    Cursor::new(bytes, "a stream", Refusal::InvalidOffsets)
}

fn u24(input: &mut Cursor) -> Result<u64> {
    Ok(u64::from(input.u16()?) | u64::from(input.u8()?) << 16)
}

fn extended(literals: &mut Cursor, field: u64, max: u64) -> Result<u64> {
    if field < max {
        return Ok(field);
    }
    Ok(max
        + match literals.u8()? {
            254 => literals.u16()?.into(),
            255 => u24(literals)?,
            small => small.into(),
        })
}

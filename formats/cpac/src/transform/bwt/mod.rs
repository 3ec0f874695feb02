//! Free text by the Burrows-Wheeler transform, which brings together the bytes that precede
//! similar text.
//!
//! The result is range-coded here. Left to a back end, most of the gain is lost, because an LZ
//! matcher takes short chance repeats that cost more than their bytes.

mod model;
mod range_coder;

use dx_core::{Cursor, Result};
use libsais::BwtConstruction;

use super::malformed;
use super::wire::{Fields, Output, Writer};
use crate::memory;
use model::Model;
use range_coder::{Decoder, Encoder};

/// Either direction needs five bytes of memory for each byte of a block.
const BLOCK: usize = 2 << 20;

pub(crate) fn encode(text: &[u8]) -> Writer {
    let mut out = Writer::default();
    for block in text.chunks(BLOCK) {
        let sorted = BwtConstruction::for_text(block)
            .with_owned_temporary_array_buffer32()
            .single_threaded()
            .run()
            .expect("sorting fails only without memory");
        let (mut model, mut encoder) = (Model::new(), Encoder::default());
        for &byte in sorted.bwt() {
            model.code(&mut encoder, byte);
        }
        out.size(sorted.primary_index());
        out.stream(&encoder.finish());
    }
    out
}

pub(crate) fn decode(input: &mut Cursor, output: &mut Output) -> Result<()> {
    while output.room() > 0 {
        let len = output.room().min(BLOCK);
        let end_row = input.size(len)?;
        let (mut model, mut decoder) = (Model::new(), Decoder::new(input.string()?));
        let mut bytes = memory::reserve(len)?;
        while bytes.len() < len && !decoder.is_past_end() {
            bytes.push(model.code(&mut decoder, 0));
        }
        if bytes.len() < len || !decoder.is_at_end() {
            return Err(malformed("sorted text does not end with its code"));
        }
        unsort(&mut bytes, end_row)?;
        output.push(&bytes)?;
    }
    Ok(())
}

/// Undoes the transform in place. Row 0 is the empty suffix, and `end_row` the whole text, which
/// has no byte before it. The rows must make a single chain.
fn unsort(bytes: &mut [u8], end_row: usize) -> Result<()> {
    let mut next_row = [0; 256];
    bytes
        .iter()
        .for_each(|&byte| next_row[usize::from(byte)] += 1);
    next_row
        .iter_mut()
        .fold(1, |first, count| first + std::mem::replace(count, first));

    // For each suffix: the row of the one that is a byte shorter, and that byte.
    let mut links = memory::zeroed::<u32>(bytes.len() + 1)?;
    for (index, &byte) in bytes.iter().enumerate() {
        let shorter = index + usize::from(index >= end_row);
        let row = &mut next_row[usize::from(byte)];
        links[*row] = (shorter as u32) << 8 | u32::from(byte);
        *row += 1;
    }
    let mut row = end_row;
    for byte in bytes {
        if row == 0 {
            return Err(malformed("sorted text is not one text"));
        }
        let link = links[row];
        (*byte, row) = (link as u8, link as usize >> 8);
    }
    Ok(())
}

#[cfg(test)]
mod tests {
    use super::super::wire::cursor;
    use super::*;

    fn restore(body: &[u8], len: usize) -> Result<Vec<u8>> {
        Output::filled(len, |output| decode(&mut cursor(body), output))
    }

    #[test]
    fn unsorts_a_known_word_and_refuses_a_broken_chain() {
        let mut bytes = *b"annbaa";
        unsort(&mut bytes, 4).unwrap();
        assert_eq!(&bytes, b"banana");
        assert!(unsort(&mut { *b"annbaa" }, 0).is_err());
        assert!(unsort(&mut { *b"ab" }, 1).is_err());
    }

    #[test]
    fn any_bytes_come_back_on_both_sides_of_a_block() {
        let noisy = |len: usize| (0..len).map(|at| (at * at % 65_521) as u8).collect();
        let mut long = vec![b'a'; BLOCK - 2];
        long.extend(b"banana");
        let texts: [Vec<u8>; 7] = [
            vec![],
            vec![0],
            vec![255; 3],
            b"abab".repeat(500),
            noisy(2),
            noisy(20_000),
            long,
        ];
        for text in texts {
            let body = encode(&text).bytes;
            assert!(restore(&body, text.len()).unwrap() == text);
        }
    }

    #[test]
    fn a_code_that_is_too_short_or_too_long_is_refused() {
        let text = b"the quick brown fox";
        let body = encode(text).bytes;
        let (end_row, code) = (body[0], &body[2..]);
        for code in [&code[..code.len() - 1], &[code, &[0]].concat(), &[]] {
            let body = [&[end_row, code.len() as u8], code].concat();
            assert!(restore(&body, text.len()).is_err());
        }
    }
}

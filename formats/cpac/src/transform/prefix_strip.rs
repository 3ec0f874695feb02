//! Front coding: each line loses the start that it shares with the line before.

use dx_core::{Cursor, Result};

use super::integers::{self, Integers};
use super::matches::common_prefix;
use super::wire::{Fields, Output, Writer};

/// Lines end with `terminator`, and lose at most `longest` bytes.
pub(crate) fn encode(input: &[u8], terminator: u8, longest: u16) -> Writer {
    let (mut shared, mut rests) = (Vec::new(), Vec::new());
    let mut previous: &[u8] = &[];
    for line in input.split_inclusive(|&byte| byte == terminator) {
        // The last byte always stays, so that the rest of a line is never empty.
        let len = common_prefix(previous, &line[..line.len() - 1]).min(longest.into());
        shared.push(len as i64);
        rests.extend_from_slice(&line[len..]);
        previous = line;
    }
    Writer::with(|out| {
        integers::write(&shared, out);
        out.stream(&rests);
    })
}

pub(crate) fn decode(
    input: &mut Cursor,
    output: &mut Output,
    terminator: u8,
    longest: u16,
) -> Result<()> {
    let mut shared = Integers::read(input)?;
    let mut previous = 0;
    for rest in input.string()?.split_inclusive(|&byte| byte == terminator) {
        let start = output.position();
        let len = shared.next_size((start - previous).min(longest.into()))?;
        output.repeat(previous..previous + len)?;
        output.push(rest)?;
        previous = start;
    }
    Ok(())
}

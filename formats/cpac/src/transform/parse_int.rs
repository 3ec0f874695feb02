//! Turns the decimal numbers in a text into binary, in one list per place on the line.
//!
//! Each number leaves a `0` behind. No other digit remains, so that mark needs no escape.

use dx_core::{Cursor, Result};

use super::integers::{self, Integers};
use super::malformed;
use super::wire::{Fields, Output, Writer};

/// Later numbers on a line share the last list.
const MAX_LISTS: usize = 16;
/// A longer run of digits is cut into several numbers.
const MAX_DIGITS: usize = 18;

pub(super) fn encode(mut input: &[u8]) -> Option<Writer> {
    let mut lists: Vec<Vec<i64>> = Vec::new();
    let mut text = Vec::new();
    let mut place = 0;
    while let Some(&byte) = input.first() {
        let mut len = 1;
        if byte.is_ascii_digit() {
            // A leading zero is a number of its own, which keeps the padding.
            if byte != b'0' {
                len = input
                    .iter()
                    .take(MAX_DIGITS)
                    .take_while(|byte| byte.is_ascii_digit())
                    .count();
            }
            lists.resize(lists.len().max(place + 1), Vec::new());
            lists[place].push(
                input[..len]
                    .iter()
                    .fold(0, |value, digit| value * 10 + i64::from(digit - b'0')),
            );
        }
        text.push(if byte.is_ascii_digit() { b'0' } else { byte });
        place = next_place(place, byte);
        input = &input[len..];
    }
    (!lists.is_empty()).then(|| {
        Writer::with(|out| {
            out.size(lists.len());
            lists.iter().for_each(|list| integers::write(list, out));
            out.stream(&text);
        })
    })
}

fn next_place(place: usize, byte: u8) -> usize {
    match byte {
        b'\n' => 0,
        b'0'..=b'9' => (place + 1).min(MAX_LISTS - 1),
        _ => place,
    }
}

pub(super) fn decode(input: &mut Cursor, output: &mut Output) -> Result<()> {
    let lists = (0..input.size(MAX_LISTS)?).map(|_| Integers::read(input));
    let mut lists = lists.collect::<Result<Vec<_>>>()?;
    let mut place = 0;
    let mut digits = itoa::Buffer::new();
    for &byte in input.string()? {
        if byte.is_ascii_digit() {
            let list = lists
                .get_mut(place)
                .ok_or_else(|| malformed("a number has no list"))?;
            output.push(digits.format(list.next()?).as_bytes())?;
        } else {
            output.push(&[byte])?;
        }
        place = next_place(place, byte);
    }
    Ok(())
}

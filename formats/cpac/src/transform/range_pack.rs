//! Stores little-endian integers as offsets from `min`, in just the bits that the range needs.
//!
//! The arithmetic wraps, so a range of signed numbers is simply one that passes through zero.
//! Elements outside the range are listed apart. If the elements are sorted or change slowly,
//! their steps are packed in place of the offsets.

use dx_core::{Cursor, Result};

use super::integers::{self, Integers};
use super::malformed;
use super::packed;
use super::wire::{Fields, Output, Writer, little_endian};

const WIDTHS: [usize; 4] = [1, 2, 4, 8];

fn offsets(input: &[u8], width: usize, min: u64) -> impl Iterator<Item = u64> {
    let mask = u64::MAX >> (64 - 8 * width);
    input
        .chunks_exact(width)
        .map(move |element| little_endian(element).wrapping_sub(min) & mask)
}

pub(super) fn encode(input: &[u8], min: u64, max: u64) -> Option<Writer> {
    let span = max.wrapping_sub(min);
    let bits = packed::bits_for(span);
    let size_in_bits = |&width: &usize| -> usize {
        let size = |offset| {
            if offset <= span {
                bits as usize
            } else {
                8 * width + 8
            }
        };
        offsets(input, width, min).map(size).sum::<usize>() + input.len() % width * 8
    };
    let width = WIDTHS.into_iter().rev().min_by_key(size_in_bits)?;

    let (mut inside, mut gaps, mut outside) = (Vec::new(), Vec::new(), Vec::new());
    let mut gap = 0;
    for offset in offsets(input, width, min) {
        if offset <= span {
            inside.push(offset as i64);
            gap += 1;
        } else {
            outside.push(offset as i64);
            gaps.push(std::mem::take(&mut gap));
        }
    }
    gaps.push(gap);
    Some(Writer::with(|out| {
        out.size(width);
        integers::write(&gaps, out);
        integers::write(&outside, out);
        integers::write(&inside, out);
        out.string(&input[input.len() / width * width..]);
    }))
}

pub(super) fn decode(input: &mut Cursor, output: &mut Output, min: u64) -> Result<()> {
    let width = usize::from(input.u8()?);
    if !WIDTHS.contains(&width) {
        return Err(malformed("the element width is not 1, 2, 4 or 8"));
    }
    let mut gaps = Integers::read(input)?;
    let mut outside = Integers::read(input)?;
    let mut inside = Integers::read(input)?;
    let element = |offset: i64| min.wrapping_add(offset as u64).to_le_bytes();
    while output.room() >= width {
        for _ in 0..gaps.next_size(output.room() / width)? {
            output.push(&element(inside.next()?)[..width])?;
        }
        if output.room() >= width {
            output.push(&element(outside.next()?)[..width])?;
        }
    }
    output.push(input.string()?)
}

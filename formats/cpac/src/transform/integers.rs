//! A list of integers, in whichever form compresses best.
//!
//! The list is differenced up to twice, reduced to its range and common factor, and laid
//! out as byte planes. Its length is not stored: the reader takes as many as it needs.

use dx_core::{Cursor, Result};

use super::packed::{self, Packed};
use super::wire::{Fields, Writer, cursor, unzigzag, zigzag};
use super::{estimate, malformed};
use crate::constraint::Numbers;

/// The forms are compared on this many values.
const SAMPLE: usize = 2048;
const MAX_ORDER: usize = 2;

#[derive(Clone, Copy, PartialEq)]
enum Layout {
    /// Above the minimum, at the width of the range.
    Packed = 0,
    /// Above the minimum, seven bits at a time, so that rare large values cost the rest nothing.
    Varying = 1,
    /// Like `Varying`, but on either side of zero.
    Signed = 2,
}

pub(crate) fn write(values: &[i64], out: &mut Writer) {
    let (order, layout) = match choose(estimate::middle(values, SAMPLE, 1)) {
        Some(form) => form,
        // The rest of the list may vary even if the sample does not.
        None => choose(values).unwrap_or((0, Layout::Packed)),
    };
    let mut seeds = Vec::new();
    let mut values = values.to_vec();
    for _ in 0..order {
        seeds.push(difference(&mut values));
    }
    write_as(&values, &seeds, layout, out);
}

/// Writes a list of truth values, which [`Integers::next_flag`] reads.
pub(crate) fn write_flags(flags: &[bool], out: &mut Writer) {
    write(
        &flags
            .iter()
            .map(|&flag| i64::from(flag))
            .collect::<Vec<_>>(),
        out,
    );
}

/// `None` if the values are all the same.
fn choose(sample: &[i64]) -> Option<(usize, Layout)> {
    let facts = Numbers::of(sample);
    let orders = match facts.span() {
        0 => return None,
        1 => 0,
        _ if facts.direction.is_some() => MAX_ORDER,
        _ => 1,
    };
    let mut values = sample.to_vec();
    let mut seeds = Vec::new();
    let mut best = (usize::MAX, (0, Layout::Packed));
    for order in 0..=orders {
        if order > 0 {
            seeds.push(difference(&mut values));
        }
        let has_negatives = values.iter().any(|&value| value < 0);
        for layout in [
            Layout::Packed,
            if has_negatives {
                Layout::Signed
            } else {
                Layout::Varying
            },
        ] {
            let cost = Writer::with(|out| write_as(&values, &seeds, layout, out)).cost();
            if cost < best.0 {
                best = (cost, (order, layout));
            }
        }
    }
    Some(best.1)
}

/// Replaces values by their steps, and returns the value before the first. That one is made
/// up so that the first step equals the second, and does not widen the range.
fn difference(values: &mut [i64]) -> i64 {
    let seed = match *values {
        [] => 0,
        [only] => only,
        [first, second, ..] => first.wrapping_sub(second.wrapping_sub(first)),
    };
    let mut previous = seed;
    for value in values {
        *value = value.wrapping_sub(std::mem::replace(&mut previous, *value));
    }
    seed
}

fn write_as(values: &[i64], seeds: &[i64], layout: Layout, out: &mut Writer) {
    let base = match layout {
        Layout::Signed => 0,
        _ => values.iter().copied().min().unwrap_or(0),
    };
    let factor = common_factor(values, base);
    let residues: Vec<u64> = match (layout, factor) {
        (Layout::Signed, 1) => values.iter().map(|&value| zigzag(value)).collect(),
        (Layout::Signed, _) => values.iter().map(|&value| zigzag(value / factor)).collect(),
        (_, 1) => values.iter().map(|value| value.abs_diff(base)).collect(),
        _ => values
            .iter()
            .map(|value| value.abs_diff(base) / factor as u64)
            .collect(),
    };
    out.byte((layout as u8) << 2 | seeds.len() as u8);
    for &number in seeds.iter().chain(&[base, factor]) {
        out.signed(number);
    }
    if layout == Layout::Packed {
        let bits = packed::bits_for(residues.iter().fold(0, |all, residue| all | residue));
        out.byte(bits as u8);
        packed::write(&residues, bits, out);
    } else {
        write_varying(residues, out);
    }
}

/// The greatest positive number that divides every value's distance from `base`.
fn common_factor(values: &[i64], base: i64) -> i64 {
    let mut factor = 0;
    for value in values {
        let mut other = value.abs_diff(base);
        while other != 0 {
            (factor, other) = (other, factor % other);
        }
        if factor == 1 {
            break;
        }
    }
    i64::try_from(factor).unwrap_or(1).max(1)
}

/// Varints, with all first bytes in one plane, all second bytes in the next, and so on.
fn write_varying(mut residues: Vec<u64>, out: &mut Writer) {
    let mut planes = Vec::new();
    while !residues.is_empty() {
        let low_bits = |&residue: &u64| residue as u8 & 0x7f | u8::from(residue >= 0x80) << 7;
        planes.push(residues.iter().map(low_bits).collect::<Vec<u8>>());
        residues.retain_mut(|residue| {
            *residue >>= 7;
            *residue != 0
        });
    }
    out.size(planes.len());
    planes.iter().for_each(|plane| out.stream(plane));
}

enum Residues<'a> {
    Packed(Packed<'a>),
    Varying {
        planes: Vec<Cursor<'a>>,
        signed: bool,
    },
}

/// Reads a list one value at a time, so that no declared count is ever allocated.
pub(crate) struct Integers<'a> {
    sums: Vec<i64>,
    base: i64,
    factor: i64,
    residues: Residues<'a>,
}

impl<'a> Integers<'a> {
    pub fn read(input: &mut Cursor<'a>) -> Result<Self> {
        let form = input.u8()?;
        let (order, layout) = (usize::from(form & 3), form >> 2);
        if order > MAX_ORDER || layout > Layout::Signed as u8 {
            return Err(malformed("a list of integers has an unknown form"));
        }
        let sums = (0..order).map(|_| input.signed()).collect::<Result<_>>()?;
        let (base, factor) = (input.signed()?, input.signed()?);
        let residues = if layout == Layout::Packed as u8 {
            let bits = input.size(64)?;
            Residues::Packed(Packed::read(input, bits as u32)?)
        } else {
            let planes = (0..input.size(10)?).map(|_| input.string().map(cursor));
            Residues::Varying {
                planes: planes.collect::<Result<_>>()?,
                signed: layout == Layout::Signed as u8,
            }
        };
        Ok(Integers {
            sums,
            base,
            factor,
            residues,
        })
    }

    #[inline]
    pub fn next(&mut self) -> Result<i64> {
        let residue = match &mut self.residues {
            Residues::Packed(packed) => packed.next()? as i64,
            Residues::Varying {
                planes,
                signed: true,
            } => unzigzag(next_varying(planes)?),
            Residues::Varying {
                planes,
                signed: false,
            } => next_varying(planes)? as i64,
        };
        let mut value = self.base.wrapping_add(residue.wrapping_mul(self.factor));
        for sum in self.sums.iter_mut().rev() {
            *sum = sum.wrapping_add(value);
            value = *sum;
        }
        Ok(value)
    }

    /// The next value, which must be from 0 to `most`.
    #[inline]
    pub fn next_size(&mut self, most: usize) -> Result<usize> {
        let size = usize::try_from(self.next()?)
            .ok()
            .filter(|&size| size <= most);
        size.ok_or_else(|| malformed("a length or index is out of range"))
    }

    /// The item that the next value is the index of.
    #[inline]
    pub fn next_of<'t, T>(&mut self, table: &'t [T]) -> Result<&'t T> {
        let item = table.get(self.next_size(usize::MAX)?);
        item.ok_or_else(|| malformed("an index points outside its table"))
    }

    #[inline]
    pub fn next_flag(&mut self) -> Result<bool> {
        Ok(self.next_size(1)? == 1)
    }
}

#[inline]
fn next_varying(planes: &mut [Cursor]) -> Result<u64> {
    let mut value = 0;
    for (index, plane) in planes.iter_mut().enumerate() {
        let byte = plane.u8()?;
        value |= u64::from(byte & 0x7f) << (7 * index);
        if byte < 0x80 {
            return Ok(value);
        }
    }
    Err(malformed("a number runs past its last plane"))
}

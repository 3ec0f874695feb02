//! Numbers of a fixed bit width, as byte planes.
//!
//! Each whole byte gets a plane. The bits left over share the bytes of a last plane in cells
//! of 1, 2, 4 or 8 bits, so that no number straddles a byte and hides from the back end.

use dx_core::{Cursor, Result};

use super::malformed;
use super::wire::{Fields, Writer};

/// The number of bits in the largest value of a range.
pub(super) fn bits_for(span: u64) -> u32 {
    u64::BITS - span.leading_zeros()
}

fn cell_bits(bits: u32) -> usize {
    match bits as usize % 8 {
        0 => 0,
        rest => rest.next_power_of_two(),
    }
}

pub(super) fn write(values: &[u64], bits: u32, out: &mut Writer) {
    for plane in 0..bits / 8 {
        let bytes: Vec<u8> = values
            .iter()
            .map(|value| (value >> (8 * plane)) as u8)
            .collect();
        out.stream(&bytes);
    }
    let cell = cell_bits(bits);
    if let Some(per_byte) = 8usize.checked_div(cell) {
        let share = |group: &[u64]| {
            let tops = group.iter().rev().map(|value| value >> (bits / 8 * 8));
            tops.fold(0, |byte, top| byte << cell | top) as u8
        };
        out.stream(&values.chunks(per_byte).map(share).collect::<Vec<u8>>());
    }
}

pub(super) struct Packed<'a> {
    planes: Vec<&'a [u8]>,
    cells: &'a [u8],
    cell_bits: usize,
    index: usize,
}

impl<'a> Packed<'a> {
    pub fn read(input: &mut Cursor<'a>, bits: u32) -> Result<Self> {
        let planes = (0..bits / 8)
            .map(|_| input.string())
            .collect::<Result<_>>()?;
        let cell_bits = cell_bits(bits);
        let cells = if cell_bits > 0 { input.string()? } else { &[] };
        Ok(Packed {
            planes,
            cells,
            cell_bits,
            index: 0,
        })
    }

    #[inline]
    pub fn next(&mut self) -> Result<u64> {
        let byte = |plane: &[u8], at: usize| match plane.get(at) {
            Some(&byte) => Ok(u64::from(byte)),
            None => Err(malformed("a plane ends early")),
        };
        let mut value = 0;
        if self.cell_bits > 0 {
            let bit = self.index * self.cell_bits;
            value = byte(self.cells, bit / 8)? >> (bit % 8) & ((1 << self.cell_bits) - 1);
        }
        for plane in self.planes.iter().rev() {
            value = value << 8 | byte(plane, self.index)?;
        }
        self.index += 1;
        Ok(value)
    }
}

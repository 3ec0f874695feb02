//! Splits IEEE 754 floats into signs, exponents and mantissas.
//!
//! Floats that began as short decimals, such as prices and readings, have mantissas that look
//! random. Those are turned back into the decimal integers instead.

use dx_core::{Cursor, Result};

use super::integers::{self, Integers};
use super::wire::{Fields, Output, Writer, little_endian};
use super::{estimate, malformed};

const SAMPLE: usize = 4096;
/// In place of the number of decimals: the floats are split into their fields.
const FIELDS: u8 = 0xff;
const POWERS_OF_TEN: [f64; 10] = [1.0, 1e1, 1e2, 1e3, 1e4, 1e5, 1e6, 1e7, 1e8, 1e9];

#[derive(Clone, Copy)]
enum Float {
    Single = 4,
    Double = 8,
}

impl Float {
    /// The shift and width of the sign, the exponent and the mantissa.
    fn fields(self) -> [(u32, u32); 3] {
        match self {
            Float::Single => [(31, 1), (23, 8), (0, 23)],
            Float::Double => [(63, 1), (52, 11), (0, 52)],
        }
    }

    fn bits_of(self, integer: i64, scale: f64) -> u64 {
        let value = integer as f64 / scale;
        match self {
            Float::Single => (value as f32).to_bits().into(),
            Float::Double => value.to_bits(),
        }
    }

    /// The integer from which `bits_of` gives exactly these bits, if there is one.
    fn integer_of(self, bits: u64, scale: f64) -> Option<i64> {
        let value = match self {
            Float::Single => f32::from_bits(bits as u32).into(),
            Float::Double => f64::from_bits(bits),
        };
        let integer = (value * scale).round() as i64;
        (self.bits_of(integer, scale) == bits).then_some(integer)
    }
}

pub(super) fn encode(input: &[u8]) -> Option<Writer> {
    let sample = estimate::middle(input, SAMPLE, 8);
    let forms = [
        (Float::Single, false),
        (Float::Double, false),
        (Float::Single, true),
        (Float::Double, true),
    ];
    let cost = |&(float, decimal): &(Float, bool)| encode_as(sample, float, decimal).cost();
    let (float, decimal) = forms.into_iter().min_by_key(cost)?;
    Some(encode_as(input, float, decimal))
}

fn encode_as(input: &[u8], float: Float, try_decimal: bool) -> Writer {
    let elements = input.chunks_exact(float as usize);
    let tail = elements.remainder();
    let values: Vec<u64> = elements.map(little_endian).collect();
    let mut out = Writer::default();
    out.byte(float as u8);
    match try_decimal.then(|| as_decimals(&values, float)).flatten() {
        Some((decimals, list)) => {
            out.byte(decimals);
            integers::write(&list, &mut out);
        }
        None => {
            out.byte(FIELDS);
            for (shift, bits) in float.fields() {
                let field = |value: &u64| (value >> shift & ((1 << bits) - 1)) as i64;
                integers::write(&values.iter().map(field).collect::<Vec<_>>(), &mut out);
            }
        }
    }
    out.string(tail);
    out
}

/// The fewest decimals that give back every value, and the integers at that scale.
fn as_decimals(values: &[u64], float: Float) -> Option<(u8, Vec<i64>)> {
    (0..).zip(POWERS_OF_TEN).find_map(|(decimals, scale)| {
        let list: Option<_> = values
            .iter()
            .map(|&bits| float.integer_of(bits, scale))
            .collect();
        Some((decimals, list?))
    })
}

pub(super) fn decode(input: &mut Cursor, output: &mut Output) -> Result<()> {
    let float = match input.u8()? {
        4 => Float::Single,
        8 => Float::Double,
        _ => return Err(malformed("the float width is not 4 or 8")),
    };
    let width = float as usize;
    let decimals = input.u8()?;
    if decimals == FIELDS {
        let mut lists = [
            Integers::read(input)?,
            Integers::read(input)?,
            Integers::read(input)?,
        ];
        while output.room() >= width {
            let mut value = 0;
            for (list, (shift, bits)) in lists.iter_mut().zip(float.fields()) {
                value |= (list.next()? as u64 & ((1 << bits) - 1)) << shift;
            }
            output.push(&value.to_le_bytes()[..width])?;
        }
    } else {
        let scale = POWERS_OF_TEN.get(usize::from(decimals));
        let scale = *scale.ok_or_else(|| malformed("floats have more than nine decimals"))?;
        let mut list = Integers::read(input)?;
        while output.room() >= width {
            output.push(&float.bits_of(list.next()?, scale).to_le_bytes()[..width])?;
        }
    }
    output.push(input.string()?)
}

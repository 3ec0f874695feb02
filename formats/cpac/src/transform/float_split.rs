//! Splits IEEE 754 floats into signs, exponents and mantissas.
//!
//! Floats that began as short decimals, such as prices and readings, have mantissas that look
//! random. Those are turned back into the decimal integers instead, with a correction for
//! each that does not come out exactly.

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

    /// The nearest integer at this scale, unless the float is too large or not a number.
    fn integer_of(self, bits: u64, scale: f64) -> Option<i64> {
        let value = match self {
            Float::Single => f32::from_bits(bits as u32).into(),
            Float::Double => f64::from_bits(bits),
        };
        let scaled = value * scale;
        (scaled.abs() < 1e15).then(|| (scaled + 0.5f64.copysign(scaled)) as i64)
    }

    fn values(self, input: &[u8]) -> impl Iterator<Item = u64> {
        input.chunks_exact(self as usize).map(little_endian)
    }

    /// The fewest decimals that give back the most values, if that is half of them or more.
    fn decimals(self, sample: &[u8]) -> Option<u8> {
        let inexact = |scale: f64| {
            let restored = |bits| {
                self.integer_of(bits, scale)
                    .map(|integer| self.bits_of(integer, scale))
            };
            self.values(sample)
                .filter(|&bits| restored(bits) != Some(bits))
                .count()
        };
        let (misses, decimals) = POWERS_OF_TEN.into_iter().map(inexact).zip(0..).min()?;
        (misses * 2 <= sample.len() / self as usize).then_some(decimals)
    }
}

pub(super) fn encode(input: &[u8]) -> Option<Writer> {
    let sample = estimate::middle(input, SAMPLE, 8);
    let forms = [Float::Single, Float::Double]
        .into_iter()
        .flat_map(|float| {
            let choices = [FIELDS].into_iter().chain(float.decimals(sample));
            choices.map(move |decimals| (float, decimals))
        });
    let (float, decimals) =
        forms.min_by_key(|&(float, decimals)| encode_as(sample, float, decimals).cost())?;
    Some(encode_as(input, float, decimals))
}

fn encode_as(input: &[u8], float: Float, decimals: u8) -> Writer {
    let values: Vec<u64> = float.values(input).collect();
    let mut out = Writer::default();
    out.bytes.extend([float as u8, decimals]);
    if let Some(&scale) = POWERS_OF_TEN.get(usize::from(decimals)) {
        let mut integer = 0;
        let split = |&bits: &u64| {
            integer = float.integer_of(bits, scale).unwrap_or(integer);
            (
                integer,
                bits.wrapping_sub(float.bits_of(integer, scale)) as i64,
            )
        };
        let (list, corrections): (Vec<_>, Vec<_>) = values.iter().map(split).unzip();
        integers::write(&list, &mut out);
        integers::write(&corrections, &mut out);
    } else {
        for (shift, bits) in float.fields() {
            let field = |value: &u64| (value >> shift & ((1 << bits) - 1)) as i64;
            integers::write(&values.iter().map(field).collect::<Vec<_>>(), &mut out);
        }
    }
    out.string(&input[values.len() * float as usize..]);
    out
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
        let (mut list, mut corrections) = (Integers::read(input)?, Integers::read(input)?);
        while output.room() >= width {
            let bits = float
                .bits_of(list.next()?, scale)
                .wrapping_add(corrections.next()? as u64);
            output.push(&bits.to_le_bytes()[..width])?;
        }
    }
    output.push(input.string()?)
}

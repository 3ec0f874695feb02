//! Recognises binary data made of fixed-width elements.

use std::num::NonZeroU16;

use foldhash::HashSet;

use super::{ColumnReport, Constraint, Numbers, is_enum};
use crate::transform::wire::little_endian;

const MAX_WIDTH: usize = 32;
const PROBE: usize = 768;

#[derive(Clone, Copy)]
pub(crate) struct Array {
    pub width: NonZeroU16,
}

impl Array {
    /// In an array, bytes one element apart are more alike than bytes at other distances.
    /// This looks at three short stretches, whatever the size of the input.
    pub fn detect(input: &[u8]) -> Option<Array> {
        let len = PROBE.min(input.len().checked_sub(2 * MAX_WIDTH)?);
        let last_start = input.len() - len - MAX_WIDTH;
        let unlikeness = |width: usize| -> u32 {
            let stretch = |start: usize| -> u32 {
                let pairs = input[start..start + len]
                    .iter()
                    .zip(&input[start + width..]);
                pairs
                    .map(|(a, b)| u32::from((a.wrapping_sub(*b) as i8).unsigned_abs().min(16)))
                    .sum()
            };
            [1, 3, 5]
                .into_iter()
                .map(|sixths| stretch(last_start / 6 * sixths))
                .sum()
        };
        let scores: Vec<u32> = (1..=MAX_WIDTH).map(unlikeness).collect();
        let best = *scores.iter().min()?;
        let contrast = scores.iter().max()? - best;
        if contrast <= best / 12 {
            return None;
        }
        // Multiples of the true width score about as well as it does.
        let width = 1 + scores
            .iter()
            .position(|&score| score <= best + contrast / 8)?;
        Some(Array {
            width: NonZeroU16::new(width as u16)?,
        })
    }

    /// The elements as little-endian integers, signed if that gives the narrower range.
    fn integers(self, input: &[u8]) -> Option<(Vec<i64>, Numbers)> {
        let width = usize::from(self.width.get());
        if !matches!(width, 1 | 2 | 4 | 8) {
            return None;
        }
        let unsigned: Vec<i64> = input
            .chunks_exact(width)
            .map(|bytes| little_endian(bytes) as i64)
            .collect();
        let unused = 64 - 8 * width;
        let signed: Vec<i64> = unsigned
            .iter()
            .map(|value| value << unused >> unused)
            .collect();
        let readings = [unsigned, signed].map(|values| {
            let numbers = Numbers::of(&values);
            (values, numbers)
        });
        readings
            .into_iter()
            .min_by_key(|(_, numbers)| numbers.span())
    }

    /// The range of the elements, if they can be integers.
    pub fn range(self, input: &[u8]) -> Option<Numbers> {
        Some(self.integers(input)?.1)
    }

    pub fn report(self, input: &[u8]) -> ColumnReport {
        let mut constraints = Vec::new();
        if let Some((values, numbers)) = self.integers(input) {
            constraints = numbers.constraints(|value| value.to_string());
            let distinct = values.iter().collect::<HashSet<_>>().len();
            constraints
                .extend(is_enum(distinct, values.len()).then_some(Constraint::Enum { distinct }));
        }
        let values = input.len() / usize::from(self.width.get());
        ColumnReport {
            name: format!("{}-byte elements", self.width),
            values,
            constraints,
        }
    }
}

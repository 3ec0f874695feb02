//! Recognises binary data made of fixed-width elements.

use std::num::NonZeroU16;
use std::ops::RangeInclusive;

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

    /// The elements as little-endian integers. They have eight bytes at most.
    fn integers(self, input: &[u8], signed: bool) -> impl Iterator<Item = i64> {
        let width = usize::from(self.width.get());
        let unused = if signed { 64 - 8 * width } else { 0 };
        input
            .chunks_exact(width)
            .map(move |bytes| (little_endian(bytes) as i64) << unused >> unused)
    }

    /// The range of the elements, if they can be integers. They are signed if that narrows it.
    pub fn range(self, input: &[u8]) -> Option<RangeInclusive<i64>> {
        if !matches!(self.width.get(), 1 | 2 | 4 | 8) {
            return None;
        }
        let bounds = |signed| {
            let each = self.integers(input, signed).map(|value| (value, value));
            each.reduce(|a, b| (a.0.min(b.0), a.1.max(b.1)))
        };
        let readings = [false, true].into_iter().filter_map(bounds);
        let (min, max) = readings.min_by_key(|&(min, max)| max.abs_diff(min))?;
        Some(min..=max)
    }

    pub fn report(self, input: &[u8]) -> ColumnReport {
        let mut constraints = Vec::new();
        if let Some(range) = self.range(input) {
            let values: Vec<i64> = self.integers(input, *range.start() < 0).collect();
            constraints = Numbers::of(&values).constraints(|value| value.to_string());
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

//! A Huffman code as the format describes it: one weight for each byte value.

use std::ops::Range;

use super::fse;
use crate::Error;
use crate::wire::Cursor;

/// The longest code that a decoder accepts.
pub const MAX_LOG: u32 = 12;
/// The longest code written, as in the reference encoder, and the largest listed weight.
pub const MAX_WEIGHT: u8 = 11;

/// A first byte from here up announces 4-bit weights instead of FSE-coded ones.
const NIBBLES: usize = 128;

/// A complete code. A value of weight `w` has `log + 1 - w` bits; weight 0 means no code.
pub struct Tree {
    /// Ends with the last value that has a code.
    weights: Vec<u8>,
    log: u32,
}

impl Tree {
    /// The best code of at most [`MAX_WEIGHT`] bits, or none for fewer than two values.
    pub fn for_counts(counts: &[u32; 256]) -> Option<Self> {
        let mut values: Vec<usize> = (0..256).filter(|&value| counts[value] > 0).collect();
        let &[_, .., last] = &values[..] else {
            return None;
        };
        values.sort_by_key(|&value| counts[value]);
        let sorted_counts: Vec<u32> = values.iter().map(|&value| counts[value]).collect();
        let lengths = package_merge(&sorted_counts);
        let log = lengths[0];
        let mut weights = vec![0; last + 1];
        for (value, len) in values.into_iter().zip(lengths) {
            weights[value] = log + 1 - len;
        }
        let log = log.into();
        Some(Self { weights, log })
    }

    pub fn read(input: &mut Cursor) -> Result<Self, Error> {
        let first = input.number::<1>()?;
        let mut weights = if first >= NIBBLES {
            let count = first - NIBBLES + 1;
            let pairs = input.take(count.div_ceil(2))?.iter();
            let nibbles = pairs.flat_map(|pair| [pair >> 4, pair & 15]);
            nibbles.take(count).collect()
        } else {
            fse::decode(input.take(first)?)?
        };

        let invalid = Error::InvalidHuffman("its weights do not form a code");
        if weights.iter().any(|&weight| weight > MAX_WEIGHT) {
            return Err(invalid);
        }
        let listed_cells: u32 = weights.iter().map(|&weight| (1 << weight) >> 1).sum();
        let log = listed_cells.checked_ilog2().ok_or(invalid)? + 1;
        let last_cells = (1u32 << log) - listed_cells;
        weights.push(last_cells.ilog2() as u8 + 1);
        if log > MAX_LOG || !last_cells.is_power_of_two() || !weights.contains(&1) {
            return Err(invalid);
        }
        Ok(Self { weights, log })
    }

    /// The shorter of the two descriptions, if either can hold this tree.
    pub fn describe(&self) -> Option<Vec<u8>> {
        let listed = &self.weights[..self.weights.len() - 1];
        let nibbles = (listed.len() <= NIBBLES).then(|| {
            let pairs = listed.chunks(2).map(|w| w[0] << 4 | w.get(1).unwrap_or(&0));
            let first = (NIBBLES + listed.len() - 1) as u8;
            std::iter::once(first).chain(pairs).collect()
        });
        let coded = fse::encode(listed)
            .filter(|bytes| (4..NIBBLES).contains(&bytes.len()))
            .map(|bytes| [&[bytes.len() as u8], &bytes[..]].concat());
        nibbles.into_iter().chain(coded).min_by_key(Vec::len)
    }

    pub fn log(&self) -> u32 {
        self.log
    }

    pub fn code_lengths(&self) -> [u8; 256] {
        std::array::from_fn(|value| match self.weights.get(value) {
            None | Some(0) => 0,
            Some(weight) => self.log as u8 + 1 - weight,
        })
    }

    /// Each coded value with its share of a table of `2^log` cells.
    pub fn cells(&self) -> impl Iterator<Item = (u8, Range<usize>)> {
        let mut coded: Vec<_> = self.weights.iter().copied().zip(0..=u8::MAX).collect();
        coded.retain(|&(weight, _)| weight > 0);
        coded.sort_unstable();
        coded.into_iter().scan(0, |next, (weight, value)| {
            let start = *next;
            *next += 1 << (weight - 1);
            Some((value, start..*next))
        })
    }
}

/// Optimal length-limited code lengths for counts in rising order (Larmore and Hirschberg).
fn package_merge(counts: &[u32]) -> Vec<u8> {
    // Items are (total count, is a package); each row packs the row before it in pairs.
    let mut rows: Vec<Vec<(u32, bool)>> = Vec::new();
    for _ in 0..MAX_WEIGHT {
        let pairs = rows.last().into_iter().flat_map(|row| row.chunks_exact(2));
        let packages = pairs.map(|pair| (pair[0].0 + pair[1].0, true));
        let leaves = counts.iter().map(|&count| (count, false));
        let mut row: Vec<_> = leaves.chain(packages).collect();
        row.sort();
        rows.push(row);
    }
    let mut lengths = vec![0; counts.len()];
    let mut chosen = 2 * counts.len() - 2;
    for row in rows.iter().rev() {
        let packages = row[..chosen].iter().filter(|item| item.1).count();
        for len in &mut lengths[..chosen - packages] {
            *len += 1;
        }
        chosen = 2 * packages;
    }
    lengths
}

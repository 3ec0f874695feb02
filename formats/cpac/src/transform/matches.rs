//! Literal runs and matches: what ROLZ, FieldLZ and Dedup have in common.

use dx_core::{Cursor, Result};

use super::integers::{self, Integers};
use super::malformed;
use super::wire::{Fields, Output, Writer, cursor};
use crate::memory;

/// Collects the matches found in `input`, counted in units of `unit` bytes.
pub(super) struct Matches<'a> {
    input: &'a [u8],
    unit: usize,
    /// The input before this byte is accounted for.
    pub covered: usize,
    literals: Vec<u8>,
    runs: Vec<i64>,
    lengths: Vec<i64>,
    references: Vec<i64>,
}

impl<'a> Matches<'a> {
    pub fn new(input: &'a [u8], unit: usize) -> Self {
        let (literals, runs, lengths, references) = Default::default();
        Matches {
            input,
            unit,
            covered: 0,
            literals,
            runs,
            lengths,
            references,
        }
    }

    /// Adds a match of `len` bytes at byte `at`. What `reference` means is up to the transform.
    pub fn push(&mut self, at: usize, len: usize, reference: usize) {
        self.literals_until(at);
        self.lengths.push((len / self.unit) as i64);
        self.references.push(reference as i64);
        self.covered += len;
    }

    fn literals_until(&mut self, at: usize) {
        self.runs.push(((at - self.covered) / self.unit) as i64);
        self.literals
            .extend_from_slice(&self.input[self.covered..at]);
        self.covered = at;
    }

    /// Writes the lists, and the literals as one plane per byte of a unit.
    pub fn write(mut self, out: &mut Writer) {
        if self.covered < self.input.len() {
            self.literals_until(self.input.len());
        }
        for list in [&self.runs, &self.lengths, &self.references] {
            integers::write(list, out);
        }
        for plane in 0..self.unit {
            let bytes = self.literals.iter().skip(plane).step_by(self.unit);
            out.stream(&bytes.copied().collect::<Vec<u8>>());
        }
    }
}

/// Restores whole units until less than one fits. `distance` turns a reference into bytes back.
pub(super) fn decode(
    input: &mut Cursor,
    unit: usize,
    output: &mut Output,
    mut distance: impl FnMut(usize, &[u8]) -> Result<Option<usize>>,
) -> Result<()> {
    let mut runs = Integers::read(input)?;
    let mut lengths = Integers::read(input)?;
    let mut references = Integers::read(input)?;
    let literals = read_literals(input, unit)?;
    let mut literals = cursor(&literals);
    while output.room() >= unit {
        output.push(literals.take((runs.next_size(output.room() / unit)? * unit) as u64)?)?;
        if output.room() < unit {
            break;
        }
        let len = lengths.next_size(output.room() / unit)? * unit;
        let distance = distance(references.next_size(output.position())?, output.bytes())?;
        match distance {
            Some(distance) if len > 0 => output.copy_match(distance, len)?,
            _ => return Err(malformed("a match is empty or has no source")),
        }
    }
    Ok(())
}

fn read_literals(input: &mut Cursor, unit: usize) -> Result<Vec<u8>> {
    let planes = (0..unit)
        .map(|_| input.string())
        .collect::<Result<Vec<_>>>()?;
    if planes.iter().any(|plane| plane.len() != planes[0].len()) {
        return Err(malformed("the planes of literals differ in length"));
    }
    let mut literals = memory::zeroed(planes[0].len() * unit)?;
    for (offset, plane) in planes.iter().enumerate() {
        for (to, &byte) in literals.iter_mut().skip(offset).step_by(unit).zip(*plane) {
            *to = byte;
        }
    }
    Ok(literals)
}

/// The number of bytes that `a` and `b` start with in common.
#[inline]
pub(crate) fn common_prefix(a: &[u8], b: &[u8]) -> usize {
    let words = a.as_chunks::<8>().0.iter().zip(b.as_chunks::<8>().0);
    let whole = 8 * words.take_while(|(a, b)| a == b).count();
    whole
        + a[whole..]
            .iter()
            .zip(&b[whole..])
            .take_while(|(a, b)| a == b)
            .count()
}

/// Finds earlier positions that begin with the same few bytes.
pub(super) struct Finder {
    /// By hash, the latest position plus one.
    heads: Vec<u32>,
    /// By position, the one before it with the same hash, plus one.
    links: Vec<u32>,
}

impl Finder {
    pub fn new(positions: usize) -> Self {
        Finder {
            heads: vec![0; positions.next_power_of_two().min(1 << 20)],
            links: vec![0; positions],
        }
    }

    #[inline]
    pub fn insert(&mut self, position: usize, key: &[u8]) {
        let mix = |hash: u64, word: &[u8]| {
            (hash ^ super::wire::little_endian(word)).wrapping_mul(0x9e37_79b9_7f4a_7c15)
        };
        let slot = (key.chunks(8).fold(0, mix) >> 44) as usize & (self.heads.len() - 1);
        self.links[position] = std::mem::replace(&mut self.heads[slot], position as u32 + 1);
    }

    /// The positions before an inserted one that may share its key, latest first.
    pub fn before(&self, position: usize) -> impl Iterator<Item = usize> {
        let link = |position: &usize| (self.links[*position] as usize).checked_sub(1);
        std::iter::successors(link(&position), link)
    }
}

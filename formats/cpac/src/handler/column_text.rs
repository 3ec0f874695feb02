//! The last stage of a column: the values that no other stage took, one after another.

use dx_core::{Cursor, Result};

use crate::transform::wire::{Fields, Output, Writer};
use crate::transform::{bwt, common_prefix, malformed, prefix_strip, tokenize};

const PLAIN: u8 = 0;
const PREFIX_STRIPPED: u8 = 1;
const TOKENIZED: u8 = 2;
const SORTED: u8 = 3;

/// Less text than this does not repay a list of words.
const TOKENIZE_FROM: usize = 4096;
/// Less text than this does not teach the model of sorted text enough.
const SORT_FROM: usize = 2048;

/// Whether a column's text may go through the Burrows-Wheeler transform.
#[derive(Clone, Copy, PartialEq)]
pub(crate) enum FreeText {
    Unsorted,
    Sorted,
}

/// Values to write, with the best of the forms that are quick to try.
pub(super) struct TextStage {
    joined: Vec<u8>,
    terminator: u8,
    best: Writer,
    cost: usize,
}

impl TextStage {
    pub fn new(list: &[&[u8]]) -> Self {
        // Handlers step aside from text that has a zero byte.
        let has_line_feed = list.iter().any(|value| value.contains(&b'\n'));
        let terminator = if has_line_feed { 0 } else { b'\n' };
        let mut joined = Vec::new();
        for value in list {
            joined.extend_from_slice(value);
            joined.push(terminator);
        }
        let mut stage = Self {
            joined,
            terminator,
            best: Writer::default(),
            cost: usize::MAX,
        };
        stage.consider(PLAIN, &Writer::with(|out| out.stream(&stage.joined)));
        let shared: usize = list
            .windows(2)
            .map(|pair| common_prefix(pair[0], pair[1]))
            .sum();
        if shared * 8 > stage.joined.len() {
            let body = prefix_strip::encode(&stage.joined, terminator, u16::MAX);
            stage.consider(PREFIX_STRIPPED, &body);
        }
        if stage.joined.len() >= TOKENIZE_FROM
            && let Some(body) = tokenize::encode(&stage.joined)
        {
            stage.consider(TOKENIZED, &body);
        }
        stage
    }

    fn consider(&mut self, form: u8, body: &Writer) {
        let whole = self.with_header(form, body);
        let cost = whole.cost();
        if cost < self.cost {
            (self.best, self.cost) = (whole, cost);
        }
    }

    fn with_header(&self, form: u8, body: &Writer) -> Writer {
        Writer::with(|out| {
            out.bytes.extend([form, self.terminator]);
            out.size(self.joined.len());
            out.append(body);
        })
    }

    /// About how many bytes a back end will make of it, unsorted.
    pub fn cost(&self) -> usize {
        self.cost
    }

    /// Sorting is slow, so it is tried only here, on the one stage that a column ends up with.
    pub fn write(&self, free_text: FreeText, out: &mut Writer) {
        if free_text == FreeText::Sorted && self.joined.len() >= SORT_FROM {
            let sorted = self.with_header(SORTED, &bwt::encode(&self.joined));
            if sorted.bytes.len() < self.cost {
                return out.append(&sorted);
            }
        }
        out.append(&self.best);
    }
}

pub(super) struct TextReader {
    bytes: Vec<u8>,
    terminator: u8,
    done: usize,
}

impl TextReader {
    pub fn read(input: &mut Cursor, most: usize, free_text: FreeText) -> Result<Self> {
        let (form, terminator) = (input.u8()?, input.u8()?);
        let bytes = Output::filled(input.size(most)?, |output| match form {
            PLAIN => output.push(input.string()?),
            PREFIX_STRIPPED => prefix_strip::decode(input, output, terminator, u16::MAX),
            TOKENIZED => tokenize::decode(input, output),
            SORTED if free_text == FreeText::Sorted => bwt::decode(input, output),
            _ => Err(malformed("a column's text has an unknown form")),
        })?;
        Ok(Self {
            bytes,
            terminator,
            done: 0,
        })
    }

    pub fn len(&self) -> usize {
        self.bytes.len()
    }

    pub fn next(&mut self) -> Result<&[u8]> {
        let rest = &self.bytes[self.done..];
        let len = memchr::memchr(self.terminator, rest)
            .ok_or_else(|| malformed("a column runs out of values"))?;
        self.done += len + 1;
        Ok(&rest[..len])
    }
}

//! Decodes columns one value at a time, straight into the output. Earlier values are
//! remembered as ranges of that output.

use std::hash::BuildHasher;
use std::ops::Range;

use dx_core::{Cursor, Result};
use foldhash::fast::RandomState;
use foldhash::{HashMap, HashMapExt};
use hashbrown::HashTable;

use super::column_text::{FreeText, TextReader};
use super::column_writer::dictionary;
use super::table::MAX_COLUMNS;
use crate::constraint::{Notation, Relation};
use crate::memory;
use crate::transform::integers::Integers;
use crate::transform::malformed;
use crate::transform::wire::{Fields, Output};

/// Where a value is in the output. A segment is short enough for 32 bits.
#[derive(Clone, Copy)]
struct Span(u32, u32);

impl Span {
    fn range(self) -> Range<usize> {
        self.0 as usize..self.1 as usize
    }

    fn since(start: usize, output: &Output) -> Span {
        Span(start as u32, output.position() as u32)
    }
}

pub(super) struct Columns<'a> {
    readers: Vec<ColumnReader<'a>>,
    latest: Vec<Latest>,
}

/// What predictions need to know about a column.
#[derive(Clone, Default)]
struct Latest {
    value: Option<Span>,
    /// Only if a column is keyed on this one.
    keys: Option<Keys>,
    key: Option<u32>,
}

/// Where each different value of a column first occurs. A few bytes of frame can make millions of
/// values, so none is copied.
#[derive(Clone, Default)]
struct Keys {
    firsts: HashTable<Span>,
    hasher: RandomState,
}

impl Keys {
    /// A number that equal values share: where the first of them ends, or 0 if they are empty.
    fn key_of(&mut self, span: Span, text: &[u8]) -> Result<u32> {
        let value = &text[span.range()];
        if value.is_empty() {
            return Ok(0);
        }
        let hash_of = |span: &Span| self.hasher.hash_one(&text[span.range()]);
        self.firsts
            .try_reserve(1, hash_of)
            .map_err(memory::exhausted)?;
        let is_same = |first: &Span| text[first.range()] == *value;
        let first = self.firsts.entry(hash_of(&span), is_same, hash_of);
        Ok(first.or_insert(span).get().1)
    }
}

struct ColumnReader<'a> {
    prediction: Option<Prediction<'a>>,
    dictionary: Option<Dictionary<'a>>,
    numbers: Option<Numbers<'a>>,
    text: TextReader,
}

struct Prediction<'a> {
    relation: Relation,
    source: usize,
    hits: Integers<'a>,
    last_by_key: HashMap<u32, Span>,
}

struct Dictionary<'a> {
    is_new: Option<Integers<'a>>,
    indices: Integers<'a>,
    entries: Vec<Span>,
}

struct Numbers<'a> {
    notations: Vec<Notation>,
    kinds: Integers<'a>,
    values: Integers<'a>,
}

impl<'a> Columns<'a> {
    pub fn read(input: &mut Cursor<'a>, text_len: usize, free_text: FreeText) -> Result<Self> {
        let count = input.size(MAX_COLUMNS)?;
        // All values fit in the text, and there is at most one terminator for each of its bytes.
        let mut text_budget = 2 * text_len;
        let mut columns = Columns {
            readers: Vec::new(),
            latest: vec![Latest::default(); count],
        };
        for _ in 0..count {
            let prediction = Prediction::read(input, count)?;
            if let Some(Prediction {
                relation: Relation::Keyed,
                source,
                ..
            }) = prediction
            {
                columns.latest[source].keys = Some(Keys::default());
            }
            let (dictionary, numbers) = (Dictionary::read(input)?, Numbers::read(input)?);
            let text = TextReader::read(input, text_budget, free_text)?;
            text_budget -= text.len();
            columns.readers.push(ColumnReader {
                prediction,
                dictionary,
                numbers,
                text,
            });
        }
        Ok(columns)
    }

    pub fn restore_next(&mut self, column: usize, output: &mut Output) -> Result<()> {
        let reader = self
            .readers
            .get_mut(column)
            .ok_or_else(|| malformed("a field has no column"))?;
        let start = output.position();
        reader.restore_next(&self.latest, output)?;

        let (latest, span) = (&mut self.latest[column], Span::since(start, output));
        latest.value = Some(span);
        if let Some(keys) = &mut latest.keys {
            latest.key = Some(keys.key_of(span, output.bytes())?);
        }
        Ok(())
    }
}

impl ColumnReader<'_> {
    fn restore_next(&mut self, latest: &[Latest], output: &mut Output) -> Result<()> {
        let start = output.position();
        let predicted = self
            .prediction
            .as_mut()
            .map(|prediction| prediction.next(latest));
        match predicted.transpose()?.flatten() {
            Some(value) => output.repeat(value.range())?,
            None => self.restore_unpredicted(output)?,
        }
        if let Some(prediction) = &mut self.prediction
            && prediction.relation == Relation::Keyed
            && let Some(key) = latest[prediction.source].key
        {
            let last_by_key = &mut prediction.last_by_key;
            last_by_key.try_reserve(1).map_err(memory::exhausted)?;
            last_by_key.insert(key, Span::since(start, output));
        }
        Ok(())
    }

    fn restore_unpredicted(&mut self, output: &mut Output) -> Result<()> {
        if let Some(entry) = self
            .dictionary
            .as_mut()
            .map(Dictionary::next)
            .transpose()?
            .flatten()
        {
            return output.repeat(entry.range());
        }
        let start = output.position();
        match self
            .numbers
            .as_mut()
            .map(Numbers::next)
            .transpose()?
            .flatten()
        {
            Some((notation, value)) => notation.render(value, output)?,
            None => output.push(self.text.next()?)?,
        }
        if let Some(dictionary) = &mut self.dictionary {
            memory::push(&mut dictionary.entries, Span::since(start, output))?;
        }
        Ok(())
    }
}

impl<'a> Prediction<'a> {
    fn read(input: &mut Cursor<'a>, columns: usize) -> Result<Option<Self>> {
        let relation = match input.size(Relation::Keyed as usize)? {
            0 => return Ok(None),
            1 => Relation::Copy,
            _ => Relation::Keyed,
        };
        let source = input.size(columns - 1)?;
        Ok(Some(Prediction {
            relation,
            source,
            hits: Integers::read(input)?,
            last_by_key: HashMap::new(),
        }))
    }

    /// The next value, if it was predicted.
    fn next(&mut self, latest: &[Latest]) -> Result<Option<Span>> {
        let source = &latest[self.source];
        let guess = match self.relation {
            Relation::Copy => source.value,
            Relation::Keyed => source
                .key
                .and_then(|key| self.last_by_key.get(&key).copied()),
        };
        Ok(if guess.is_some() && self.hits.next_flag()? {
            guess
        } else {
            None
        })
    }
}

impl<'a> Dictionary<'a> {
    fn read(input: &mut Cursor<'a>) -> Result<Option<Self>> {
        let is_new = match input.u8()? {
            dictionary::NONE => return Ok(None),
            dictionary::ENUM => None,
            dictionary::FLAGGED => Some(Integers::read(input)?),
            _ => return Err(malformed("a dictionary has an unknown form")),
        };
        Ok(Some(Dictionary {
            is_new,
            indices: Integers::read(input)?,
            entries: Vec::new(),
        }))
    }

    /// The next value, unless it is a new entry.
    fn next(&mut self) -> Result<Option<Span>> {
        let Some(is_new) = &mut self.is_new else {
            return Ok(self
                .entries
                .get(self.indices.next_size(self.entries.len())?)
                .copied());
        };
        Ok(if is_new.next_flag()? {
            None
        } else {
            Some(*self.indices.next_of(&self.entries)?)
        })
    }
}

impl<'a> Numbers<'a> {
    fn read(input: &mut Cursor<'a>) -> Result<Option<Self>> {
        let notations = (0..input.size(Notation::MAX)?).map(|_| Notation::read(input));
        let notations = notations.collect::<Result<Vec<_>>>()?;
        if notations.is_empty() {
            return Ok(None);
        }
        Ok(Some(Numbers {
            notations,
            kinds: Integers::read(input)?,
            values: Integers::read(input)?,
        }))
    }

    /// The next value, if it is a number.
    fn next(&mut self) -> Result<Option<(&Notation, i64)>> {
        match self.kinds.next_size(self.notations.len())? {
            0 => Ok(None),
            kind => Ok(Some((&self.notations[kind - 1], self.values.next()?))),
        }
    }
}

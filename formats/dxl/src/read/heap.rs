//! The string and digest tables.

use std::cell::Cell;

use dx_core::{Error, Refusal, Result};

use crate::error::malformed;
use crate::model::{Algorithm, Document, Field};

/// Reads items, up to an allowance: they can be shared, so a small file can describe a huge one.
pub struct Heap<'a> {
    strings: &'a [u8],
    digests: &'a [u8],
    allowance: Cell<usize>,
    /// What any file may expand to, in MiB.
    slack: usize,
}

impl<'a> Heap<'a> {
    const COST_OF_USE: usize = 16;

    pub fn new(strings: &'a [u8], digests: &'a [u8], file_len: usize) -> Self {
        Self::with_slack(strings, digests, file_len, 64)
    }

    pub fn with_slack(strings: &'a [u8], digests: &'a [u8], file_len: usize, slack: usize) -> Self {
        Self {
            strings,
            digests,
            allowance: Cell::new(file_len.saturating_mul(16).saturating_add(slack << 20)),
            slack,
        }
    }

    #[inline]
    fn charge(&self, len: usize) -> Result<()> {
        let left = self.allowance.get().checked_sub(len + Self::COST_OF_USE);
        self.allowance
            .set(left.ok_or_else(|| expands_too_far(self.slack))?);
        Ok(())
    }

    #[inline]
    pub fn item(&self, reference: u32) -> Result<&'a [u8]> {
        let item = item_at(self.strings, reference)?;
        self.charge(item.len())?;
        Ok(item)
    }

    #[inline]
    pub fn text(&self, reference: u32) -> Result<&'a str> {
        as_text(self.item(reference)?)
    }

    pub fn numbers(&self, reference: u32) -> Result<Numbers<'a>> {
        self.item(reference).map(Numbers)
    }

    pub fn digest(&self, offset: u32) -> Result<(Algorithm, &'a [u8])> {
        let from_offset = self
            .digests
            .get(offset as usize..)
            .and_then(<[u8]>::split_first);
        let (byte, rest) = from_offset.ok_or_else(|| outside("digest"))?;
        let algorithm = Algorithm::from_byte(*byte)
            .ok_or_else(|| malformed(format!("a digest has the unknown algorithm {byte}")))?;
        let digest = rest
            .get(..algorithm.digest_len())
            .ok_or_else(|| outside("digest"))?;
        self.charge(digest.len())?;
        Ok((algorithm, digest))
    }

    /// Each key of a field list, with its literal if it has one.
    pub fn visit_fields(&self, list: u32, mut visit: impl FnMut(&str, Option<&str>)) -> Result<()> {
        let mut references = self.numbers(list)?;
        while !references.0.is_empty() {
            let text = self.text(references.next()?)?;
            match text.split_once('\0') {
                Some((key, literal)) => visit(key, Some(literal)),
                None => visit(text, None),
            }
        }
        Ok(())
    }

    pub fn fields(&self, list: u32) -> Result<Vec<Field>> {
        let mut fields = Vec::new();
        self.visit_fields(list, |key, literal| {
            fields.push(Field {
                key: key.to_owned(),
                literal: literal.map(str::to_owned),
            });
        })?;
        Ok(fields)
    }

    pub fn document(&self, reference: u32) -> Result<Document> {
        let [format_version, fields, head, tail] = self.numbers(reference)?.exactly()?;
        Ok(Document {
            format_version,
            fields: self.fields(fields)?,
            head: self.text(head)?.to_owned(),
            tail: self.text(tail)?.to_owned(),
        })
    }
}

#[inline]
pub fn item_at(strings: &[u8], reference: u32) -> Result<&[u8]> {
    let item = || {
        let mut rest = Numbers(strings.get(reference as usize..)?);
        let len = rest.varint()?;
        rest.0.get(..len as usize)
    };
    item().ok_or_else(|| outside("string"))
}

#[inline]
pub fn as_text(item: &[u8]) -> Result<&str> {
    str::from_utf8(item).map_err(|_| malformed("a string is not UTF-8"))
}

/// The varints of an item that have not been read yet.
#[derive(Clone, Copy)]
pub struct Numbers<'a>(pub &'a [u8]);

impl Numbers<'_> {
    #[inline]
    fn varint(&mut self) -> Option<u32> {
        let mut value = 0u64;
        for (at, byte) in self.0.iter().take(5).enumerate() {
            value |= u64::from(byte & 0x7f) << (7 * at);
            if *byte < 0x80 {
                self.0 = &self.0[at + 1..];
                return value.try_into().ok();
            }
        }
        None
    }

    #[inline]
    pub fn next(&mut self) -> Result<u32> {
        self.varint()
            .ok_or_else(|| malformed("a number in the string table is cut short or too large"))
    }

    #[inline]
    pub fn array<const N: usize>(&mut self) -> Result<[u32; N]> {
        let mut numbers = [0; N];
        for number in &mut numbers {
            *number = self.next()?;
        }
        Ok(numbers)
    }

    pub fn exactly<const N: usize>(mut self) -> Result<[u32; N]> {
        let numbers = self.array()?;
        self.finish().map(|()| numbers)
    }

    pub fn finish(self) -> Result<()> {
        match self.0 {
            [] => Ok(()),
            _ => Err(malformed("an item of the string table has bytes left over")),
        }
    }
}

#[cold]
fn outside(table: &str) -> Error {
    Refusal::InvalidOffsets.because(format!("a reference leaves the {table} table"))
}

#[cold]
fn expands_too_far(slack: usize) -> Error {
    Refusal::LimitExceeded.because(format!(
        "the lock file expands to more than {slack} MiB plus 16 times its size"
    ))
}

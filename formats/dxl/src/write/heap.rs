//! Appending to the string and digest tables.

use std::collections::HashMap;

use dx_core::{Cursor, Refusal, Result};
use xxhash_rust::xxh3::xxh3_64;

use crate::error::too_large;
use crate::layout::{MAX_COUNT, Traits};
use crate::model::{Algorithm, Document, Field, Package, node_modules};
use crate::read::{Heap, Lock};

/// A table that stores a piece once, among those that it has seen.
#[derive(Default)]
pub struct Table {
    pub bytes: Vec<u8>,
    seen: HashMap<u64, u32>,
}

impl Table {
    fn from(bytes: &[u8]) -> Self {
        // With room for a small edit, so that it does not copy the table again.
        let mut copy = Vec::with_capacity(bytes.len() + 4096);
        copy.extend_from_slice(bytes);
        Self {
            bytes: copy,
            seen: HashMap::new(),
        }
    }

    /// Keeps what `write` appends, unless the table has it already.
    fn intern(&mut self, write: impl FnOnce(&mut Vec<u8>)) -> Result<u32> {
        let start = self.bytes.len();
        write(&mut self.bytes);
        u32::try_from(self.bytes.len()).map_err(|_| too_large("text"))?;
        let piece = &self.bytes[start..];
        let earlier = *self.seen.entry(xxh3_64(piece)).or_insert(start as u32);
        if earlier as usize != start && self.bytes[earlier as usize..].starts_with(piece) {
            self.bytes.truncate(start);
            return Ok(earlier);
        }
        Ok(start as u32)
    }

    /// Looks through the pieces that are there, each of which `skip` steps over.
    fn learn(&mut self, skip: impl Fn(&mut Cursor<'_>) -> Option<()>) {
        let mut cursor = Cursor::new(&self.bytes, "the table", Refusal::SchemaInvalid);
        let mut start = 0;
        while skip(&mut cursor).is_some() {
            let end = self.bytes.len() - cursor.rest().len();
            self.seen
                .entry(xxh3_64(&self.bytes[start..end]))
                .or_insert(start as u32);
            start = end;
        }
    }
}

pub struct HeapWriter {
    pub strings: Table,
    pub digests: Table,
}

impl HeapWriter {
    pub fn new() -> Self {
        Self {
            strings: Table::from(&[0]),
            digests: Table::default(),
        }
    }

    pub fn extending(lock: &Lock) -> Self {
        Self {
            strings: Table::from(lock.strings()),
            digests: Table::from(lock.digests()),
        }
    }

    /// Makes later items share with those of earlier revisions. For one package that costs more
    /// time than it saves space.
    pub fn share_with_existing(&mut self) {
        self.strings.learn(|cursor| {
            let len = cursor.varint().ok()?;
            cursor.take(len).ok().map(drop)
        });
        self.digests.learn(|cursor| {
            let algorithm = Algorithm::from_byte(cursor.u8().ok()?)?;
            cursor.take(algorithm.digest_len() as u64).ok().map(drop)
        });
    }

    /// `other_bytes` is the size of the rest of the file, which adds to the allowance.
    pub fn reader(&self, other_bytes: usize) -> Heap<'_> {
        let (strings, digests) = (&self.strings.bytes, &self.digests.bytes);
        Heap::new(
            strings,
            digests,
            strings.len() + digests.len() + other_bytes,
        )
    }

    fn item(&mut self, parts: &[&[u8]]) -> Result<u32> {
        match parts.iter().map(|part| part.len() as u64).sum() {
            0 => Ok(0),
            len => self.strings.intern(|bytes| {
                Cursor::push_varint(bytes, len);
                parts.iter().for_each(|part| bytes.extend_from_slice(part));
            }),
        }
    }

    pub fn text(&mut self, text: &str) -> Result<u32> {
        self.item(&[text.as_bytes()])
    }

    pub fn numbers(&mut self, numbers: &[u32]) -> Result<u32> {
        let mut bytes = Vec::with_capacity(3 * numbers.len());
        for number in numbers {
            Cursor::push_varint(&mut bytes, (*number).into());
        }
        self.item(&[&bytes])
    }

    fn fields(&mut self, fields: &[Field]) -> Result<u32> {
        let item = |field: &Field| match &field.literal {
            Some(literal) => self.item(&[field.key.as_bytes(), b"\0", literal.as_bytes()]),
            None => self.text(&field.key),
        };
        let references: Vec<_> = fields.iter().map(item).collect::<Result<_>>()?;
        self.numbers(&references)
    }

    pub fn document(&mut self, document: &Document) -> Result<u32> {
        let numbers = [
            document.format_version,
            self.fields(&document.fields)?,
            self.text(&document.head)?,
            self.text(&document.tail)?,
        ];
        self.numbers(&numbers)
    }

    pub fn entry(&mut self, package: &Package) -> Result<u32> {
        if package.requirements.len().max(package.checksums.len()) > MAX_COUNT {
            return Err(too_large("requirements in one package"));
        }
        let archive = node_modules::archive_path(package.real_name(), &package.version);
        let registry = package
            .source
            .strip_suffix(&archive)
            .filter(|start| !start.is_empty());
        let mut traits = package.traits;
        traits.set(Traits::LOCAL, package.is_local());
        traits.set(Traits::ALIAS, !package.real_name.is_empty());
        traits.set(Traits::REGISTRY, registry.is_some());
        let mut numbers = vec![
            traits.0,
            self.text(&package.name)?,
            self.text(&package.version)?,
            self.text(&package.real_name)?,
            self.text(&package.place)?,
            self.text(registry.unwrap_or(&package.source))?,
            self.text(&package.link)?,
            self.fields(&package.fields)?,
            self.fields(&package.tree_fields)?,
            package.checksums.len() as u32,
        ];
        for checksum in &package.checksums {
            numbers.push(self.digests.intern(|bytes| {
                bytes.push(checksum.algorithm() as u8);
                bytes.extend_from_slice(checksum.digest());
            })?);
        }
        numbers.push(package.requirements.len() as u32);
        for needed in &package.requirements {
            numbers.extend([
                needed.kind as u32,
                self.text(&needed.name)?,
                self.text(&needed.range)?,
            ]);
        }
        self.numbers(&numbers)
    }
}

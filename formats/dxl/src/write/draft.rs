//! A file in the making: rows of packages over growing string and digest tables.

use dx_core::Result;
use zerocopy::IntoBytes;

use super::heap::HeapWriter;
use super::link::{Linker, Previous};
use super::resolve::Resolver;
use super::storage::seal;
use crate::error::too_large;
use crate::layout::{
    EdgeRecord, Header, LogRecord, MAGIC, MAX_COUNT, Record, Slot, Traits, VERSION,
};
use crate::model::{Ecosystem, Package};
use crate::read::{Entry, Heap, Index, Lock};
use crate::text::npm::{Form, hints};

/// Past this many changed names, finding every edge again is no slower than sorting out which to keep.
const SMALL_EDIT: usize = 32;

/// A package of the draft. Rows are small, because an edit shifts them.
#[derive(Clone, Copy)]
pub enum Row {
    /// The earlier revision's package of this number.
    Kept(u32),
    /// An index into the new records.
    New(u32),
}

pub struct Draft<'a> {
    pub ecosystem: Ecosystem,
    pub heap: HeapWriter,
    pub document: u32,
    pub rows: Vec<Row>,
    pub log: Vec<LogRecord>,
    /// The hash of each name under which a package came, went or changed.
    pub changed_names: Vec<u64>,
    base: Option<&'a Lock>,
    base_records: &'a [Record],
    new_records: Vec<Record>,
}

impl<'a> Draft<'a> {
    pub fn new(ecosystem: Ecosystem) -> Self {
        Self {
            ecosystem,
            heap: HeapWriter::new(),
            document: 0,
            rows: Vec::new(),
            log: Vec::new(),
            changed_names: Vec::new(),
            base: None,
            base_records: &[],
            new_records: Vec::new(),
        }
    }

    pub fn revising(base: &'a Lock) -> Self {
        Self {
            heap: HeapWriter::extending(base),
            document: base.header.document.get(),
            rows: (0..base.records().len() as u32).map(Row::Kept).collect(),
            base: Some(base),
            base_records: base.records(),
            ..Self::new(base.ecosystem())
        }
    }

    pub fn reader(&self) -> Heap<'_> {
        // Linking reads an entry more than once, and the edges that add to a file's size are not there yet.
        let strings = self.heap.strings.bytes.len();
        self.heap
            .reader(4 * (strings + self.rows.len() * size_of::<Record>()))
    }

    pub fn record(&self, row: Row) -> &Record {
        match row {
            Row::Kept(index) => &self.base_records[index as usize],
            Row::New(index) => &self.new_records[index as usize],
        }
    }

    /// Encodes `package`. The caller puts the row in its place.
    pub fn new_row(&mut self, package: &Package) -> Result<Row> {
        let entry = self.heap.entry(package)?;
        let mut record = Entry::read(&self.reader(), entry)?.record()?;
        if self.ecosystem == Ecosystem::Npm {
            record.platform_mask = hints::platform_mask(package).into();
            record.flags |= if hints::may_be_native(package) {
                Record::NATIVE
            } else {
                0
            };
        }
        self.new_records.push(record);
        Ok(Row::New(self.new_records.len() as u32 - 1))
    }

    pub fn finish(self) -> Result<Lock> {
        if self.rows.len() > MAX_COUNT {
            return Err(too_large("packages"));
        }
        let heap = self.reader();
        let mut records: Vec<_> = self.rows.iter().map(|row| *self.record(*row)).collect();
        let index = Index::build(&heap, &mut records)?;
        let resolver = Resolver::new(self.ecosystem, &heap, &index, &records);
        let is_npm = self.ecosystem == Ecosystem::Npm;
        let linker = Linker {
            previous: self.previous(&resolver)?,
            resolver,
            ecosystem: self.ecosystem,
            root_is_silent: is_npm && !Form::Flat.is_in(&heap.document(self.document)?),
        };
        let links = linker.link()?;
        let mut first = 0;
        for (record, (count, unmet)) in records.iter_mut().zip(links.packages) {
            record.place_edges(first, count, unmet);
            first += count;
        }
        let node_version = match records.iter().find(|record| record.is(Traits::ROOT)) {
            Some(root) if is_npm => hints::node_version(
                &Entry::read(&heap, root.entry.get())?.to_package(self.ecosystem)?,
            ),
            _ => None,
        };
        let slots = index.into_slots(&records, &links.edges);
        self.assemble(&slots, &records, &links.edges, node_version.unwrap_or(0))
    }

    fn previous(&self, resolver: &Resolver<'_>) -> Result<Option<Previous<'_>>> {
        let is_small = self.ecosystem == Ecosystem::Npm && self.changed_names.len() <= SMALL_EDIT;
        let Some(base) = self
            .base
            .filter(|base| is_small && base.header.document == self.document)
        else {
            return Ok(None);
        };
        let origin = |row: &Row| match row {
            Row::Kept(index) => Some(*index),
            Row::New(_) => None,
        };
        Previous::new(
            base,
            self.rows.iter().map(origin).collect(),
            &self.changed_names,
            resolver,
        )
    }

    fn assemble(
        &self,
        slots: &[Slot],
        records: &[Record],
        edges: &[EdgeRecord],
        node_version: u64,
    ) -> Result<Lock> {
        let earlier_log = self.base.map_or(&[][..], Lock::log_records);
        let last_logged = self.log.last().or(earlier_log.last());
        let (strings, digests) = (&self.heap.strings.bytes, &self.heap.digests.bytes);
        let count = |len: usize, what| u32::try_from(len).map_err(|_| too_large(what));
        let mut header = Header {
            magic: MAGIC,
            version: VERSION.into(),
            flags: last_logged.map_or(0, |_| Header::HAS_LOG).into(),
            package_count: (records.len() as u64).into(),
            table_size: count(slots.len(), "names")?.into(),
            edge_count: u64::from(count(edges.len(), "edges")?).into(),
            log_count: count(earlier_log.len() + self.log.len(), "history")?.into(),
            timestamp: last_logged
                .map(|record| record.timestamp)
                .unwrap_or_default(),
            node_version: node_version.into(),
            digests_len: count(digests.len(), "digests")?.into(),
            strings_len: count(strings.len(), "text")?.into(),
            document: self.document.into(),
            ecosystem: self.ecosystem as u8,
            ..Header::default()
        };
        let sections = header.sections().ok_or_else(|| too_large("bytes"))?;
        header.metadata_offset = (sections.packages.start as u64).into();
        header.graph_offset = (sections.edges.start as u64).into();
        header.log_offset = (sections.log.start as u64).into();

        let tables = [
            slots.as_bytes(),
            records.as_bytes(),
            edges.as_bytes(),
            digests,
            strings,
            earlier_log.as_bytes(),
            self.log.as_bytes(),
        ];
        seal(header, &tables)
    }
}

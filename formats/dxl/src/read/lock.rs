//! An open DXL file.

use std::ops::Range;
use std::path::Path;

use dx_core::{Bytes, Refusal, Remedy, Result};
use zerocopy::{FromBytes, Immutable, KnownLayout, Unaligned};

use super::entry::Entry;
use super::heap::{Heap, as_text, item_at};
use crate::error::malformed;
use crate::layout::{
    EdgeRecord, Header, LogRecord, MAGIC, MAX_COUNT, Record, Sections, Slot, VERSION, ZSTD,
};
use crate::model::{Ecosystem, Package};

/// A DXL file, read in place.
///
/// Opening checks only the header, and a read checks only its bounds. To know that a file is whole,
/// call [`check_hash`](Self::check_hash) or [`verify`](Self::verify). A
/// [compressed](Self::compressed) file is unpacked into memory when it is opened.
#[derive(Clone, Debug)]
pub struct Lock {
    bytes: Bytes,
    /// What the sections of the tables point into: `bytes` again, unless those are compressed.
    expanded: Bytes,
    pub(crate) header: Header,
    pub(crate) sections: Sections,
    ecosystem: Ecosystem,
}

impl Lock {
    /// Whether a file that begins with `start` claims to be DXL.
    pub fn detect(start: &[u8]) -> bool {
        start.starts_with(&MAGIC)
    }

    /// Maps the file at `path`, in constant time unless it is compressed.
    pub fn open(path: impl AsRef<Path>) -> Result<Self> {
        Self::from_bytes(Bytes::open(path)?)
    }

    /// Reads a file that is already mapped or in memory.
    pub fn from_bytes(bytes: impl Into<Bytes>) -> Result<Self> {
        let bytes = bytes.into();
        let (header, ecosystem) = read_header(&bytes)?;
        let offsets = [
            header.metadata_offset,
            header.graph_offset,
            header.log_offset,
        ];
        let sections = header
            .sections()
            .filter(|s| offsets == [&s.packages, &s.edges, &s.log].map(|at| at.start as u64))
            .ok_or_else(|| {
                Refusal::InvalidOffsets.because("the offsets do not follow from the counts")
            })?;
        if sections.signature.end != bytes.len() {
            return Err(Refusal::InvalidOffsets.because(format!(
                "the file has {} bytes, but its header describes {}",
                bytes.len(),
                sections.signature.end
            )));
        }
        let mut lock = Self {
            expanded: bytes.clone(),
            bytes,
            header,
            sections,
            ecosystem,
        };
        if lock.is_compressed() {
            lock.expanded = lock.expand()?.into();
        }
        Ok(lock)
    }

    /// Whether its tables are stored compressed, as DXL 1.1.
    pub fn is_compressed(&self) -> bool {
        self.header.is_compressed()
    }

    /// The whole file.
    pub fn as_bytes(&self) -> &[u8] {
        &self.bytes
    }

    /// Whose lock file it holds.
    pub fn ecosystem(&self) -> Ecosystem {
        self.ecosystem
    }

    /// How many edges the dependency graph has.
    pub fn edge_count(&self) -> usize {
        self.edges().len()
    }

    /// The version of the text format that it came from.
    pub fn format_version(&self) -> Result<u32> {
        self.heap().numbers(self.header.document.get())?.next()
    }

    pub(super) fn decode(
        &self,
        heap: &Heap<'_>,
        entries: impl IntoIterator<Item = u32>,
    ) -> Result<Vec<Package>> {
        let decode = |entry| Entry::read(heap, entry)?.to_package(self.ecosystem);
        entries.into_iter().map(decode).collect()
    }

    pub(super) fn entries(&self) -> Vec<u32> {
        self.records()
            .iter()
            .map(|record| record.entry.get())
            .collect()
    }

    /// The edges that leave the package at `index`.
    pub(crate) fn edges_of(&self, index: usize) -> Result<&[EdgeRecord]> {
        let edges = self.edges();
        let first = |at| {
            self.records()
                .get(at)
                .map_or(edges.len(), |r: &Record| r.first_dep_idx.get() as usize)
        };
        edges
            .get(first(index)..first(index + 1))
            .ok_or_else(|| malformed(format!("the edges of package {index} are out of order")))
    }

    #[inline]
    pub(super) fn text(&self, reference: u32) -> Result<&str> {
        as_text(item_at(self.strings(), reference)?)
    }

    pub(crate) fn heap(&self) -> Heap<'_> {
        Heap::new(self.strings(), self.digests(), self.weight())
    }

    /// The size that its allowance for shared items goes by. Compression must not multiply that.
    pub(super) fn weight(&self) -> usize {
        self.expanded.len().min(self.bytes.len().saturating_mul(4))
    }

    /// The bytes from the index to the log, not compressed.
    pub(crate) fn tables(&self) -> &[u8] {
        &self.expanded[self.sections.tables()]
    }

    #[inline]
    fn table<T: FromBytes + Immutable + KnownLayout + Unaligned>(
        &self,
        section: &Range<usize>,
    ) -> &[T] {
        let table = <[T]>::ref_from_bytes(&self.expanded[section.clone()]).ok();
        table.expect("opening checked that the section is a whole number of records")
    }

    #[inline]
    pub(crate) fn slots(&self) -> &[Slot] {
        self.table(&self.sections.index)
    }

    #[inline]
    pub(crate) fn records(&self) -> &[Record] {
        self.table(&self.sections.packages)
    }

    pub(crate) fn edges(&self) -> &[EdgeRecord] {
        self.table(&self.sections.edges)
    }

    pub(crate) fn log_records(&self) -> &[LogRecord] {
        self.table(&self.sections.log)
    }

    pub(crate) fn digests(&self) -> &[u8] {
        self.table(&self.sections.digests)
    }

    #[inline]
    pub(crate) fn strings(&self) -> &[u8] {
        self.table(&self.sections.strings)
    }
}

fn read_header(bytes: &[u8]) -> Result<(Header, Ecosystem)> {
    if !Lock::detect(bytes) {
        return Err(Refusal::InvalidHeader.because("not a DXL file"));
    }
    let (header, _) = Header::read_from_prefix(bytes)
        .map_err(|_| Refusal::InvalidHeader.because("the DXL header is cut short"))?;
    if header.version != VERSION && !header.is_compressed() {
        return Err(Refusal::UnsupportedVersion
            .because(format!("DXL version {} is not supported", header.version))
            .with_remedy(Remedy::Update, "look for a later release"));
    }
    if header.header_hash != header.expected_hash() {
        return Err(Refusal::HashMismatch.because("the header does not match its hash"));
    }
    if header.is_compressed() && header.codec != ZSTD {
        return Err(Refusal::UnsupportedCodec
            .because(format!(
                "the tables have the unknown codec {}",
                header.codec
            ))
            .with_remedy(Remedy::Update, "look for a later release"));
    }
    let log_flag = if header.log_count == 0 {
        0
    } else {
        Header::HAS_LOG
    };
    let ecosystem = [Ecosystem::Cargo, Ecosystem::Npm]
        .into_iter()
        .find(|known| *known as u8 == header.ecosystem)
        .filter(|_| header.flags.get() & !Header::SIGNED == log_flag)
        .filter(|_| header.platform == 0 && header.reserved == [0; 6])
        .filter(|_| header.is_compressed() || (header.codec == 0 && header.frame_len == 0))
        .filter(|_| header.table_size.get().is_power_of_two())
        .ok_or_else(|| {
            Refusal::InvalidHeader.because("a field of the header has an invalid value")
        })?;
    if header.package_count.get() > MAX_COUNT as u64 || header.edge_count.get() > u32::MAX.into() {
        return Err(
            Refusal::LimitExceeded.because("the header declares too many packages or edges")
        );
    }
    Ok((header, ecosystem))
}

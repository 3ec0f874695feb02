//! The whole index, checked, as the list of blocks that it describes.

use std::ops::Range;

use dx_core::{Entry, EntryGuard, EntryKind, Error, Limits, Refusal, Result};

use crate::v1::block::{self, FRAME_SIZE};
use crate::v1::header::Header;
use crate::v1::index::{Index, Row};

/// Every entry of a package. Blocks fill the data section and entries fill their blocks, without
/// gap or overlap, except that identical files share one place.
#[derive(Debug)]
pub(crate) struct Table {
    /// In the order of the data, with the empty entries first.
    rows: Vec<Row>,
    blocks: Vec<Range<usize>>,
}

/// The entries of one block, in the order of their content. There is at least one.
#[derive(Clone, Copy)]
pub(crate) struct Tenants<'a>(pub &'a [Row]);

impl Tenants<'_> {
    pub fn offset(self) -> u64 {
        self.0[0].place.offset
    }

    pub fn compressed_size(self) -> u32 {
        self.0[0].place.compressed_size
    }

    /// The size of the decoded block.
    pub fn size(self) -> u64 {
        self.0[self.0.len() - 1].end()
    }

    /// The bytes that follow the block's head.
    pub fn body_size(self) -> u64 {
        match self.compressed_size() {
            0 => self.size(),
            compressed => compressed.into(),
        }
    }

    /// Whether the block is one file of several frames.
    pub fn is_large(self) -> bool {
        self.size() > FRAME_SIZE as u64
    }

    /// Refuses a block head that declares another size.
    pub fn check_size(self, declared: usize) -> Result<()> {
        if declared as u64 == self.size() {
            return Ok(());
        }
        Err(misplaced(
            &self.0[0],
            "is in a block of another size than the index says",
        ))
    }

    fn check(self) -> Result<()> {
        let (mut filled, mut previous) = (0, None);
        for row in self.0 {
            let range = u64::from(row.place.start)..row.end();
            if row.place.compressed_size != self.compressed_size()
                || (range.start != filled && previous.as_ref() != Some(&range))
            {
                return Err(misplaced(row, "overlaps another file or leaves a gap"));
            }
            block::check_sharing(row, self.size())?;
            (filled, previous) = (range.end, Some(range));
        }
        Ok(())
    }
}

impl Table {
    /// Reads the index in `front`, the file up to its data.
    pub fn read(header: &Header, front: &[u8], limits: &Limits) -> Result<Self> {
        header.check_tables(front)?;
        let mut rows = sorted_rows(header, front, limits)?;
        if header.is_compressed() != rows.iter().any(|row| row.place.compressed_size != 0) {
            return Err(Refusal::InvalidHeader
                .because("the header and the index disagree on whether anything is compressed"));
        }
        rows.sort_by_key(|row| (row.entry.size != 0, row.place.offset, row.place.start));

        let mut first = rows.partition_point(|row| row.entry.size == 0);
        let (mut blocks, mut filled) = (Vec::new(), 0);
        for block in rows[first..].chunk_by(|a, b| a.place.offset == b.place.offset) {
            let tenants = Tenants(block);
            if tenants.offset() != filled {
                return Err(misplaced(
                    &block[0],
                    "is in a block that overlaps another or leaves a gap",
                ));
            }
            tenants.check()?;
            filled += block::HEAD_SIZE as u64 + tenants.body_size();
            blocks.push(first..first + block.len());
            first += block.len();
        }
        if filled != header.data_end() - header.data_offset.get() {
            return Err(Refusal::InvalidOffsets
                .because("the blocks do not end where the data section does"));
        }
        Ok(Self { rows, blocks })
    }

    pub fn entries(&self) -> Vec<Entry> {
        let mut entries: Vec<_> = self.rows.iter().map(|row| row.entry.clone()).collect();
        entries.sort_by(|a, b| a.path.cmp(&b.path));
        entries
    }

    /// Empty files and directories, which have no block.
    pub fn empty_rows(&self) -> &[Row] {
        &self.rows[..self
            .blocks
            .first()
            .map_or(self.rows.len(), |block| block.start)]
    }

    pub fn blocks(&self) -> impl Iterator<Item = Tenants<'_>> {
        self.blocks
            .iter()
            .map(|block| Tenants(&self.rows[block.clone()]))
    }
}

fn sorted_rows(header: &Header, front: &[u8], limits: &Limits) -> Result<Vec<Row>> {
    let mut guard = EntryGuard::new(limits, header.total_size.get());
    let mut rows: Vec<Row> = Vec::new();
    Index::locate(header, front)?.for_each_row(|row| {
        guard.admit(&row.entry)?;
        if rows
            .last()
            .is_some_and(|last| last.entry.path >= row.entry.path)
        {
            return Err(Refusal::SchemaInvalid.because("the names are not in order"));
        }
        rows.push(row);
        Ok(())
    })?;
    for directory in rows
        .iter()
        .filter(|row| row.entry.kind == EntryKind::Directory)
    {
        let prefix = format!("{}/", directory.entry.path);
        let next = rows.partition_point(|row| row.entry.path.as_str() < prefix.as_str());
        if rows
            .get(next)
            .is_some_and(|row| row.entry.path.as_str().starts_with(&prefix))
        {
            return Err(Refusal::SchemaInvalid.because(format!(
                "{prefix:?} is listed as an empty directory, and is not"
            )));
        }
    }
    Ok(rows)
}

pub(crate) fn misplaced(row: &Row, fault: &str) -> Error {
    Refusal::InvalidOffsets.because(format!("{:?} {fault}", row.entry.path.as_str()))
}

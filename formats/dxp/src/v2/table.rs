//! The whole index, checked, as the runs of blocks that it describes.

use std::ops::Range;

use dx_core::{Entry, EntryGuard, Limits, Refusal, Result};

use super::blocks::Blocks;
use super::index::{self, Row};
use super::tree::{self, Record};

/// Every entry of a package. Entries fill the blocks without gap or overlap, except that identical
/// files share one place.
#[derive(Debug)]
pub(super) struct Table {
    pub records: Vec<Record>,
    /// In the order of the data, with the empty entries first.
    rows: Vec<Row>,
    empty: usize,
    runs: Vec<(Range<usize>, Range<usize>)>,
}

/// One block with the entries in it, or several blocks with the names of the one file they hold.
#[derive(Clone)]
pub(super) struct Run<'a> {
    pub blocks: Range<usize>,
    /// In the order of their content. There is at least one.
    pub rows: &'a [Row],
}

/// The blocks that hold `row`, which is not empty: a part of one, or all of several.
pub(super) fn extent(
    row: &Row,
    first_data_block: usize,
    mut size_of: impl FnMut(usize) -> Result<usize>,
) -> Result<Range<usize>> {
    let first = first_data_block + row.place.block;
    let (mut end, mut filled) = (first, 0);
    while filled < row.end() {
        filled += match size_of(end)? {
            0 => return Err(row.misplaced("has an empty block")),
            size => size,
        };
        end += 1;
    }
    if end - first > 1 && (row.place.start, filled) != (0, row.end()) {
        return Err(row.misplaced("reaches past the end of its block"));
    }
    Ok(first..end)
}

impl Table {
    /// Reads the index of the package whose tree has these `records`.
    pub fn read<'a>(
        blocks: &mut impl Blocks<'a>,
        records: Vec<Record>,
        limits: &Limits,
    ) -> Result<Self> {
        let access = blocks.access();
        limits.check_entries(access.facts()?.file_count() as u64)?;
        // A few bytes of a compressed index can stand for many, so count them as they come.
        let (mut rows, mut names) = (Vec::new(), 0);
        index::for_each_row(blocks, |row| {
            names += row.entry.path.as_str().len() as u64;
            rows.push(row);
            limits.check_table("the list of names", names)
        })?;
        EntryGuard::new(limits, access.header.total_size.get())
            .check_listing(rows.iter().map(|row| &row.entry))?;
        rows.sort_by_key(|row| (row.entry.size != 0, row.place));

        let first_data_block = index::first_data_block(access)?;
        let size_of = |block| {
            records
                .get(block)
                .map(Record::size)
                .ok_or_else(tree::no_such_block)
        };
        let empty = rows.partition_point(|row| row.entry.size == 0);
        let (mut runs, mut next_row, mut next_block) = (Vec::new(), empty, first_data_block);
        for run in rows[empty..].chunk_by(|a, b| a.place.block == b.place.block) {
            let blocks = extent(&run[0], first_data_block, size_of)?;
            if blocks.start != next_block {
                return Err(run[0].misplaced("overlaps another file or leaves a gap"));
            }
            check_filling(run, records[blocks.clone()].iter().map(Record::size).sum())?;
            runs.push((blocks.clone(), next_row..next_row + run.len()));
            (next_row, next_block) = (next_row + run.len(), blocks.end);
        }
        if next_block != records.len() {
            return Err(Refusal::InvalidOffsets.because("the last blocks belong to no file"));
        }
        Ok(Self {
            records,
            rows,
            empty,
            runs,
        })
    }

    pub fn entries(&self) -> Vec<Entry> {
        let mut entries: Vec<_> = self.rows.iter().map(|row| row.entry.clone()).collect();
        entries.sort_by(|a, b| a.path.cmp(&b.path));
        entries
    }

    /// Empty files and directories, which have no block.
    pub fn empty_rows(&self) -> &[Row] {
        &self.rows[..self.empty]
    }

    pub fn runs(&self) -> impl Iterator<Item = Run<'_>> {
        self.runs.iter().map(|(blocks, rows)| Run {
            blocks: blocks.clone(),
            rows: &self.rows[rows.clone()],
        })
    }
}

fn check_filling(rows: &[Row], size: usize) -> Result<()> {
    let mut previous = 0..0;
    for row in rows {
        let range = row.place.start..row.end();
        if range.start != previous.end && range != previous {
            return Err(row.misplaced("overlaps another file or leaves a gap"));
        }
        previous = range;
    }
    if previous.end != size {
        return Err(rows[rows.len() - 1].misplaced("does not end where its block does"));
    }
    Ok(())
}

//! Delivering every entry of a mapped package, on all cores.

use std::borrow::Cow;

use dx_core::pipeline::{self, Buffers};
use dx_core::{EntryWriter, Result, Sink, Threads};

use super::blocks::{Access, Blocks, Fetcher};
use super::index::Row;
use super::table::{Run, Table};

/// Each thread may hold two decoded blocks and the streams of one.
const MAX_THREADS: usize = 8;

/// Creating files costs more than decoding them, so a crowded block is shared out.
const FILES_PER_JOB: usize = 128;

pub(super) struct Unpacking<'a> {
    pub access: &'a Access,
    pub file: &'a [u8],
    pub table: &'a Table,
    pub sink: &'a dyn Sink,
}

/// Delivers the `rows` of one decoded block.
pub(super) fn deliver(rows: &[Row], block: &[u8], sink: &dyn Sink) -> Result<()> {
    (rows.iter()).try_for_each(|row| sink.put(&row.entry, &block[row.place.start..row.end()]))
}

/// The memory of `content`, to be used again.
pub(super) fn buffer_of(content: Cow<[u8]>) -> Vec<u8> {
    match content {
        Cow::Owned(buffer) => buffer,
        Cow::Borrowed(_) => Vec::new(),
    }
}

impl Unpacking<'_> {
    pub fn run(&self, threads: Threads) -> Result<()> {
        let threads = threads.at_most(MAX_THREADS);
        let empty = self.table.empty_rows().chunks(FILES_PER_JOB);
        pipeline::for_each(
            threads,
            empty,
            || (),
            |(), rows| deliver(rows, &[], self.sink),
        )?;
        let (small, large): (Vec<_>, Vec<_>) =
            self.table.runs().partition(|run| run.blocks.len() == 1);
        self.small(&small, threads)?;
        self.large(&large, threads)
    }

    fn small(&self, runs: &[Run], threads: Threads) -> Result<()> {
        let jobs: Vec<_> = (runs.iter())
            .flat_map(|run| (run.rows.chunks(FILES_PER_JOB)).map(|rows| (run.blocks.start, rows)))
            .collect();
        let worker = || (Fetcher::new(self.access, self.file), None, Cow::default());
        pipeline::for_each(threads, jobs, worker, |worker, (number, rows)| {
            let (blocks, held, content) = worker;
            if held.take() != Some(number) {
                let buffer = buffer_of(std::mem::take(content));
                *content = blocks.decode(number, &self.table.records[number], buffer)?;
            }
            *held = Some(number);
            deliver(rows, content, self.sink)
        })
    }

    /// Blocks are decoded in parallel, and written in order.
    fn large(&self, runs: &[Run], threads: Threads) -> Result<()> {
        if runs.is_empty() {
            return Ok(());
        }
        let files = (runs.iter()).flat_map(|run| run.rows.iter().map(|row| (row, &run.blocks)));
        let jobs = files.flat_map(|(row, blocks)| {
            (blocks.clone()).map(move |number| (row, number, number + 1 == blocks.end))
        });
        let buffers = Buffers::default();
        let mut current: Option<Box<dyn EntryWriter>> = None;
        pipeline::ordered(
            threads,
            jobs,
            || Fetcher::new(self.access, self.file),
            |blocks, (row, number, is_last)| {
                let piece = blocks.decode(number, &self.table.records[number], buffers.take())?;
                Ok((row, piece, is_last))
            },
            |(row, piece, is_last)| {
                let mut writer = current
                    .take()
                    .map_or_else(|| self.sink.begin(&row.entry), Ok)?;
                writer.write(&piece)?;
                buffers.give_back(buffer_of(piece));
                if is_last {
                    return writer.finish();
                }
                current = Some(writer);
                Ok(())
            },
        )
    }
}

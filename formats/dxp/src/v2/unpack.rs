//! Delivering every entry of a mapped package, on all cores.

use std::sync::{Mutex, PoisonError};

use dx_core::pipeline::{self, Slab};
use dx_core::{EntryWriter, Result, Sink, Threads};

use super::blocks::{Access, Fetcher};
use super::index::Row;
use super::table::{Run, Table};
use super::tree::Record;
use crate::batch;

const MAX_THREADS: usize = 8;
/// What all threads together should hold. Each has two decoded blocks, the streams of one, and
/// LZMA's copy of a stream.
const HEAP: usize = 160 << 20;
const BLOCKS_PER_THREAD: usize = 4;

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

impl Unpacking<'_> {
    pub fn run(&self, threads: Threads) -> Result<()> {
        let largest = self.table.records.iter().map(Record::size).max();
        let room_for = HEAP / (BLOCKS_PER_THREAD * largest.unwrap_or(0)).max(1);
        let threads = threads.at_most(MAX_THREADS.min(room_for));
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
        let worker = || (Fetcher::new(self.access, self.file), None, Slab::default());
        pipeline::for_each(threads, jobs, worker, |worker, (number, rows)| {
            let (blocks, held, content) = worker;
            if held.take() != Some(number) {
                let record = &self.table.records[number];
                blocks.decode_into(number, record, content.room(record.size()))?;
            }
            *held = Some(number);
            deliver(rows, content, self.sink)
        })
    }

    /// Blocks are decoded in parallel, the short ones several to a job, and written in order.
    fn large(&self, runs: &[Run], threads: Threads) -> Result<()> {
        if runs.is_empty() {
            return Ok(());
        }
        let files = (runs.iter()).flat_map(|run| run.rows.iter().map(|row| (row, &run.blocks)));
        let share = batch::share_of(files.clone().map(|(row, _)| row.entry.size).sum());
        let jobs = files.flat_map(|(row, blocks)| {
            let records = &self.table.records[blocks.clone()];
            let batches = batch::batches_of(share, records, |it| it.size() as u64);
            batches
                .into_iter()
                .scan(blocks.start, move |next, records| {
                    let first = std::mem::replace(next, *next + records.len());
                    Some((row, first, records, *next == blocks.end))
                })
        });
        let spare = Mutex::new(Vec::<Slab>::new());
        let spare = || spare.lock().unwrap_or_else(PoisonError::into_inner);
        let mut current: Option<Box<dyn EntryWriter>> = None;
        pipeline::ordered(
            threads,
            jobs,
            || Fetcher::new(self.access, self.file),
            |blocks, (row, first, records, is_last)| {
                let mut piece = spare().pop().unwrap_or_default();
                let mut room = piece.room(records.iter().map(Record::size).sum());
                for (number, record) in (first..).zip(records) {
                    let (content, rest) = room.split_at_mut(record.size());
                    blocks.decode_into(number, record, content)?;
                    room = rest;
                }
                Ok((row, piece, is_last))
            },
            |(row, piece, is_last)| {
                let mut writer = current
                    .take()
                    .map_or_else(|| self.sink.begin(&row.entry), Ok)?;
                writer.write(&piece)?;
                spare().push(piece);
                if is_last {
                    return writer.finish();
                }
                current = Some(writer);
                Ok(())
            },
        )
    }
}

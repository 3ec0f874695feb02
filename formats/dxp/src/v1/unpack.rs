//! Delivering every entry of a mapped package, on all cores.

use std::borrow::Cow;

use dx_core::pipeline::Buffers;
use dx_core::{EntryWriter, Result, Sink, Threads, pipeline};
use xxhash_rust::xxh64::Xxh64;

use crate::v1::block::{Block, Decoder};
use crate::v1::index::Row;
use crate::v1::table::{Table, Tenants};

/// Each thread may hold two decoded frames.
const MAX_THREADS: usize = 24;

/// Creating files costs more than decoding them, so a crowded block is shared out.
const FILES_PER_JOB: usize = 128;

pub(crate) fn unpack(table: &Table, data: &[u8], threads: Threads, sink: &dyn Sink) -> Result<()> {
    let threads = threads.at_most(MAX_THREADS);
    let (large, small): (Vec<_>, Vec<_>) = table.blocks().partition(|block| block.is_large());
    unpack_empty(table.empty_rows(), threads, sink)?;
    unpack_small(&small, data, threads, sink)?;
    if large.is_empty() {
        return Ok(());
    }
    unpack_large(&large, data, threads, sink)
}

pub(crate) fn unpack_empty(rows: &[Row], threads: Threads, sink: &dyn Sink) -> Result<()> {
    let put = |(): &mut (), rows: &[Row]| rows.iter().try_for_each(|row| sink.put(&row.entry, &[]));
    pipeline::for_each(threads, rows.chunks(FILES_PER_JOB), || (), put)
}

/// One thread's decoder, and the block that it decoded last.
#[derive(Default)]
struct Worker<'a> {
    decoder: Decoder,
    offset: Option<u64>,
    content: Cow<'a, [u8]>,
}

impl<'a> Worker<'a> {
    fn content_of(&mut self, data: &'a [u8], block: Tenants) -> Result<&[u8]> {
        if self.offset != Some(block.offset()) {
            self.offset = None;
            let buffer = match std::mem::take(&mut self.content) {
                Cow::Owned(buffer) => buffer,
                Cow::Borrowed(_) => Vec::new(),
            };
            self.content = self.decoder.decode(Block::of(data, block)?, buffer)?;
            self.offset = Some(block.offset());
        }
        Ok(&self.content)
    }
}

fn unpack_small(blocks: &[Tenants], data: &[u8], threads: Threads, sink: &dyn Sink) -> Result<()> {
    let jobs: Vec<_> = blocks
        .iter()
        .flat_map(|&block| block.0.chunks(FILES_PER_JOB).map(move |rows| (block, rows)))
        .collect();
    pipeline::for_each(threads, jobs, Worker::default, |worker, (block, rows)| {
        let content = worker.content_of(data, block)?;
        rows.iter()
            .try_for_each(|row| sink.put(&row.entry, row.checked_content(content)?))
    })
}

/// Frames are decoded in parallel, then hashed and written in order.
fn unpack_large(blocks: &[Tenants], data: &[u8], threads: Threads, sink: &dyn Sink) -> Result<()> {
    let mut files = Vec::new();
    for &tenants in blocks {
        let block = Block::of(data, tenants)?;
        files.extend(tenants.0.iter().map(|row| (row, block)));
    }
    let jobs = files
        .into_iter()
        .flat_map(|(row, block)| block.frames().map(move |frame| (row, frame)));
    let buffers = Buffers::default();
    let mut current = None;
    pipeline::ordered(
        threads,
        jobs,
        Decoder::default,
        |decoder, (row, frame)| Ok((row, decoder.decode(frame?, buffers.take())?)),
        |(row, piece)| {
            let mut delivery = match current.take() {
                Some(delivery) => delivery,
                None => Delivery::begin(row, sink)?,
            };
            delivery.write(&piece)?;
            if let Cow::Owned(buffer) = piece {
                buffers.give_back(buffer);
            }
            if delivery.is_complete() {
                return delivery.finish();
            }
            current = Some(delivery);
            Ok(())
        },
    )
}

/// An entry on its way to a sink in pieces. It is finished only if its hash holds.
pub(crate) struct Delivery<'a> {
    row: &'a Row,
    writer: Box<dyn EntryWriter + 'a>,
    hasher: Xxh64,
    written: u64,
}

impl<'a> Delivery<'a> {
    pub fn begin(row: &'a Row, sink: &'a dyn Sink) -> Result<Self> {
        Ok(Self {
            row,
            writer: sink.begin(&row.entry)?,
            hasher: Xxh64::new(0),
            written: 0,
        })
    }

    pub fn write(&mut self, piece: &[u8]) -> Result<()> {
        self.hasher.update(piece);
        self.written += piece.len() as u64;
        self.writer.write(piece)
    }

    fn is_complete(&self) -> bool {
        self.written == self.row.entry.size
    }

    pub fn finish(self) -> Result<()> {
        self.row.check_hash(self.hasher.digest())?;
        self.writer.finish()
    }
}

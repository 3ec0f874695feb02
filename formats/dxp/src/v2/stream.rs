//! Reading a package front to back while it is still arriving.

use std::borrow::Cow;
use std::io::{BufReader, Read};

use dx_core::{ReadOptions, Refusal, Result, Sink, Spool};
use zerocopy::IntoBytes;

use super::blocks::{Access, Blocks};
use super::body::Decoder;
use super::description;
use super::encryption::{self, Envelope};
use super::header::{self, Header};
use super::table::{Run, Table};
use super::tree::{self, Record};
use super::unpack::deliver;
use crate::cut_short;
use crate::trailer::{self, Trailer};

pub(crate) fn stream(input: &mut dyn Read, options: &ReadOptions, sink: &dyn Sink) -> Result<()> {
    let mut input = Input {
        reader: BufReader::new(input),
        position: 0,
    };
    let header = Header::parse(&input.up_to(header::SIZE)?)?;
    let limits = &options.limits;
    limits.check_table("the tree of hashes", header.blocks_offset.get())?;
    let tree = input.exactly(header.blocks_offset.get() as usize - header::SIZE)?;
    let records = tree::records(&header, &tree)?;
    drop(tree);

    let mut access = Access::new(header);
    if header.is_encrypted() {
        if options.identities.is_empty() {
            return Err(encryption::locked());
        }
        let record = records.first().ok_or_else(tree::no_such_block)?;
        let stored = input.exactly(record.stored_size())?;
        record.check(&stored)?;
        access.unlock(
            &Envelope::parse(&stored, record.size())?,
            options.identities,
        )?;
    }
    let mut blocks = Arriving {
        access: &access,
        records: &records,
        input,
        decoder: Decoder::default(),
    };
    description::read(&mut blocks)?;
    let table = Table::read(&mut blocks, records.clone(), limits)?;
    deliver(table.empty_rows(), &[], sink)?;

    let (mut buffer, mut expanded) = (Vec::new(), 0);
    for run in table.runs() {
        // The total in the header is only a claim: what has arrived decides how much may come out.
        let mut admit = |blocks: &Arriving, size: u64| {
            expanded += size;
            limits.check_expansion(blocks.input.position, expanded)
        };
        if run.blocks.len() > 1 {
            blocks.deliver_large(&run, &mut admit, sink)?;
            continue;
        }
        let content = blocks.decode(run.blocks.start, &records[run.blocks.start], buffer)?;
        admit(&blocks, run.rows.iter().map(|row| row.entry.size).sum())?;
        deliver(run.rows, &content, sink)?;
        buffer = buffer_of(content);
    }
    blocks.input.finish(&header)
}

/// The memory of `content`, to be used again.
fn buffer_of(content: Cow<[u8]>) -> Vec<u8> {
    match content {
        Cow::Owned(buffer) => buffer,
        Cow::Borrowed(_) => Vec::new(),
    }
}

struct Input<'a> {
    reader: BufReader<&'a mut dyn Read>,
    position: u64,
}

impl Input<'_> {
    fn up_to(&mut self, len: usize) -> Result<Vec<u8>> {
        let mut bytes = Vec::with_capacity(len.min(tree::MAX_BLOCK_SIZE));
        self.position += (&mut self.reader)
            .take(len as u64)
            .read_to_end(&mut bytes)? as u64;
        Ok(bytes)
    }

    fn exactly(&mut self, len: usize) -> Result<Vec<u8>> {
        let bytes = Some(self.up_to(len)?).filter(|bytes| bytes.len() == len);
        bytes.ok_or_else(cut_short)
    }

    fn finish(mut self, header: &Header) -> Result<()> {
        if header.is_signed() {
            let trailer = Trailer::of(&self.exactly(trailer::SIZE)?, 0);
            trailer.ok_or_else(cut_short)?.check(header.as_bytes())?;
        }
        if self.up_to(1)?.is_empty() {
            return Ok(());
        }
        Err(Refusal::InvalidOffsets.because("the package has bytes after its end"))
    }
}

/// The blocks of a stream. Each is decoded once, in order.
struct Arriving<'a, 'b> {
    access: &'a Access,
    records: &'a [Record],
    input: Input<'b>,
    decoder: Decoder,
}

impl<'a> Blocks<'a> for Arriving<'a, '_> {
    fn access(&self) -> &'a Access {
        self.access
    }

    fn record(&mut self, number: usize) -> Result<Record> {
        self.records
            .get(number)
            .copied()
            .ok_or_else(tree::no_such_block)
    }

    fn decode(&mut self, number: usize, record: &Record, buffer: Vec<u8>) -> Result<Cow<'a, [u8]>> {
        let stored = self.input.exactly(record.stored_size())?.into();
        (self.access).content((number, record), stored, &mut self.decoder, buffer)
    }
}

impl Arriving<'_, '_> {
    /// `admit` hears of each number of bytes before they go out.
    fn deliver_large(
        &mut self,
        run: &Run,
        admit: &mut dyn FnMut(&Self, u64) -> Result<()>,
        sink: &dyn Sink,
    ) -> Result<()> {
        // The content passes only once, and there may be more copies than files can be open.
        let spool = (run.rows.len() > 1).then(Spool::new).transpose()?;
        let first_sink = spool.as_ref().map_or(sink, |spool| spool);
        let (mut writer, mut buffer) = (first_sink.begin(&run.rows[0].entry)?, Vec::new());
        for number in run.blocks.clone() {
            let piece = self.decode(number, &self.records[number], buffer)?;
            admit(self, piece.len() as u64)?;
            writer.write(&piece)?;
            buffer = buffer_of(piece);
        }
        writer.finish()?;
        let Some(spooled) = spool.map(Spool::into_tree).transpose()? else {
            return Ok(());
        };
        admit(self, run.rows[1..].iter().map(|row| row.entry.size).sum())?;
        let content = spooled.items()[0].content().bytes()?;
        deliver(run.rows, &content, sink)
    }
}

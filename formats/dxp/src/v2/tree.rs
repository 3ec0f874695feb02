//! The integrity tree: a record for each block, and above them levels of SHA-256 up to the root.

use std::borrow::Cow;

use dx_core::{Refusal, Result, Sha256};
use zerocopy::little_endian::{U32, U64};
use zerocopy::{FromBytes, Immutable, IntoBytes};

use super::header::{self, Header};
use crate::damaged;
use crate::read_at::ReadAt;

/// The records or hashes under one hash.
const FAN_OUT: usize = 64;
const HASH_SIZE: usize = 32;

/// The most that a block decodes to.
pub(super) const MAX_BLOCK_SIZE: usize = 8 << 20;
/// A block that does not shrink is stored, behind a few bytes and in front of a tag.
const MAX_STORED_SIZE: usize = MAX_BLOCK_SIZE + 1024;

#[derive(Clone, Copy, Debug, FromBytes, IntoBytes, Immutable)]
#[repr(C)]
pub(super) struct Record {
    pub offset: U64,
    pub stored_size: U32,
    pub size: U32,
    pub hash: [u8; HASH_SIZE],
}

impl Record {
    pub fn size(&self) -> usize {
        self.size.get() as usize
    }

    pub fn stored_size(&self) -> usize {
        self.stored_size.get() as usize
    }

    fn end(&self) -> u64 {
        (self.offset.get()).saturating_add(self.stored_size.get().into())
    }

    fn check_bounds(self, header: &Header) -> Result<Self> {
        if self.size() > MAX_BLOCK_SIZE || self.stored_size() > MAX_STORED_SIZE {
            return Err(Refusal::LimitExceeded
                .because(format!("a block is larger than {MAX_BLOCK_SIZE} bytes")));
        }
        if self.offset < header.blocks_offset || self.end() > header.data_end() {
            return Err(Refusal::InvalidOffsets.because("a block lies outside the package"));
        }
        Ok(self)
    }

    /// Refuses other bytes than this record's.
    pub fn check(&self, stored: &[u8]) -> Result<()> {
        if Sha256::of(stored).0 == self.hash {
            return Ok(());
        }
        Err(damaged("a block does not match its hash"))
    }
}

/// The records, or one row of hashes above them.
#[derive(Clone, Copy)]
struct Level {
    offset: u64,
    count: usize,
    item_size: usize,
}

impl Level {
    fn end(self) -> u64 {
        self.offset + (self.count * self.item_size) as u64
    }
}

/// From the records up to the first level that is one group.
fn levels(blocks: usize) -> impl Iterator<Item = Level> {
    let records = Level {
        offset: header::SIZE as u64,
        count: blocks,
        item_size: size_of::<Record>(),
    };
    std::iter::successors(Some(records), |below| {
        (below.count > FAN_OUT).then(|| Level {
            offset: below.end(),
            count: below.count.div_ceil(FAN_OUT),
            item_size: HASH_SIZE,
        })
    })
}

/// Where the tree of this many blocks ends.
pub(super) fn end(blocks: usize) -> u64 {
    levels(blocks).last().map_or(0, Level::end)
}

/// The whole tree over `records`, and its root.
pub(super) fn build(records: &[Record]) -> (Vec<u8>, [u8; HASH_SIZE]) {
    let (mut tree, mut level) = (Vec::new(), records.as_bytes().to_vec());
    for Level {
        count, item_size, ..
    } in levels(records.len())
    {
        tree.extend_from_slice(&level);
        if count > FAN_OUT {
            let groups = level.chunks(FAN_OUT * item_size);
            level = groups.flat_map(|group| Sha256::of(group).0).collect();
        }
    }
    (tree, Sha256::of(&level).0)
}

/// Every record in `tree`, having checked all of it, and that the blocks fill the package.
pub(super) fn records(header: &Header, tree: &[u8]) -> Result<Vec<Record>> {
    let (records, _) = <[Record]>::ref_from_prefix_with_elems(tree, header.block_count())
        .map_err(|_| crate::cut_short())?;
    let (rebuilt, root) = build(records);
    if rebuilt != tree || root != header.root {
        return Err(mismatch());
    }
    let gap = || Refusal::InvalidOffsets.because("the blocks overlap or leave a gap");
    let mut filled = header.blocks_offset.get();
    for record in records {
        if record.check_bounds(header)?.offset != filled {
            return Err(gap());
        }
        filled = record.end();
    }
    if filled != header.data_end() {
        return Err(gap());
    }
    Ok(records.to_vec())
}

/// As [`records`], for a whole file.
pub(super) fn records_of_file(header: &Header, file: &[u8]) -> Result<Vec<Record>> {
    records(
        header,
        &file[header::SIZE..header.blocks_offset.get() as usize],
    )
}

fn mismatch() -> dx_core::Error {
    damaged("the tree of hashes does not match its root")
}

pub(super) fn no_such_block() -> dx_core::Error {
    Refusal::InvalidOffsets.because("the package lacks a block that it refers to")
}

/// Proves single records against the root, reading one group of each level.
pub(super) struct Prover<'a, F: ?Sized> {
    header: &'a Header,
    file: &'a F,
    /// The number and the bytes of the group of records that was proved last.
    last: Option<(usize, Cow<'a, [u8]>)>,
}

impl<'a, F: ReadAt + ?Sized> Prover<'a, F> {
    pub fn new(header: &'a Header, file: &'a F) -> Self {
        let last = None;
        Self { header, file, last }
    }

    pub fn record(&mut self, block: usize) -> Result<Record> {
        if block >= self.header.block_count() {
            return Err(no_such_block());
        }
        let (number, group) = match self.last.take() {
            Some(last) if last.0 == block / FAN_OUT => last,
            _ => (block / FAN_OUT, self.prove(block)?),
        };
        let record: Record = group.value_at((block % FAN_OUT * size_of::<Record>()) as u64)?;
        self.last = Some((number, group));
        record.check_bounds(self.header)
    }

    fn prove(&self, block: usize) -> Result<Cow<'a, [u8]>> {
        let (mut item, mut records, mut below) = (block, None, None::<Sha256>);
        for level in levels(self.header.block_count()) {
            let first = item - item % FAN_OUT;
            let group = self.file.slice_at(
                level.offset + (first * level.item_size) as u64,
                FAN_OUT.min(level.count - first) * level.item_size,
            )?;
            if below.is_some_and(|hash| group[(item - first) * HASH_SIZE..][..HASH_SIZE] != hash.0)
            {
                return Err(mismatch());
            }
            (item, below) = (item / FAN_OUT, Some(Sha256::of(&group)));
            records.get_or_insert(group);
        }
        let proved = records.filter(|_| below == Some(Sha256(self.header.root)));
        proved.ok_or_else(mismatch)
    }
}

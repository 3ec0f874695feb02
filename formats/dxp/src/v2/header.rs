//! The 128 bytes at the front, which are all that the signature covers directly.

use dx_core::{Level, Refusal, Remedy, Result};
use xxhash_rust::xxh64::xxh64;
use zerocopy::little_endian::{U16, U32, U64};
use zerocopy::{FromBytes, FromZeros, Immutable, IntoBytes};

use super::tree;
use crate::read_at::ReadAt;
use crate::{Dxp, check_length, damaged, trailer};

/// The magic and the version.
pub(crate) const START: [u8; 6] = *b"DXP\0\x02\0";
pub(super) const SIZE: usize = size_of::<Header>();
const _: () = assert!(SIZE == 128);

pub(super) const MAX_BLOCKS: usize = 1 << 20;

const SIGNED: u16 = 1 << 1;
const ENCRYPTED: u16 = 1 << 2;

#[derive(Clone, Copy, Debug, FromBytes, IntoBytes, Immutable)]
#[repr(C)]
pub(super) struct Header {
    start: [u8; 6],
    flags: U16,
    name_hash: U64,
    version_num: U64,
    pub total_size: U64,
    pub blocks_offset: U64,
    file_count: U32,
    /// A bit for each later addition that a reader must understand. None is defined.
    features: U16,
    block_count: U32,
    pub root: [u8; 32],
    timestamp: U64,
    level: u8,
    reserved: [u8; 29],
    header_hash: U64,
}

/// What a header says about the content. An encrypted package keeps it in its envelope.
#[derive(Clone, Copy, Debug, Default, PartialEq, FromBytes, IntoBytes, Immutable)]
#[repr(C)]
pub(super) struct Facts {
    pub name_hash: U64,
    pub version_num: U64,
    pub file_count: U32,
    pub timestamp: U64,
    pub level: u8,
}

impl Facts {
    pub fn level_number(level: Level) -> u8 {
        1 + Level::ALL.iter().take_while(|&&it| it != level).count() as u8
    }

    pub fn level(&self) -> Option<Level> {
        Level::ALL
            .get(usize::from(self.level).checked_sub(1)?)
            .copied()
    }

    pub fn file_count(&self) -> usize {
        self.file_count.get() as usize
    }

    pub fn check(self) -> Result<Self> {
        if self.file_count() <= Dxp::MAX_FILES {
            return Ok(self);
        }
        Err(Refusal::LimitExceeded.because(format!(
            "the header declares {} files, and DXP holds at most {}",
            self.file_count,
            Dxp::MAX_FILES
        )))
    }
}

impl Header {
    /// The header of an unsigned package. Without `facts`, it is marked as encrypted.
    pub fn new(facts: Option<Facts>, blocks: usize, root: [u8; 32], total_size: u64) -> Self {
        let flags = if facts.is_some() { 0 } else { ENCRYPTED };
        let facts = facts.unwrap_or_default();
        let header = Self {
            start: START,
            flags: flags.into(),
            name_hash: facts.name_hash,
            version_num: facts.version_num,
            total_size: total_size.into(),
            blocks_offset: tree::end(blocks).into(),
            file_count: facts.file_count,
            block_count: (blocks as u32).into(),
            root,
            timestamp: facts.timestamp,
            level: facts.level,
            ..Self::new_zeroed()
        };
        header.sealed()
    }

    /// Reads the header at the start of `bytes`. The tree that it describes fits in `total_size`.
    pub fn parse(bytes: &[u8]) -> Result<Self> {
        let header = (Self::read_from_prefix(bytes).ok().map(|(header, _)| header))
            .filter(|header| header.start == START)
            .ok_or_else(|| Refusal::InvalidHeader.because("the DXP header is cut short"))?;
        if header.header_hash != header.hash() {
            return Err(damaged("the header does not match its hash"));
        }
        if header.features != 0 {
            return Err(Refusal::UnsupportedVersion
                .because("the package needs a later addition to DXP version 2")
                .with_remedy(Remedy::Update, "look for a later release"));
        }
        if header.flags.get() & !(SIGNED | ENCRYPTED) != 0
            || header.reserved != [0; 29]
            || header.is_encrypted() && header.facts() != Facts::default()
        {
            return Err(Refusal::InvalidHeader.because("reserved bits of the header are set"));
        }
        header.facts().check()?;
        if header.block_count() > MAX_BLOCKS {
            return Err(Refusal::LimitExceeded.because(format!(
                "the header declares {} blocks, and DXP holds at most {MAX_BLOCKS}",
                header.block_count
            )));
        }
        let blocks_offset = header.blocks_offset.get();
        if blocks_offset != tree::end(header.block_count()) || blocks_offset > header.data_end() {
            return Err(Refusal::InvalidOffsets
                .because("the tree of hashes does not fit the room it is given"));
        }
        Ok(header)
    }

    /// As [`parse`](Self::parse), for a whole file of `actual` bytes.
    pub fn of_file(file: &(impl ReadAt + ?Sized), actual: u64) -> Result<Self> {
        let header = Self::parse(&file.slice_at(0, actual.min(SIZE as u64) as usize)?)?;
        check_length(header.total_size.get(), actual)?;
        Ok(header)
    }

    pub fn facts(&self) -> Facts {
        Facts {
            name_hash: self.name_hash,
            version_num: self.version_num,
            file_count: self.file_count,
            timestamp: self.timestamp,
            level: self.level,
        }
    }

    pub fn block_count(&self) -> usize {
        self.block_count.get() as usize
    }

    pub fn is_signed(&self) -> bool {
        self.flags.get() & SIGNED != 0
    }

    pub fn is_encrypted(&self) -> bool {
        self.flags.get() & ENCRYPTED != 0
    }

    /// Where the last block ends and the signature, if any, starts.
    pub fn data_end(&self) -> u64 {
        (self.total_size.get()).saturating_sub(trailer_size(self.is_signed()))
    }

    /// All of `file` between this header and the signature.
    pub fn body_of<'a>(&self, file: &'a [u8]) -> &'a [u8] {
        &file[SIZE..self.data_end() as usize]
    }

    /// The header of the same package with or without a signature.
    pub fn with_signature(mut self, signed: bool) -> Self {
        self.total_size.set(self.data_end() + trailer_size(signed));
        (self.flags).set(self.flags.get() & !SIGNED | (SIGNED * u16::from(signed)));
        self.sealed()
    }

    fn sealed(mut self) -> Self {
        self.header_hash.set(self.hash());
        self
    }

    fn hash(&self) -> u64 {
        xxh64(&self.as_bytes()[..SIZE - size_of::<U64>()], 0)
    }
}

fn trailer_size(signed: bool) -> u64 {
    trailer::SIZE as u64 * u64::from(signed)
}

//! The fixed-size records, exactly as they lie in the file.

use std::cell::Cell;
use std::ops::Range;

use xxhash_rust::xxh64::xxh64;
use zerocopy::little_endian::{U16, U32, U64, U128};
use zerocopy::{FromBytes, Immutable, IntoBytes, KnownLayout, Unaligned};

pub const MAGIC: [u8; 4] = *b"DXL\0";
pub const VERSION: u16 = 1;
/// Version 1.1, with the minor number in the high byte: the same tables, compressed.
pub const COMPRESSED_VERSION: u16 = 0x0101;
/// The one `codec` of a compressed file.
pub const ZSTD: u8 = 1;
/// What precedes a link in the string table: its item's length, and bytes that neither text nor
/// varints can hold.
pub const LINK_MARK: [u8; 9] = [40, 0xff, 0xff, 0xff, 0xff, 0xff, 0xff, 0xff, 0xff];
pub const HASH_LEN: usize = 16;
pub const SIGNATURE_BLOCK_LEN: usize = 96;
/// The longest name, version or location.
pub const MAX_NAME_LEN: usize = 4096;
/// The most packages in a file, and the most requirements in a package.
pub const MAX_COUNT: usize = 0xff_fffe;
/// The `package_idx` of a log entry that concerns the document.
pub const DOCUMENT_IDX: u32 = u32::MAX;

pub fn hash_text(text: &str) -> u64 {
    xxh64(text.as_bytes(), 0)
}

/// The packed version, or 0 for one that does not fit. In DXL the major part has 20 bits too.
pub fn pack_version(version: &str) -> u64 {
    let packed = dx_core::version::pack(version);
    packed.filter(|packed| packed >> 60 == 0).unwrap_or(0)
}

macro_rules! records {
    ($($item:item)*) => {$(
        #[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
        #[derive(FromBytes, IntoBytes, Immutable, KnownLayout, Unaligned)]
        #[repr(C)]
        $item
    )*};
}

records! {
    /// A 24-bit number whose highest value means "none".
    pub struct OptionU24([u8; 3]);

    pub struct Header {
        pub magic: [u8; 4],
        pub version: U16,
        pub flags: U16,
        pub package_count: U64,
        pub table_size: U32,
        pub metadata_offset: U64,
        pub graph_offset: U64,
        pub edge_count: U64,
        pub log_offset: U64,
        pub log_count: U32,
        pub content_hash: U128,
        pub timestamp: U64,
        pub node_version: U64,
        pub platform: U32,
        pub digests_len: U32,
        pub strings_len: U32,
        pub document: U32,
        pub ecosystem: u8,
        pub codec: u8,
        pub frame_len: U64,
        pub reserved: [u8; 6],
        pub header_hash: U64,
    }

    pub struct Slot {
        pub name_hash: U64,
        pub metadata_offset: U64,
        pub package_idx: U32,
        pub flags: u8,
        pub reserved: [u8; 3],
    }

    pub struct Record {
        pub name_hash: U64,
        pub version: U64,
        pub content_hash: U128,
        pub url_offset: U32,
        pub size: U32,
        pub dep_count: U16,
        pub flags: u8,
        pub integrity_type: u8,
        pub platform_mask: U32,
        pub first_dep_idx: U32,
        pub name: U32,
        pub entry: U32,
        pub next: OptionU24,
        pub traits: u8,
    }

    pub struct EdgeRecord {
        pub from_idx: U32,
        pub to_idx: U32,
        pub dep_type: u8,
        pub constraint_hash: U64,
        pub requirement: OptionU24,
    }

    pub struct LogRecord {
        pub timestamp: U64,
        pub op_type: u8,
        pub package_idx: U32,
        pub old_hash: U128,
        pub new_hash: U128,
        pub reason_offset: U32,
        pub flags: u8,
        pub reserved: [u8; 2],
        pub change: U32,
    }
}

const _: () = assert!(
    size_of::<Header>() == 128
        && size_of::<Slot>() == 24
        && size_of::<Record>() == 64
        && size_of::<EdgeRecord>() == 20
        && size_of::<LogRecord>() == 56
);

impl OptionU24 {
    pub const NONE: Self = Self([0xff; 3]);

    /// `value` is at most [`MAX_COUNT`].
    pub fn some(value: usize) -> Self {
        let [a, b, c, ..] = value.to_le_bytes();
        Self([a, b, c])
    }

    pub fn get(self) -> Option<usize> {
        let [a, b, c] = self.0;
        (self != Self::NONE).then(|| u32::from_le_bytes([a, b, c, 0]) as usize)
    }
}

impl Header {
    pub const HAS_LOG: u16 = 1;
    pub const SIGNED: u16 = 2;

    pub fn is_signed(&self) -> bool {
        self.flags.get() & Self::SIGNED != 0
    }

    pub fn is_compressed(&self) -> bool {
        self.version == COMPRESSED_VERSION
    }

    pub fn expected_hash(&self) -> u64 {
        xxh64(
            &self.as_bytes()[..std::mem::offset_of!(Self, header_hash)],
            0,
        )
    }

    /// Where the counts put each section, unless that is past what this machine can address.
    pub fn sections(&self) -> Option<Sections> {
        let end = Cell::new(size_of::<Self>());
        let next = |count: u64, size: usize| {
            let len = usize::try_from(count).ok()?.checked_mul(size)?;
            Some(end.replace(end.get().checked_add(len)?)..end.get())
        };
        Some(Sections {
            index: next(self.table_size.get().into(), size_of::<Slot>())?,
            packages: next(self.package_count.get(), size_of::<Record>())?,
            edges: next(self.edge_count.get(), size_of::<EdgeRecord>())?,
            digests: next(self.digests_len.get().into(), 1)?,
            strings: next(self.strings_len.get().into(), 1)?,
            log: next(self.log_count.get().into(), size_of::<LogRecord>())?,
            hash: {
                if self.is_compressed() {
                    end.set(size_of::<Self>());
                    next(self.frame_len.get(), 1)?;
                }
                next(1, HASH_LEN)?
            },
            signature: next(self.is_signed().into(), SIGNATURE_BLOCK_LEN)?,
        })
    }
}

/// The tables are placed as in a file that is not compressed; the hash and the signature as stored.
#[derive(Clone, Debug)]
pub struct Sections {
    pub index: Range<usize>,
    pub packages: Range<usize>,
    pub edges: Range<usize>,
    pub digests: Range<usize>,
    pub strings: Range<usize>,
    pub log: Range<usize>,
    pub hash: Range<usize>,
    pub signature: Range<usize>,
}

impl Sections {
    /// All from the index to the log.
    pub fn tables(&self) -> Range<usize> {
        self.index.start..self.log.end
    }
}

impl Slot {
    pub const DIRECT: u8 = 1;
    pub const DEV: u8 = 2;
    pub const OPTIONAL: u8 = 4;
    pub const HAS_DIGEST: u8 = 8;

    pub fn is_empty(&self) -> bool {
        self.metadata_offset == 0
    }
}

impl Record {
    pub const HAS_OPTIONAL: u8 = 1;
    pub const HAS_PEER: u8 = 2;
    pub const BUNDLED: u8 = 4;
    pub const NATIVE: u8 = 8;
    pub const UNMET: u8 = 16;

    /// Whether it has any of `traits`.
    pub fn is(&self, traits: Traits) -> bool {
        Traits(self.traits.into()).has(traits)
    }

    /// Says where its edges are, and whether a requirement lacks one.
    pub fn place_edges(&mut self, first: usize, count: usize, unmet: bool) {
        self.first_dep_idx = (first as u32).into();
        self.dep_count = u16::try_from(count).unwrap_or(u16::MAX).into();
        self.flags = self.flags & !Self::UNMET | if unmet { Self::UNMET } else { 0 };
    }
}

impl EdgeRecord {
    pub fn from(&self) -> usize {
        self.from_idx.get() as usize
    }

    pub fn to(&self) -> usize {
        self.to_idx.get() as usize
    }
}

impl LogRecord {
    pub const BEGINS_REVISION: u8 = 1;

    pub fn begins_revision(&self) -> bool {
        self.flags & Self::BEGINS_REVISION != 0
    }
}

/// The trait bits of an entry.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub struct Traits(pub u32);

impl Traits {
    pub const ROOT: Self = Self(1);
    pub const LOCAL: Self = Self(1 << 1);
    pub const LINK: Self = Self(1 << 2);
    pub const DEV: Self = Self(1 << 3);
    pub const OPTIONAL: Self = Self(1 << 4);
    pub const PEER: Self = Self(1 << 5);
    pub const ALIAS: Self = Self(1 << 6);
    pub const BUNDLED: Self = Self(1 << 7);
    pub const NESTED: Self = Self(1 << 8);
    pub const REGISTRY: Self = Self(1 << 9);
    pub const LISTED: Self = Self(1 << 10);
    pub const ALL: Self = Self((1 << 11) - 1);

    /// Whether it has any of `other`.
    pub fn has(self, other: Self) -> bool {
        self.0 & other.0 != 0
    }

    pub fn set(&mut self, other: Self, on: bool) {
        self.0 = if on {
            self.0 | other.0
        } else {
            self.0 & !other.0
        };
    }
}

impl std::ops::BitOr for Traits {
    type Output = Self;

    fn bitor(self, other: Self) -> Self {
        Self(self.0 | other.0)
    }
}

/// The slots that a lookup visits. Triangular steps reach every slot of a power-of-two table.
#[inline]
pub fn probes(hash: u64, table_size: usize) -> impl Iterator<Item = usize> {
    (0..table_size).scan(hash as usize, move |at, step| {
        *at = at.wrapping_add(step) & (table_size - 1);
        Some(*at)
    })
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_version_is_packed_whole_or_not_at_all() {
        assert_eq!(pack_version("1.2.3-rc.1+x"), 1 << 40 | 2 << 20 | 3);
        assert_eq!(pack_version("0.0.1048575"), 0xf_ffff);
        for version in [
            "1.0.30001774",
            "1048576.0.0",
            "1.2",
            "1.2.3.4",
            "v1.2.3",
            "",
            "github:a/b",
        ] {
            assert_eq!(pack_version(version), 0, "{version}");
        }
    }

    #[test]
    fn probing_reaches_every_slot() {
        let mut slots: Vec<_> = probes(u64::MAX - 3, 64).collect();
        assert_eq!(slots[..4], [60, 61, 63, 2]);
        slots.sort_unstable();
        assert!(slots.into_iter().eq(0..64));
    }
}

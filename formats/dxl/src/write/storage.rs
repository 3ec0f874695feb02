//! How finished tables are stored: with the links of the chain or without, and compressed or not.

use dx_core::{Refusal, Result};
use xxhash_rust::xxh3::xxh3_128;
use zerocopy::IntoBytes;

use crate::error::too_large;
use crate::layout::{COMPRESSED_VERSION, HASH_LEN, Header, LINK_MARK, VERSION, ZSTD};
use crate::read::Lock;

/// Every update compresses all again. Level 19 saves a twentieth more, in ten times the time.
const ZSTD_LEVEL: i32 = 9;

/// The file that has `header` and then the parts of `body`, with both hashes made right.
pub fn seal(mut header: Header, body: &[&[u8]]) -> Result<Lock> {
    let mut bytes = [&[header.as_bytes()], body, &[&[0; HASH_LEN]]]
        .concat()
        .concat();
    let end = bytes.len() - HASH_LEN;
    header.content_hash = xxh3_128(&bytes[size_of::<Header>()..end]).into();
    header.header_hash = header.expected_hash().into();
    bytes[..size_of::<Header>()].copy_from_slice(header.as_bytes());
    bytes[end..].copy_from_slice(header.content_hash.as_bytes());
    Lock::from_bytes(bytes)
}

impl Lock {
    /// The same with its tables compressed by zstd, and without a signature unless it was
    /// compressed already. Its later revisions are compressed too.
    ///
    /// That is DXL 1.1, which is unpacked on opening, and which readers of 1.0 refuse.
    pub fn compressed(&self) -> Result<Self> {
        if self.is_compressed() {
            return Ok(self.clone());
        }
        self.check_hash()?;
        let frame = zstd::bulk::compress(self.tables(), ZSTD_LEVEL)?;
        let header = Header {
            version: COMPRESSED_VERSION.into(),
            codec: ZSTD,
            frame_len: (frame.len() as u64).into(),
            ..self.plain_header()
        };
        seal(header, &[&frame]).map_err(|error| error.with_hint("leave it uncompressed"))
    }

    /// The same as DXL 1.0, and without a signature unless it was that already.
    pub fn decompressed(&self) -> Result<Self> {
        match self.is_compressed() {
            true => seal(self.plain_header(), &[self.tables()]),
            false => Ok(self.clone()),
        }
    }

    /// The same with every link of its [chain](Self::chain) stored, and without a signature unless
    /// none was missing. Its later revisions store theirs too.
    ///
    /// A file whose stored links do not match its history is refused.
    pub fn linked(&self) -> Result<Self> {
        self.check_hash()?;
        let missing = self.missing_links(usize::MAX)?;
        if missing.is_empty() {
            return Ok(self.clone());
        }
        let items = missing
            .iter()
            .map(|link| [&LINK_MARK[..], &link.0].concat());
        let items: Vec<u8> = items.flatten().collect();
        let mut header = self.plain_header();
        let strings_len = u32::try_from(self.strings().len() + items.len());
        header.strings_len = strings_len.map_err(|_| too_large("text"))?.into();
        header.log_offset += items.len() as u64;
        let tables = self.tables();
        let (before, log) = tables.split_at(tables.len() - self.sections.log.len());
        seal(header, &[before, &items, log])?.compressed_like(self)
    }

    /// Gives a new revision the storage that its `base` has.
    pub(super) fn stored_like(self, base: &Self) -> Result<Self> {
        if base.stored_links()?.is_empty() {
            return self.compressed_like(base);
        }
        match self.linked() {
            // A history that has outgrown its chain can still be revised.
            Err(error) if error.refusal() == Some(Refusal::LimitExceeded) => {
                self.check_chain()?;
                self.compressed_like(base)
            }
            linked => linked?.compressed_like(base),
        }
    }

    fn compressed_like(self, other: &Self) -> Result<Self> {
        match other.is_compressed() {
            true => self.compressed(),
            false => Ok(self),
        }
    }

    /// Its header, were it neither signed nor compressed.
    fn plain_header(&self) -> Header {
        Header {
            version: VERSION.into(),
            flags: self.header.flags & !Header::SIGNED,
            codec: 0,
            frame_len: 0.into(),
            ..self.header
        }
    }
}

//! The 128 bytes at the front, and where they say the sections lie.

use dx_core::{Refusal, Remedy, Result};
use xxhash_rust::xxh64::xxh64;
use zerocopy::little_endian::{U16, U32, U64, U128};
use zerocopy::{FromBytes, FromZeros, Immutable, IntoBytes};

use crate::metadata::MAX_DESCRIPTION_SIZE;
use crate::read_at::ReadAt;
use crate::{Dxp, MAGIC, check_length, damaged, trailer};

pub(crate) const VERSION: u16 = 1;
pub(crate) const SIZE: usize = size_of::<Header>();
const _: () = assert!(SIZE == 128);

const COMPRESSED: u16 = 1;
const SIGNED: u16 = 1 << 1;
const ENCRYPTED: u16 = 1 << 2;

#[derive(Clone, Copy, Debug, FromBytes, IntoBytes, Immutable)]
#[repr(C)]
pub(crate) struct Header {
    magic: [u8; 4],
    version: U16,
    flags: U16,
    pub name_hash: U64,
    pub version_num: U64,
    pub total_size: U64,
    pub index_offset: U64,
    pub file_count: U32,
    pub metadata_offset: U64,
    pub metadata_size: U32,
    pub deps_offset: U64,
    pub deps_count: U16,
    pub content_hash: U128,
    pub timestamp: U64,
    // The specification leaves the rest reserved.
    pub names_offset: U64,
    pub data_offset: U64,
    pub tables_hash: U64,
    reserved: [u8; 6],
    header_hash: U64,
}

impl Header {
    /// A header for the writer to fill in and then [`seal`](Self::seal).
    pub fn new(compressed: bool) -> Self {
        Self {
            magic: MAGIC,
            version: VERSION.into(),
            flags: if compressed { COMPRESSED } else { 0 }.into(),
            ..Self::new_zeroed()
        }
    }

    /// Reads the header at the start of `bytes`. The sections it names are in order and lie
    /// within `total_size`.
    pub fn parse(bytes: &[u8]) -> Result<Self> {
        if !bytes.starts_with(&MAGIC) {
            return Err(Refusal::InvalidHeader.because("the file does not start as a DXP does"));
        }
        let (header, _) = Self::read_from_prefix(bytes)
            .map_err(|_| Refusal::InvalidHeader.because("the DXP header is cut short"))?;
        if header.version != VERSION {
            return Err(Refusal::UnsupportedVersion
                .because(format!(
                    "this is DXP version {}, and only versions 1 and 2 are known",
                    header.version
                ))
                .with_remedy(Remedy::Update, "look for a later release"));
        }
        if header.header_hash != header.hash() {
            return Err(damaged("the header does not match its hash"));
        }
        let flags = header.flags.get();
        if flags & ENCRYPTED != 0 {
            return Err(Refusal::UnsupportedCodec
                .because("the package is marked as encrypted, which DXP 1.0 does not define"));
        }
        if flags & !(COMPRESSED | SIGNED) != 0 || header.reserved != [0; 6] {
            return Err(Refusal::InvalidHeader.because("reserved bits of the header are set"));
        }
        header.check_layout()?;
        Ok(header)
    }

    /// As [`parse`](Self::parse), for a whole file of `actual` bytes.
    pub fn of_file(file: &(impl ReadAt + ?Sized), actual: u64) -> Result<Self> {
        let mut front = [0; SIZE];
        let front = &mut front[..actual.min(SIZE as u64) as usize];
        file.fill(0, front)?;
        let header = Self::parse(front)?;
        check_length(header.total_size.get(), actual)?;
        Ok(header)
    }

    fn check_layout(&self) -> Result<()> {
        if self.file_count.get() as usize > Dxp::MAX_FILES {
            return Err(Refusal::LimitExceeded.because(format!(
                "the header declares {} files, and DXP holds at most {}",
                self.file_count,
                Dxp::MAX_FILES
            )));
        }
        let bounds = [
            self.deps_offset.get(),
            self.index_offset.get(),
            self.names_offset.get(),
            self.data_offset.get(),
            self.data_end(),
        ];
        if self.metadata_offset != SIZE as u64
            || self.deps_offset != SIZE as u64 + u64::from(self.metadata_size.get())
            || !bounds.is_sorted()
        {
            return Err(Refusal::InvalidOffsets
                .because("the sections that the header names do not follow one another"));
        }
        if self.index_offset.get() - SIZE as u64 > MAX_DESCRIPTION_SIZE {
            return Err(Refusal::LimitExceeded.because(format!(
                "the metadata and dependencies take more than {MAX_DESCRIPTION_SIZE} bytes"
            )));
        }
        Ok(())
    }

    pub fn is_compressed(&self) -> bool {
        self.flags.get() & COMPRESSED != 0
    }

    pub fn is_signed(&self) -> bool {
        self.flags.get() & SIGNED != 0
    }

    /// Where the data ends and the signature, if any, starts.
    pub fn data_end(&self) -> u64 {
        let trailer = if self.is_signed() { trailer::SIZE } else { 0 };
        self.total_size.get().saturating_sub(trailer as u64)
    }

    /// The header of the same package with or without a signature.
    pub fn with_signature(mut self, signed: bool) -> Self {
        let (flag, trailer) = if signed {
            (SIGNED, trailer::SIZE)
        } else {
            (0, 0)
        };
        self.total_size.set(self.data_end() + trailer as u64);
        self.flags.set(self.flags.get() & !SIGNED | flag);
        self.seal()
    }

    pub fn seal(mut self) -> Self {
        self.header_hash.set(self.hash());
        self
    }

    fn hash(&self) -> u64 {
        xxh64(&self.as_bytes()[..SIZE - size_of::<U64>()], 0)
    }

    /// Checks everything between the header and the data. `front` is the start of the file.
    pub fn check_tables(&self, front: &[u8]) -> Result<()> {
        if self.tables_hash == xxh64(&front[SIZE..self.data_offset.get() as usize], 0) {
            return Ok(());
        }
        Err(damaged("the metadata and index do not match their hash"))
    }

    /// Checks the XXH3-128 of everything between the header and the signature.
    pub fn check_content(&self, hash: u128) -> Result<()> {
        if self.content_hash == hash {
            return Ok(());
        }
        Err(damaged("the package does not match its content hash"))
    }
}

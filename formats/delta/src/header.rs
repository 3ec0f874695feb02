//! The frame of a delta: which two files it lies between, and the hash that ends it.

use dx_core::{Refusal, Remedy, Result, Sha256};
use zerocopy::little_endian::{U32, U64};
use zerocopy::{FromBytes, Immutable, IntoBytes};

const MAGIC: [u8; 4] = *b"DXD\0";
const VERSION: u32 = 1;

/// Whether a file that starts with `head` is a delta.
pub fn recognizes(head: &[u8]) -> bool {
    head.starts_with(&MAGIC)
}

#[derive(Clone, Copy, Debug, PartialEq, FromBytes, IntoBytes, Immutable)]
#[repr(C)]
pub(crate) struct FileId {
    pub size: U64,
    pub sha256: [u8; 32],
}

impl FileId {
    pub fn of(file: &[u8]) -> Self {
        Self {
            size: (file.len() as u64).into(),
            sha256: Sha256::of(file).0,
        }
    }
}

#[derive(Clone, Copy, Debug, FromBytes, IntoBytes, Immutable)]
#[repr(C)]
pub(crate) struct Header {
    magic: [u8; 4],
    version: U32,
    pub old: FileId,
    pub new: FileId,
}

impl Header {
    pub fn new(old: &[u8], new: &[u8]) -> Self {
        Self {
            magic: MAGIC,
            version: VERSION.into(),
            old: FileId::of(old),
            new: FileId::of(new),
        }
    }

    /// The header of a whole delta, and all between it and the final hash.
    pub fn parse(file: &[u8]) -> Result<(Self, &[u8])> {
        if !recognizes(file) {
            return Err(Refusal::InvalidHeader.because("the file does not start as a delta does"));
        }
        let parts = file.split_last_chunk().and_then(|(covered, hash)| {
            Some((
                Self::read_from_prefix(covered).ok()?,
                covered,
                Sha256(*hash),
            ))
        });
        let ((header, body), covered, hash) =
            parts.ok_or_else(|| Refusal::InvalidHeader.because("the delta is cut short"))?;
        if header.version != VERSION {
            return Err(Refusal::UnsupportedVersion
                .because(format!(
                    "this is a delta of version {}, and only version {VERSION} is known",
                    header.version
                ))
                .with_remedy(Remedy::Update, "look for a later release"));
        }
        if Sha256::of(covered) != hash {
            return Err(Refusal::HashMismatch
                .because("the delta does not match its hash")
                .with_hint("the file is damaged: download or copy it again"));
        }
        Ok((header, body))
    }
}

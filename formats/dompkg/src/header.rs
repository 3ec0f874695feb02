//! The fixed header, which says where the four sections are.

use dx_core::{Cursor, Refusal, Remedy, Result, Sha256, Sha256Hasher};
use serde::Serialize;

pub const MAGIC: &[u8; 8] = b"DOMPKG10";
pub const HEADER_LEN: usize = 80;
pub const FORMAT_VERSION: u32 = 1;

#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Serialize)]
pub struct Section {
    pub offset: u64,
    pub size: u64,
}

impl Section {
    fn end(self) -> u64 {
        self.offset.saturating_add(self.size)
    }

    fn followed_by(self, size: u64) -> Self {
        let offset = self.end();
        Self { offset, size }
    }

    /// Its bytes in the package that its header was parsed from.
    pub fn of(self, package: &[u8]) -> &[u8] {
        &package[self.offset as usize..self.end() as usize]
    }
}

#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize)]
pub struct Header {
    pub manifest: Section,
    pub chunk_table: Section,
    pub payload: Section,
    pub signature: Section,
}

impl Header {
    /// The header of an unsigned package whose sections have these sizes.
    pub fn new(manifest_size: u64, chunk_table_size: u64, payload_size: u64) -> Self {
        let manifest = Section {
            offset: HEADER_LEN as u64,
            size: manifest_size,
        };
        let chunk_table = manifest.followed_by(chunk_table_size);
        Self {
            manifest,
            chunk_table,
            payload: chunk_table.followed_by(payload_size),
            signature: Section::default(),
        }
    }

    /// The same with a signature block of `size` bytes; 0 means none.
    pub fn with_signature(self, size: usize) -> Self {
        let signature = match size {
            0 => Section::default(),
            _ => self.payload.followed_by(size as u64),
        };
        Self { signature, ..self }
    }

    /// Accepts only sections that follow one another to the end of the file, so that no byte
    /// is outside both the content hash and the signature block.
    pub fn parse(package: &[u8]) -> Result<Self> {
        let mut input = Cursor::new(package, "the dompkg header", Refusal::InvalidHeader);
        if input.array()? != *MAGIC {
            return Err(Refusal::InvalidHeader.because("this is not a dompkg package"));
        }
        let (header_size, version) = (input.u32()?, input.u32()?);
        if version > FORMAT_VERSION {
            return Err(Refusal::UnsupportedVersion
                .because(format!(
                    "the package has format version {version}, and only {FORMAT_VERSION} is known"
                ))
                .with_remedy(Remedy::Update, "look for a later release"));
        }
        if (header_size, version) != (HEADER_LEN as u32, FORMAT_VERSION) {
            return Err(Refusal::InvalidHeader.because(format!(
                "there is no dompkg header of version {version} and {header_size} bytes"
            )));
        }
        let mut section = || -> Result<Section> {
            let (offset, size) = (input.u64()?, input.u64()?);
            Ok(Section { offset, size })
        };
        let header = Self {
            manifest: section()?,
            chunk_table: section()?,
            payload: section()?,
            signature: section()?,
        };

        let tidy = Self::new(
            header.manifest.size,
            header.chunk_table.size,
            header.payload.size,
        );
        if header != tidy.with_signature(header.signature.size as usize) {
            return Err(Refusal::InvalidOffsets
                .because("the sections overlap, leave a gap or are out of order"));
        }
        let declared = header.payload.followed_by(header.signature.size).end();
        if declared != package.len() as u64 {
            return Err(Refusal::InvalidOffsets
                .because(format!(
                    "the package has {} bytes, but its header describes {declared}",
                    package.len()
                ))
                .with_hint("download or copy it again"));
        }
        Ok(header)
    }

    pub fn to_bytes(self) -> Vec<u8> {
        let mut bytes = MAGIC.to_vec();
        bytes.extend((HEADER_LEN as u32).to_le_bytes());
        bytes.extend(FORMAT_VERSION.to_le_bytes());
        for section in [
            self.manifest,
            self.chunk_table,
            self.payload,
            self.signature,
        ] {
            bytes.extend(section.offset.to_le_bytes());
            bytes.extend(section.size.to_le_bytes());
        }
        bytes
    }

    /// The manifest, the chunk table and the payload.
    pub fn content(self, package: &[u8]) -> &[u8] {
        &package[HEADER_LEN..self.payload.end() as usize]
    }

    /// The package's identity, which is the SHA-256 of the package unsigned.
    pub fn content_hash(self, package: &[u8]) -> Sha256 {
        let mut hasher = Sha256Hasher::default();
        hasher.update(&self.with_signature(0).to_bytes());
        hasher.update(self.content(package));
        hasher.finish()
    }
}

//! The signature over all of a package, and the identity that it leaves unchanged.

use std::io::Write;

use dx_core::keys::SigningKey;
use dx_core::{Bytes, IoContext, Output, Result, Sha256, Sha256Hasher};
use tempfile::{SpooledData, SpooledTempFile};
use zerocopy::IntoBytes;

use crate::trailer::Trailer;
use crate::v1::header::{self, Header};

/// A private copy of the bytes that a signature covers. Ed25519 cannot take them as they pass:
/// signing reads them twice, and checking needs the signature first.
pub(crate) struct Message(SpooledTempFile);

impl Message {
    const MAX_IN_MEMORY: usize = 16 << 20;

    pub fn starting_with(header: &Header) -> Result<Self> {
        let mut message = Self(SpooledTempFile::new(Self::MAX_IN_MEMORY));
        message.append(header.as_bytes())?;
        Ok(message)
    }

    pub fn append(&mut self, bytes: &[u8]) -> Result<()> {
        match self.0.write_all(bytes) {
            Ok(()) => Ok(()),
            failed => failed.cannot("write to a file in", std::env::temp_dir()),
        }
    }

    pub fn into_bytes(self) -> Result<Bytes> {
        Ok(match self.0.into_inner() {
            SpooledData::InMemory(cursor) => cursor.into_inner().into(),
            SpooledData::OnDisk(file) => Bytes::map(&file)?,
        })
    }
}

/// The SHA-256 of `file` as it would be without a signature.
pub(crate) fn identity(header: &Header, file: &[u8]) -> Sha256 {
    let mut hasher = Sha256Hasher::default();
    hasher.update(header.with_signature(false).as_bytes());
    hasher.update(body(header, file));
    hasher.finish()
}

/// All between the header and the trailer.
pub(crate) fn body<'a>(header: &Header, file: &'a [u8]) -> &'a [u8] {
    &file[header::SIZE..header.data_end() as usize]
}

pub(crate) fn sign(file: &[u8], key: &SigningKey, out: &mut dyn Output) -> Result<()> {
    let header = Header::of_file(file, file.len() as u64)?;
    let mut message = Message::starting_with(&header.with_signature(true))?;
    message.append(body(&header, file))?;
    let message = message.into_bytes()?;
    let trailer = Trailer::new(key, &message);
    out.write_all(&message)?;
    Ok(out.write_all(trailer.as_bytes())?)
}

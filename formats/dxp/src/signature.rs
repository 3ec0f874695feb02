//! The key and signature at the end of a package, and the identity that they leave unchanged.

use dx_core::keys::{PublicKey, Signature, SigningKey};
use dx_core::{Output, Result, Sha256, Sha256Hasher};
use zerocopy::{FromBytes, Immutable, IntoBytes};

use crate::header::{self, Header};

pub(crate) const SIZE: usize = size_of::<Trailer>();

#[derive(Clone, Copy, FromBytes, IntoBytes, Immutable)]
#[repr(C)]
pub(crate) struct Trailer {
    key: [u8; 32],
    signature: Signature,
}

impl Trailer {
    /// The trailer of a whole file, if it is signed.
    pub fn of(header: &Header, file: &[u8]) -> Option<Self> {
        Self::read_from_bytes(&file[header.data_end() as usize..]).ok()
    }

    pub fn key(&self) -> PublicKey {
        PublicKey::from_bytes(self.key)
    }

    /// The digest is what gets signed, not the bytes themselves: Ed25519 needs the signature
    /// before the message, and a stream has it last.
    pub fn check(&self, digest: Sha256) -> Result<PublicKey> {
        self.key().verify(&digest.0, &self.signature)?;
        Ok(self.key())
    }
}

/// The SHA-256 of `file` up to its trailer, as it would be with or without a signature.
pub(crate) fn digest(header: &Header, file: &[u8], signed: bool) -> Sha256 {
    let mut hasher = Sha256Hasher::default();
    hasher.update(header.with_signature(signed).as_bytes());
    hasher.update(body(header, file));
    hasher.finish()
}

/// All between the header and the trailer.
pub(crate) fn body<'a>(header: &Header, file: &'a [u8]) -> &'a [u8] {
    &file[header::SIZE..header.data_end() as usize]
}

pub(crate) fn sign(file: &[u8], key: &SigningKey, out: &mut dyn Output) -> Result<()> {
    let header = Header::of_file(file)?;
    let trailer = Trailer {
        key: key.public_key().to_bytes(),
        signature: key.sign(&digest(&header, file, true).0),
    };
    out.write_all(header.with_signature(true).as_bytes())?;
    out.write_all(body(&header, file))?;
    Ok(out.write_all(trailer.as_bytes())?)
}

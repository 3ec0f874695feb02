//! The key and signature at the end of a signed package.

use dx_core::Result;
use dx_core::keys::{PublicKey, Signature, SigningKey};
use zerocopy::{FromBytes, Immutable, IntoBytes};

pub(crate) const SIZE: usize = size_of::<Trailer>();

#[derive(Clone, Copy, FromBytes, IntoBytes, Immutable)]
#[repr(C)]
pub(crate) struct Trailer {
    key: [u8; 32],
    signature: Signature,
}

impl Trailer {
    pub fn new(key: &SigningKey, message: &[u8]) -> Self {
        Self {
            key: key.public_key().to_bytes(),
            signature: key.sign(message),
        }
    }

    /// The trailer of a whole file whose data ends at `data_end`, if it is signed.
    pub fn of(file: &[u8], data_end: u64) -> Option<Self> {
        Self::read_from_bytes(&file[data_end as usize..]).ok()
    }

    pub fn key(&self) -> PublicKey {
        PublicKey::from_bytes(self.key)
    }

    pub fn check(&self, message: &[u8]) -> Result<PublicKey> {
        self.key().verify(message, &self.signature)?;
        Ok(self.key())
    }
}

//! The signature block: an Ed25519 signature over the content hash, as canonical JSON.

use dx_core::keys::{PublicKey, Signature, SigningKey};
use dx_core::{Refusal, Result, Sha256};

use crate::json::{self, Object};

const ALGORITHM: &str = "ed25519";
const CONTEXT: &[u8] = b"cargo-dx dompkg signature 1\0";
/// Ample for another algorithm's block to be told from garbage.
const MAX_LEN: usize = 1 << 20;

pub struct SignatureBlock {
    content_hash: Sha256,
    pub public_key: PublicKey,
    signature: Signature,
}

impl SignatureBlock {
    pub fn new(content_hash: Sha256, key: &SigningKey) -> Self {
        Self {
            content_hash,
            public_key: key.public_key(),
            signature: key.sign(&message(content_hash)),
        }
    }

    /// Nothing signs the block itself, so it must be exactly what [`Self::to_json`] writes.
    pub fn parse(block: &[u8]) -> Result<Self> {
        let malformed = || Refusal::SignatureInvalid.because("the signature block is malformed");
        let object = Object::parse(&block[..block.len().min(MAX_LEN)]).map_err(|_| malformed())?;
        let algorithm: String = object.get("algorithm").map_err(|_| malformed())?;
        if algorithm != ALGORITHM {
            return Err(Refusal::SignatureInvalid.because(format!(
                "the package is signed with {algorithm:?}, and only {ALGORITHM} is known"
            )));
        }
        Self::from_object(&object)
            .filter(|parsed| parsed.to_json().as_bytes() == block)
            .ok_or_else(malformed)
    }

    fn from_object(object: &Object) -> Option<Self> {
        let bytes = |key| hex::decode(object.get::<String>(key).ok()?).ok();
        Some(Self {
            content_hash: Sha256(bytes("content_hash")?.try_into().ok()?),
            public_key: PublicKey::from_bytes(bytes("public_key")?.try_into().ok()?),
            signature: bytes("signature")?.try_into().ok()?,
        })
    }

    pub fn to_json(&self) -> String {
        let hex = |bytes: &[u8]| json::string(&hex::encode(bytes));
        let mut object = Object::default();
        object.set("algorithm", json::string(ALGORITHM));
        object.set("content_hash", hex(&self.content_hash.0));
        object.set("public_key", hex(&self.public_key.to_bytes()));
        object.set("signature", hex(&self.signature));
        object.to_json()
    }

    /// Checks the block against the package's actual content hash.
    pub fn check(&self, content_hash: Sha256) -> Result<()> {
        if self.content_hash != content_hash {
            return Err(Refusal::SignatureInvalid.because(format!(
                "the signature is for the content {}, but this is {content_hash}",
                self.content_hash
            )));
        }
        (self.public_key).verify(&message(content_hash), &self.signature)
    }
}

fn message(content_hash: Sha256) -> Vec<u8> {
    [CONTEXT, &content_hash.0].concat()
}

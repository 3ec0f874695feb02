//! AES-256-GCM for each block, and the envelope that gives the key to each recipient through HPKE.

use aes_gcm::aead::{Aead, Payload};
use aes_gcm::{Aes256Gcm, KeyInit};
use dx_core::keys::{PublicKey, SigningKey};
use dx_core::{Error, Refusal, Remedy, Result};
use hkdf::Hkdf;
use hpke::aead::AesGcm256;
use hpke::kdf::HkdfSha256;
use hpke::kem::X25519HkdfSha256 as X25519;
use hpke::{Deserializable, OpModeR, OpModeS, Serializable};
use zerocopy::{FromBytes, IntoBytes};
use zeroize::Zeroizing;

use super::header::Facts;
use crate::damaged;

/// The most keys that one package can be encrypted to.
pub const MAX_RECIPIENTS: usize = 256;

const KEY_SIZE: usize = 32;
const TAG_SIZE: usize = 16;
const SEALED_FACTS_SIZE: usize = size_of::<Facts>() + TAG_SIZE;
/// HPKE's encapsulated key, and the package's key sealed with it.
const STANZA_SIZE: usize = 32 + KEY_SIZE + TAG_SIZE;

const RECIPIENT_LABEL: &[u8] = b"dxp2 recipient";
const BLOCKS_LABEL: &[u8] = b"dxp2 blocks";
const COMMITMENT_LABEL: &[u8] = b"dxp2 commitment";

const GIVE_A_KEY: &str = "give the private key of one of its recipients";

fn derive(package_key: &[u8], label: &[u8]) -> Zeroizing<[u8; KEY_SIZE]> {
    let mut derived = Zeroizing::new([0; KEY_SIZE]);
    let expanded = Hkdf::<sha2::Sha256>::new(None, package_key).expand(label, &mut *derived);
    expanded.expect("HKDF gives far more than one key");
    derived
}

/// The key of one package. A block opens only at its own number, with its own size, among as many
/// blocks as there were.
pub(super) struct Cipher {
    aes: Aes256Gcm,
    block_count: u32,
}

impl std::fmt::Debug for Cipher {
    fn fmt(&self, f: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
        f.debug_struct("Cipher").finish_non_exhaustive()
    }
}

impl Cipher {
    fn new(package_key: &[u8], block_count: usize) -> Self {
        Self {
            aes: Aes256Gcm::new((&*derive(package_key, BLOCKS_LABEL)).into()),
            block_count: block_count as u32,
        }
    }

    fn nonce_and_context(&self, block: usize, size: usize) -> ([u8; 12], Vec<u8>) {
        let mut nonce = [0; 12];
        nonce[..4].copy_from_slice(&(block as u32).to_le_bytes());
        let context = [self.block_count, size as u32].map(u32::to_le_bytes);
        (nonce, context.concat())
    }

    /// `size` is what the block decodes to.
    pub fn seal(&self, block: usize, size: usize, msg: &[u8]) -> Result<Vec<u8>> {
        let (nonce, aad) = &self.nonce_and_context(block, size);
        let sealed = self.aes.encrypt(nonce.into(), Payload { msg, aad });
        sealed.map_err(|_| Error::unusable("a block is too large to encrypt"))
    }

    pub fn open(&self, block: usize, size: usize, msg: &[u8]) -> Result<Vec<u8>> {
        let (nonce, aad) = &self.nonce_and_context(block, size);
        let opened = self.aes.decrypt(nonce.into(), Payload { msg, aad });
        opened.map_err(|_| damaged("a block does not decrypt: it was changed or moved"))
    }
}

/// The first block of an encrypted package.
pub(super) struct Envelope<'a> {
    /// GCM alone would let a sender give two recipients two keys, and so two contents under one
    /// signature.
    commitment: &'a [u8],
    facts: &'a [u8],
    stanzas: &'a [[u8; STANZA_SIZE]],
}

impl<'a> Envelope<'a> {
    /// A new random key for a package of `block_count` blocks, and the envelope that holds it.
    pub fn create(
        recipients: &[PublicKey],
        facts: &Facts,
        block_count: usize,
    ) -> Result<(Cipher, Vec<u8>)> {
        if !(1..=MAX_RECIPIENTS).contains(&recipients.len()) {
            return Err(Error::unusable(format!(
                "a package is encrypted to between 1 and {MAX_RECIPIENTS} keys, and there are {}",
                recipients.len()
            )));
        }
        let mut key = Zeroizing::new([0; KEY_SIZE]);
        getrandom::fill(&mut *key)
            .map_err(|error| Error::unusable(format!("the system gave no randomness: {error}")))?;
        let cipher = Cipher::new(&*key, block_count);
        let mut envelope = derive(&*key, COMMITMENT_LABEL).to_vec();
        envelope.extend(cipher.seal(0, 0, facts.as_bytes())?);
        for &recipient in recipients {
            envelope.extend(wrap(&*key, recipient).ok_or_else(|| {
                Error::unusable(format!(
                    "nothing can be encrypted to the weak key {recipient}"
                ))
            })?);
        }
        Ok((cipher, envelope))
    }

    /// `size` is that of the block's record.
    pub fn parse(stored: &'a [u8], size: usize) -> Result<Self> {
        let parts = || {
            let (commitment, rest) = stored.split_at_checked(KEY_SIZE)?;
            let (facts, rest) = rest.split_at_checked(SEALED_FACTS_SIZE)?;
            let (stanzas, rest) = rest.as_chunks();
            (size == 0 && rest.is_empty() && (1..=MAX_RECIPIENTS).contains(&stanzas.len()))
                .then_some(Self {
                    commitment,
                    facts,
                    stanzas,
                })
        };
        parts().ok_or_else(|| Refusal::SchemaInvalid.because("the list of recipients is malformed"))
    }

    pub fn recipient_count(&self) -> usize {
        self.stanzas.len()
    }

    /// No stanza says whose it is, so each key is tried on each.
    pub fn open(&self, keys: &[SigningKey], block_count: usize) -> Result<(Cipher, Facts)> {
        let unwrap_any = |key| self.stanzas.iter().find_map(|stanza| unwrap(stanza, key));
        let key = keys.iter().find_map(unwrap_any).ok_or_else(|| {
            Refusal::KeyRequired
                .because("the package is not encrypted to any key that was given")
                .with_remedy(Remedy::GiveIdentity, GIVE_A_KEY)
        })?;
        if *derive(&key, COMMITMENT_LABEL) != *self.commitment {
            return Err(damaged("the recipients were not all given the same key"));
        }
        let cipher = Cipher::new(&key, block_count);
        let facts = Facts::read_from_bytes(&cipher.open(0, 0, self.facts)?).ok();
        Ok((cipher, facts.expect("its length is fixed").check()?))
    }
}

fn wrap(package_key: &[u8], recipient: PublicKey) -> Option<Vec<u8>> {
    let recipient = Deserializable::from_bytes(&recipient.to_x25519()?).ok()?;
    let (encapsulated, sealed) = hpke::single_shot_seal::<AesGcm256, HkdfSha256, X25519>(
        &OpModeS::Base,
        &recipient,
        RECIPIENT_LABEL,
        package_key,
        &[],
    )
    .ok()?;
    Some([&encapsulated.to_bytes()[..], &sealed].concat())
}

fn unwrap(stanza: &[u8; STANZA_SIZE], key: &SigningKey) -> Option<Zeroizing<Vec<u8>>> {
    let (encapsulated, sealed) = stanza.split_at(32);
    let key = Deserializable::from_bytes(&*key.to_x25519()).ok()?;
    let opened = hpke::single_shot_open::<AesGcm256, HkdfSha256, X25519>(
        &OpModeR::Base,
        &key,
        &Deserializable::from_bytes(encapsulated).ok()?,
        RECIPIENT_LABEL,
        sealed,
        &[],
    );
    opened.ok().map(Zeroizing::new)
}

pub(super) fn locked() -> Error {
    Refusal::KeyRequired
        .because("the package is encrypted")
        .with_remedy(Remedy::GiveIdentity, GIVE_A_KEY)
}

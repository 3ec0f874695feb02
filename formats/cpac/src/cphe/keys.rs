//! Recipient keys: an X25519 pair and an ML-KEM-768 pair, and the files that hold them.

use std::fmt;

use base64::Engine;
use base64::engine::general_purpose::STANDARD as BASE64;
use dx_core::{Error, Remedy, Result, Sha256, keys::pem_block, text};
use ml_kem::ml_kem_768::{DecapsulationKey, EncapsulationKey};
use ml_kem::{KeyExport, TryKeyInit};
use x25519_dalek::{PublicKey, StaticSecret};
use zeroize::Zeroizing;

const PUBLIC_LABEL: &str = "CPHE PUBLIC KEY";
const PRIVATE_LABEL: &str = "CPHE PRIVATE KEY";
const CHECK_LEN: usize = 4;
const PEM_LINE_BYTES: usize = 48;

/// The public key that data is encrypted to.
#[derive(Clone, PartialEq, Eq)]
pub struct Recipient {
    pub(super) x25519: PublicKey,
    pub(super) ml_kem: EncapsulationKey,
}

/// The private key that decrypts.
pub struct Identity {
    seed: Zeroizing<[u8; Self::SEED_LEN]>,
    pub(super) x25519: StaticSecret,
    pub(super) ml_kem: DecapsulationKey,
}

impl Recipient {
    /// Reads a public key file, in any usual text encoding and with any line ends.
    pub fn parse(file: &[u8]) -> Result<Self> {
        let body = from_pem(file, PUBLIC_LABEL)?;
        let (x25519, ml_kem) = body.split_first_chunk::<32>().ok_or_else(damaged)?;
        Ok(Self {
            x25519: PublicKey::from(*x25519),
            ml_kem: EncapsulationKey::new_from_slice(ml_kem).map_err(|_| damaged())?,
        })
    }

    /// The text of its key file.
    pub fn to_pem(&self) -> String {
        to_pem(&self.to_bytes(), PUBLIC_LABEL).to_string()
    }

    /// A digest for people to compare keys by.
    pub fn fingerprint(&self) -> Sha256 {
        Sha256::of(&self.to_bytes())
    }

    fn to_bytes(&self) -> Vec<u8> {
        [self.x25519.as_bytes(), &self.ml_kem.to_bytes()[..]].concat()
    }
}

impl Identity {
    /// The X25519 secret, then the two halves `d` and `z` of the ML-KEM seed.
    pub const SEED_LEN: usize = 96;

    /// A new key from the operating system's randomness.
    pub fn generate() -> Result<Self> {
        Ok(Self::from_seed(&*super::random()?))
    }

    /// The key that `seed` stands for.
    pub fn from_seed(seed: &[u8; Self::SEED_LEN]) -> Self {
        let x25519: [u8; 32] = std::array::from_fn(|i| seed[i]);
        Self {
            seed: Zeroizing::new(*seed),
            x25519: x25519.into(),
            ml_kem: DecapsulationKey::from_seed(ml_kem::Seed::from_fn(|i| seed[32 + i])),
        }
    }

    /// Reads a private key file, in any usual text encoding and with any line ends.
    pub fn parse(file: &[u8]) -> Result<Self> {
        let seed = from_pem(file, PRIVATE_LABEL)?;
        Ok(Self::from_seed(seed[..].try_into().map_err(|_| damaged())?))
    }

    /// The text of its key file.
    pub fn to_pem(&self) -> Zeroizing<String> {
        to_pem(&*self.seed, PRIVATE_LABEL)
    }

    /// The public key that goes with it.
    pub fn recipient(&self) -> Recipient {
        Recipient {
            x25519: PublicKey::from(&self.x25519),
            ml_kem: self.ml_kem.encapsulation_key().clone(),
        }
    }
}

impl fmt::Debug for Recipient {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "Recipient({})", self.fingerprint())
    }
}

impl fmt::Debug for Identity {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "Identity({})", self.recipient().fingerprint())
    }
}

/// The key is followed by the start of its SHA-256: a mistyped public key would otherwise take
/// data that nobody can ever decrypt.
fn to_pem(key: &[u8], label: &str) -> Zeroizing<String> {
    let body = Zeroizing::new([key, &Sha256::of(key).0[..CHECK_LEN]].concat());
    let mut pem = Zeroizing::new(String::with_capacity(2 * body.len() + 100));
    pem.push_str(&format!("-----BEGIN {label}-----\n"));
    for line in body.chunks(PEM_LINE_BYTES) {
        BASE64.encode_string(line, &mut pem);
        pem.push('\n');
    }
    pem.push_str(&format!("-----END {label}-----\n"));
    pem
}

fn from_pem(file: &[u8], label: &str) -> Result<Zeroizing<Vec<u8>>> {
    // A key is ASCII, whatever the encoding of a comment beside it.
    let text = text::decode(file).unwrap_or_else(|_| String::from_utf8_lossy(file));
    let text = Zeroizing::new(text.into_owned());
    let block = pem_block(&text, label).ok_or_else(|| wrong_kind(&text, label))?;
    let lines = block.lines().filter(|line| !line.starts_with("-----"));
    let digits = Zeroizing::new(lines.collect::<String>());
    let mut key = Zeroizing::new(BASE64.decode(&*digits).map_err(|_| damaged())?);
    let len = key.len().checked_sub(CHECK_LEN).ok_or_else(damaged)?;
    if Sha256::of(&key[..len]).0[..CHECK_LEN] != key[len..] {
        return Err(damaged());
    }
    key.truncate(len);
    Ok(key)
}

fn wrong_kind(text: &str, wanted: &str) -> Error {
    if text.contains(wanted) {
        damaged()
    } else if text.contains(PRIVATE_LABEL) {
        Error::unusable("this is a private key, and encrypting takes the public one")
            .with_hint("give the file whose name ends in `.pub`")
    } else if text.contains(PUBLIC_LABEL) {
        Error::unusable("this is a public key, and decrypting takes the private one")
            .with_hint("give the file whose name lacks `.pub`")
    } else {
        Error::unusable("the file holds no recipient key (a signing key will not do)")
            .with_remedy(Remedy::MakeRecipientKey, "make one")
    }
}

fn damaged() -> Error {
    Error::unusable("the key is damaged").with_hint("copy the whole file again")
}

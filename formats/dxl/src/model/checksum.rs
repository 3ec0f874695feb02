//! Digests of package archives.

use std::fmt;

use base64::Engine;
use base64::engine::general_purpose::STANDARD;

/// A hash function that Cargo or npm uses.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Hash)]
#[non_exhaustive]
pub enum Algorithm {
    /// SHA-256, Cargo's.
    Sha256 = 1,
    /// SHA-512, npm's.
    Sha512 = 2,
    /// SHA-1, in packages that old versions of npm published.
    Sha1 = 3,
    /// SHA-384.
    Sha384 = 4,
}

impl Algorithm {
    const ALL: [Self; 4] = [Self::Sha256, Self::Sha512, Self::Sha1, Self::Sha384];

    /// The name in npm's `integrity`, such as `sha512`.
    pub const fn name(self) -> &'static str {
        match self {
            Self::Sha256 => "sha256",
            Self::Sha512 => "sha512",
            Self::Sha1 => "sha1",
            Self::Sha384 => "sha384",
        }
    }

    pub(crate) const fn digest_len(self) -> usize {
        match self {
            Self::Sha256 => 32,
            Self::Sha512 => 64,
            Self::Sha1 => 20,
            Self::Sha384 => 48,
        }
    }

    pub(crate) fn from_byte(byte: u8) -> Option<Self> {
        Self::ALL.into_iter().find(|known| *known as u8 == byte)
    }
}

/// A digest of the right length for its algorithm. It displays as `sha256:<hexadecimal>`.
#[derive(Clone, Debug, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub struct Checksum {
    algorithm: Algorithm,
    digest: Box<[u8]>,
}

impl Checksum {
    /// `None` if `digest` has the wrong length.
    pub fn new(algorithm: Algorithm, digest: &[u8]) -> Option<Self> {
        (digest.len() == algorithm.digest_len()).then(|| Self {
            algorithm,
            digest: digest.into(),
        })
    }

    /// Reads a SHA-256 digest in hexadecimal, as in `Cargo.lock`.
    pub fn from_cargo(checksum: &str) -> Option<Self> {
        Self::new(Algorithm::Sha256, &hex::decode(checksum).ok()?)
    }

    /// Reads one hash of npm's `integrity`, such as `sha512-<base64>`.
    pub fn from_integrity(hash: &str) -> Option<Self> {
        let (name, rest) = hash.split_once('-')?;
        let algorithm = Algorithm::ALL.into_iter().find(|a| a.name() == name)?;
        let without_options = rest.split('?').next()?;
        Self::new(algorithm, &STANDARD.decode(without_options).ok()?)
    }

    /// The hash function.
    pub fn algorithm(&self) -> Algorithm {
        self.algorithm
    }

    /// The raw digest.
    pub fn digest(&self) -> &[u8] {
        &self.digest
    }

    /// The digest in lower-case hexadecimal.
    pub fn to_hex(&self) -> String {
        hex::encode(&self.digest)
    }

    /// The form that npm's `integrity` has.
    pub fn to_integrity(&self) -> String {
        format!(
            "{}-{}",
            self.algorithm.name(),
            STANDARD.encode(&self.digest)
        )
    }
}

impl fmt::Display for Checksum {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "{}:{}", self.algorithm.name(), self.to_hex())
    }
}

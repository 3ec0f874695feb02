//! Checksums in whichever algorithm their publisher chose.

use std::fmt;

use dx_core::{Refusal, Sha256};
use md5::Md5;
use serde::Deserialize;
use sha1::{Digest, Sha1};

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
enum Algorithm {
    Md5,
    Sha1,
    Sha256,
}

impl Algorithm {
    const ALL: [Self; 3] = [Self::Md5, Self::Sha1, Self::Sha256];

    fn name(self) -> &'static str {
        match self {
            Self::Md5 => "md5",
            Self::Sha1 => "sha1",
            Self::Sha256 => "sha256",
        }
    }

    fn digest(self, bytes: &[u8]) -> Vec<u8> {
        match self {
            Self::Md5 => Md5::digest(bytes).to_vec(),
            Self::Sha1 => Sha1::digest(bytes).to_vec(),
            Self::Sha256 => Sha256::of(bytes).0.to_vec(),
        }
    }
}

/// `ALGORITHM:HEX`.
#[derive(Clone, Debug, PartialEq, Eq, Deserialize)]
#[serde(try_from = "String")]
pub struct Checksum {
    algorithm: Algorithm,
    digest: Vec<u8>,
}

impl Checksum {
    /// Refuses `bytes`, which are called `name`, unless they have this checksum.
    pub fn check(&self, name: &str, bytes: &[u8]) -> dx_core::Result<()> {
        let found = Self {
            algorithm: self.algorithm,
            digest: self.algorithm.digest(bytes),
        };
        if found == *self {
            return Ok(());
        }
        Err(Refusal::HashMismatch.because(format!("`{name}` is {found}, but should be {self}")))
    }
}

impl TryFrom<String> for Checksum {
    type Error = String;

    fn try_from(text: String) -> Result<Self, String> {
        let parse = |(name, digits): (&str, &str)| {
            let algorithm = Algorithm::ALL
                .into_iter()
                .find(|known| known.name() == name)?;
            let digest = hex::decode(digits).ok()?;
            (digest.len() == algorithm.digest(b"").len()).then_some(Self { algorithm, digest })
        };
        let fault =
            || format!("{text:?} is not `md5:`, `sha1:` or `sha256:` and a whole digest in hex");
        text.split_once(':').and_then(parse).ok_or_else(fault)
    }
}

impl fmt::Display for Checksum {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "{}:{}", self.algorithm.name(), hex::encode(&self.digest))
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn each_algorithm_matches_its_published_vector() {
        for text in [
            "md5:900150983cd24fb0d6963f7d28e17f72",
            "sha1:a9993e364706816aba3e25717850c26c9cd0d89d",
            "sha256:ba7816bf8f01cfea414140de5dae2223b00361a396177a9cb410ff61f20015ad",
        ] {
            let checksum = Checksum::try_from(text.to_owned()).unwrap();
            assert!(checksum.check("abc", b"abc").is_ok());
            assert!(checksum.check("abd", b"abd").is_err());
            assert!(Checksum::try_from(text[..text.len() - 2].to_owned()).is_err());
        }
    }
}

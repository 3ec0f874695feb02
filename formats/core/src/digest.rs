//! SHA-256, on which identity rests.

use std::sync::{Mutex, PoisonError};
use std::{fmt, io, str::FromStr};

use sha2::Digest;

use crate::{Archive, Entry, EntryWriter, Error, Refusal, Result, Sink};

/// A SHA-256 digest. As text it is 64 lower-case hex digits.
#[derive(
    Clone, Copy, PartialEq, Eq, PartialOrd, Ord, Hash, serde::Serialize, serde::Deserialize,
)]
#[serde(into = "String", try_from = "String")]
pub struct Sha256(pub [u8; 32]);

impl Sha256 {
    /// The digest of `bytes`.
    pub fn of(bytes: &[u8]) -> Self {
        Self(sha2::Sha256::digest(bytes).into())
    }
}

impl fmt::Display for Sha256 {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.pad(&hex::encode(self.0))
    }
}

impl fmt::Debug for Sha256 {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        fmt::Display::fmt(self, f)
    }
}

impl FromStr for Sha256 {
    type Err = Error;

    fn from_str(text: &str) -> Result<Self> {
        let mut digest = [0; 32];
        hex::decode_to_slice(text, &mut digest).map_err(|_| {
            Refusal::SchemaInvalid.because("a SHA-256 digest must be 64 hex digits")
        })?;
        Ok(Self(digest))
    }
}

impl From<Sha256> for String {
    fn from(digest: Sha256) -> Self {
        digest.to_string()
    }
}

impl TryFrom<String> for Sha256 {
    type Error = Error;

    fn try_from(text: String) -> Result<Self> {
        text.parse()
    }
}

/// Computes a [`Sha256`] piece by piece.
#[derive(Clone, Debug, Default)]
pub struct Sha256Hasher(sha2::Sha256);

impl Sha256Hasher {
    /// Adds `bytes`.
    pub fn update(&mut self, bytes: &[u8]) {
        self.0.update(bytes);
    }

    /// The digest of all that was added.
    pub fn finish(self) -> Sha256 {
        Sha256(self.0.finalize().into())
    }
}

impl io::Write for Sha256Hasher {
    fn write(&mut self, bytes: &[u8]) -> io::Result<usize> {
        self.update(bytes);
        Ok(bytes.len())
    }

    fn flush(&mut self) -> io::Result<()> {
        Ok(())
    }
}

/// An entry and the digest of its content.
#[derive(Clone, Debug, PartialEq, Eq, serde::Serialize)]
pub struct EntryDigest {
    /// Path, kind and size.
    #[serde(flatten)]
    pub entry: Entry,
    /// The digest of the content.
    pub sha256: Sha256,
}

/// Hashes every entry of `archive`. The result is sorted by path.
pub fn digest_entries(archive: &dyn Archive) -> Result<Vec<EntryDigest>> {
    let sink = Digests::default();
    archive.unpack(&sink)?;
    let mut digests = sink.0.into_inner().unwrap_or_else(PoisonError::into_inner);
    digests.sort_by(|a, b| a.entry.path.cmp(&b.entry.path));
    Ok(digests)
}

#[derive(Default)]
struct Digests(Mutex<Vec<EntryDigest>>);

impl Sink for Digests {
    fn begin(&self, entry: &Entry) -> Result<Box<dyn EntryWriter + '_>> {
        Ok(Box::new(Hashing {
            digests: self,
            entry: entry.clone(),
            hasher: Sha256Hasher::default(),
        }))
    }
}

struct Hashing<'a> {
    digests: &'a Digests,
    entry: Entry,
    hasher: Sha256Hasher,
}

impl EntryWriter for Hashing<'_> {
    fn write(&mut self, piece: &[u8]) -> Result<()> {
        self.hasher.update(piece);
        Ok(())
    }

    fn finish(self: Box<Self>) -> Result<()> {
        let digest = EntryDigest {
            entry: self.entry,
            sha256: self.hasher.finish(),
        };
        self.digests
            .0
            .lock()
            .unwrap_or_else(PoisonError::into_inner)
            .push(digest);
        Ok(())
    }
}

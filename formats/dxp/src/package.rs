//! A package of either version that is read in place.

use std::borrow::Cow;
use std::fs::File;
use std::io::Write;
use std::path::Path;

use dx_core::keys::{PublicKey, SigningKey};
use dx_core::{
    Archive, Bytes, Entry, EntryPath, Error, IoContext, Level, Metadata, Output, ReadOptions,
    Result, Sha256, Sink, Verified,
};

use crate::read_at::ReadAt;
use crate::{v1, v2};

/// An open DXP package.
///
/// Opening checks the header and the bounds of the sections, and reading a file checks the hashes
/// that cover it. Anyone can make those hashes right: before you trust a package from someone else,
/// call [`Archive::verify`] or [`Archive::authenticate`] and compare the signer with a key that you
/// know.
#[derive(Debug)]
pub struct Package(Version<v1::Package, v2::Package>);

#[derive(Clone, Debug)]
enum Version<One, Two> {
    One(One),
    Two(Two),
}

/// Evaluates `$body` on whichever version `$value` holds.
macro_rules! either {
    ($value:expr, $it:ident => $body:expr) => {
        match &$value.0 {
            Version::One($it) => $body,
            Version::Two($it) => $body,
        }
    };
}

impl Package {
    /// Maps the file at `path` on the terms of [`Bytes::open`], with the default limits.
    pub fn open(path: impl AsRef<Path>) -> Result<Self> {
        let path = path.as_ref();
        Self::of_file(File::open(path).cannot("open", path)?, path)
    }

    pub(crate) fn of_file(mut file: File, path: &Path) -> Result<Self> {
        let options = ReadOptions::default();
        let metadata = file.metadata().cannot("read", path)?;
        if !metadata.is_file() || metadata.len() == 0 {
            return Self::from_bytes(Bytes::spool(&mut file).cannot("read", path)?, &options);
        }
        // The map is left untouched: its first fault costs more, the larger the file is.
        Self::checked(Bytes::map(&file).cannot("read", path)?, &file, &options)
    }

    /// Opens a package in constant time.
    ///
    /// If it is encrypted and the options have identities, one of them must open it.
    pub fn from_bytes(bytes: Bytes, options: &ReadOptions) -> Result<Self> {
        Self::checked(bytes.clone(), &*bytes, options)
    }

    /// `file` holds the same as `bytes`.
    fn checked(bytes: Bytes, file: &(impl ReadAt + ?Sized), options: &ReadOptions) -> Result<Self> {
        if !file
            .value_at(0)
            .is_ok_and(|start: [u8; 6]| start == v2::START)
        {
            return Ok(Self(Version::One(v1::Package::checked(
                bytes, file, options,
            )?)));
        }
        let package = Self(Version::Two(v2::Package::checked(bytes, file, options)?));
        match options.identities {
            [] => Ok(package),
            keys => package.unlock(keys),
        }
    }

    /// Opens an encrypted package with whichever of `keys` it was encrypted to.
    /// Any other package is given back as it is.
    pub fn unlock(mut self, keys: &[SigningKey]) -> Result<Self> {
        if let Version::Two(package) = &mut self.0 {
            package.unlock(keys)?;
        }
        Ok(self)
    }

    /// Whether its content is encrypted, be it [unlocked](Self::unlock) or not.
    pub fn is_encrypted(&self) -> bool {
        matches!(&self.0, Version::Two(package) if package.is_encrypted())
    }

    /// Writes the unsigned package that was given to [`encrypt`](crate::encrypt), byte for byte.
    pub fn decrypt(&self, out: &mut dyn Output) -> Result<()> {
        match &self.0 {
            Version::Two(package) if package.is_encrypted() => package.decrypt(out),
            _ => Err(Error::unusable("the package is not encrypted")),
        }
    }

    /// The level at which [`Edition::Second`](dx_core::Edition::Second) wrote it, by its own word.
    /// `None` if writing its entries again cannot give the same bytes, or it does not say.
    pub fn level(&self) -> Option<Level> {
        match &self.0 {
            Version::One(_) => None,
            Version::Two(package) => package.level(),
        }
    }

    /// The number of entries, or 0 while it [is locked](Archive::is_locked).
    pub fn len(&self) -> usize {
        either!(self, package => package.len())
    }

    /// Whether there are no entries.
    pub fn is_empty(&self) -> bool {
        self.len() == 0
    }

    /// Looks `path` up, reading only the part of the index that could hold it.
    pub fn get(&self, path: &str) -> Result<Option<Member<'_>>> {
        let found = match &self.0 {
            Version::One(package) => package.get(path)?.map(Version::One),
            Version::Two(package) => package.get(path)?.map(Version::Two),
        };
        Ok(found.map(Member))
    }
}

impl Archive for Package {
    fn metadata(&self) -> Result<Metadata> {
        either!(self, package => package.metadata())
    }

    fn timestamp(&self) -> Option<u64> {
        either!(self, package => package.timestamp())
    }

    fn entries(&self) -> Result<Vec<Entry>> {
        either!(self, package => package.entries())
    }

    fn read(&self, path: &EntryPath, out: &mut dyn Write) -> Result<Option<Entry>> {
        either!(self, package => package.read(path, out))
    }

    fn unpack(&self, sink: &dyn Sink) -> Result<()> {
        either!(self, package => package.unpack(sink))
    }

    fn verify(&self) -> Result<Verified> {
        either!(self, package => package.verify())
    }

    fn authenticate(&self) -> Result<Verified> {
        either!(self, package => package.authenticate())
    }

    fn is_locked(&self) -> bool {
        either!(self, package => package.is_locked())
    }

    fn signer(&self) -> Result<Option<PublicKey>> {
        either!(self, package => package.signer())
    }

    fn identity(&self) -> Result<Sha256> {
        either!(self, package => package.identity())
    }

    fn details(&self) -> Result<Vec<(&'static str, String)>> {
        either!(self, package => package.details())
    }

    fn has_unknown_fields(&self) -> Result<bool> {
        either!(self, package => package.has_unknown_fields())
    }
}

/// One entry of a [`Package`]. Nothing is decoded until its content is asked for.
#[derive(Clone)]
pub struct Member<'a>(Version<v1::Member<'a>, v2::Member<'a>>);

impl<'a> Member<'a> {
    /// Path, kind and size.
    pub fn entry(&self) -> &Entry {
        either!(self, member => member.entry())
    }

    /// The content, checked against its hash. A stored file is borrowed from the package.
    pub fn content(&self) -> Result<Cow<'a, [u8]>> {
        either!(self, member => member.content())
    }

    /// Writes the content to `out` in bounded memory.
    ///
    /// In version 2, no byte is written before it is checked. In version 1 that holds for files of
    /// up to 4 MiB, and a larger one is checked as it goes.
    pub fn write_to(&self, out: &mut dyn Write) -> Result<()> {
        either!(self, member => member.write_to(out))
    }
}

impl std::fmt::Debug for Member<'_> {
    fn fmt(&self, f: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
        f.debug_tuple("Member").field(self.entry()).finish()
    }
}

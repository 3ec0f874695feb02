//! The traits that every archive format implements and every command is written against.

use std::io::{Read, Seek, Write};

use serde::{Deserialize, Serialize};

use crate::keys::{PublicKey, SigningKey};
use crate::{
    Bytes, Entry, EntryPath, Error, Limits, Metadata, Result, Sha256, Sink, Threads, Tree,
};

/// An archive format: how to recognise, write, sign and open it.
pub trait Format: Sync {
    /// The name that users type, such as `tar.gz`.
    fn name(&self) -> &'static str;

    /// File name endings without the dot; the usual one first.
    fn extensions(&self) -> &'static [&'static str];

    /// What the format can hold.
    fn capabilities(&self) -> Capabilities;

    /// Whether a file that starts with `head` is of this format. Eight bytes are enough,
    /// except for a format without a magic number, which says how many it needs.
    fn recognizes(&self, head: &[u8]) -> bool;

    /// Writes `tree` to `out`, which is empty.
    ///
    /// The bytes depend on the tree, the metadata and the options, but not on the thread count. An
    /// entry that the format cannot hold is an error: callers consult [`Capabilities`] first.
    fn write(
        &self,
        tree: &Tree,
        metadata: &Metadata,
        options: &WriteOptions,
        out: &mut dyn Output,
    ) -> Result<()>;

    /// As [`write`](Self::write), for a tree that was read from `original`, an archive of this same
    /// format. What `original` holds that this version does not understand is carried over, where
    /// the format asks for that.
    fn rewrite(
        &self,
        original: &Bytes,
        tree: &Tree,
        metadata: &Metadata,
        options: &WriteOptions,
        out: &mut dyn Output,
    ) -> Result<()> {
        let _ = original;
        self.write(tree, metadata, options, out)
    }

    /// Opens an archive, checking no more than it takes to find things in it.
    fn open(&self, bytes: Bytes, options: &ReadOptions) -> Result<Box<dyn Archive>>;

    /// Writes `archive` to `out` with a signature by `key` in place of any earlier one.
    ///
    /// The caller has verified `archive`. Only formats with [`Capabilities::signature`] can.
    fn sign(&self, archive: &[u8], key: &SigningKey, out: &mut dyn Output) -> Result<()> {
        let _ = (archive, key, out);
        Err(Error::unusable(format!(
            "{} has no room for a signature",
            self.name()
        )))
    }

    /// Delivers the entries of an archive that is still arriving, and checks it to its end.
    ///
    /// A format that can be read front to back delivers each entry as soon as it is complete. The
    /// others wait for the whole input.
    fn stream(&self, input: &mut dyn Read, options: &ReadOptions, sink: &dyn Sink) -> Result<()> {
        let archive = self.open(Bytes::spool(input)?, options)?;
        archive.verify()?;
        archive.unpack(sink)?;
        (archive.notices().into_iter()).for_each(|notice| sink.notice(notice));
        Ok(())
    }
}

/// An open archive.
pub trait Archive: Send + Sync {
    /// What it says about its package; empty if the format has no room for that.
    fn metadata(&self) -> Result<Metadata> {
        Ok(Metadata::default())
    }

    /// The time it carries, in seconds since 1970.
    fn timestamp(&self) -> Option<u64> {
        None
    }

    /// Its entries, sorted by path and admitted by an [`EntryGuard`](crate::EntryGuard).
    /// A directory that has something in it is left out.
    fn entries(&self) -> Result<Vec<Entry>>;

    /// Writes the content at `path` to `out`, checking its hash. `None` if there is no such entry.
    fn read(&self, path: &EntryPath, out: &mut dyn Write) -> Result<Option<Entry>>;

    /// Delivers each of [`entries`](Self::entries) once, checking its hash before it is finished.
    fn unpack(&self, sink: &dyn Sink) -> Result<()>;

    /// Checks every byte, and that an embedded signature is valid for the key beside it.
    fn verify(&self) -> Result<Verified>;

    /// Checks an embedded signature, and only as much else as it takes for whatever is read
    /// afterwards to be what was signed. Most formats must [`verify`](Self::verify) everything.
    fn authenticate(&self) -> Result<Verified> {
        self.verify()
    }

    /// Whether it is encrypted and was opened without a key. Then [`verify`](Self::verify) covers
    /// the encrypted bytes and the signature, and all that needs the content is refused.
    fn is_locked(&self) -> bool {
        false
    }

    /// The key beside an embedded signature. Nothing about it has been checked.
    fn signer(&self) -> Result<Option<PublicKey>> {
        Ok(None)
    }

    /// The digest of the archive without its signature, so that signing leaves it unchanged.
    fn identity(&self) -> Result<Sha256>;

    /// Facts particular to the format, as labels and values.
    fn details(&self) -> Result<Vec<(&'static str, String)>> {
        Ok(Vec::new())
    }

    /// The format's own tables as one JSON object, if it defines such a view.
    fn json_view(&self) -> Result<Option<String>> {
        Ok(None)
    }

    /// What reading has so far passed over or resolved, such as a device or a repeated path.
    fn notices(&self) -> Vec<String> {
        Vec::new()
    }

    /// What it holds that no [`Entry`] can express, such as other modes. A copy will lack that.
    fn inexpressible(&self) -> Result<Vec<String>> {
        Ok(Vec::new())
    }

    /// What another tool would unpack that makes a system less safe than the entries do: devices,
    /// set-id or world-writable modes, capabilities, or headers from which it would read other files.
    fn hazards(&self) -> Result<Vec<String>> {
        Ok(Vec::new())
    }

    /// Whether it has fields unknown to this version, which only [`Format::rewrite`] keeps.
    fn has_unknown_fields(&self) -> Result<bool> {
        Ok(false)
    }
}

/// What [`Archive::verify`] learned.
#[derive(Clone, Debug, Default, PartialEq, Eq)]
pub struct Verified {
    /// The key whose signature is embedded and valid. Whether to trust it is for the caller.
    pub signer: Option<PublicKey>,
}

/// Where a writer puts its bytes. It may go back to fill in a header or to read what it wrote.
/// Writes are not buffered.
pub trait Output: Read + Write + Seek + Send {}

impl<T: Read + Write + Seek + Send> Output for T {}

/// What a format can hold besides the paths and contents of files.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Capabilities {
    /// The executable bit.
    pub executables: bool,
    /// Symbolic links.
    pub symlinks: bool,
    /// Empty directories.
    pub directories: bool,
    /// [`Metadata`].
    pub metadata: bool,
    /// An embedded signature.
    pub signature: bool,
    /// By custom, a release in this format keeps everything in one top folder.
    pub top_folder: bool,
}

/// How to trade time for size.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Serialize, Deserialize)]
#[serde(rename_all = "lowercase")]
pub enum Level {
    /// The quickest to write and read.
    Fast,
    /// A balance.
    #[default]
    Default,
    /// The smallest.
    Max,
}

impl Level {
    /// Every level, from fast to small.
    pub const ALL: [Self; 3] = [Self::Fast, Self::Default, Self::Max];

    /// The name that users type.
    pub const fn name(self) -> &'static str {
        match self {
            Self::Fast => "fast",
            Self::Default => "default",
            Self::Max => "max",
        }
    }
}

/// A fixed set of the choices that writers make: format versions, codecs and their settings.
///
/// What an edition writes never changes, so an old archive can be written again bit for bit.
/// Readers need not be told, since they open every edition.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, PartialOrd, Ord)]
#[non_exhaustive]
pub enum Edition {
    /// DXP version 1. It is the default, so that a program keeps the bytes that it always got.
    #[default]
    First,
    /// DXP version 2. The other formats are written as in the first edition.
    Second,
}

/// How to write an archive.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub struct WriteOptions {
    /// The compression level.
    pub level: Level,
    /// The time to record, in seconds since 1970.
    pub epoch: u64,
    /// How many threads may work. It never changes the bytes.
    pub threads: Threads,
    /// Allows a codec that the format's specification leaves off unless asked for.
    pub optional_codec: bool,
    /// Which format versions and codec settings to use.
    pub edition: Edition,
}

impl WriteOptions {
    /// The time used when no other is known: the start of 1980, the earliest that zip can hold.
    pub const FIXED_EPOCH: u64 = 315_532_800;

    /// Options for `level`, with the fixed time and all cores.
    pub fn new(level: Level) -> Self {
        Self {
            level,
            epoch: Self::FIXED_EPOCH,
            threads: Threads::default(),
            optional_codec: false,
            edition: Edition::First,
        }
    }

    /// The same with another time.
    #[must_use]
    pub fn with_epoch(self, epoch: u64) -> Self {
        Self { epoch, ..self }
    }

    /// The same in another edition.
    #[must_use]
    pub fn with_edition(self, edition: Edition) -> Self {
        Self { edition, ..self }
    }

    /// The same with another thread count.
    #[must_use]
    pub fn with_threads(self, threads: Threads) -> Self {
        Self { threads, ..self }
    }
}

impl Default for WriteOptions {
    fn default() -> Self {
        Self::new(Level::Default)
    }
}

/// How to read an archive.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
#[non_exhaustive]
pub struct ReadOptions {
    /// How much to accept.
    pub limits: Limits,
    /// How many threads may work.
    pub threads: Threads,
    /// What to do when a path appears twice.
    pub duplicates: Duplicates,
    /// The private keys to try on an encrypted archive.
    pub identities: &'static [SigningKey],
    /// Allows a codec that the format's specification leaves off unless asked for.
    pub optional_codec: bool,
}

/// What a reader does when a path appears twice.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub enum Duplicates {
    /// Refuses the archive, since two tools could show different content.
    #[default]
    Refuse,
    /// Where the format allows repeats, keeps the last and adds a notice.
    LastWins,
}

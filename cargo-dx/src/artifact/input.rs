//! Opening an artifact and checking who signed it.

use std::io::{self, Read};
use std::path::{Path, PathBuf};

use dx_classic::{Lone, Tar};
use dx_core::keys::PublicKey;
use dx_core::{Archive, Bytes, EntryDigest, EntryPath, Format, IoContext, ReadOptions, Sink};

use super::detached::{self, Signed};
use crate::artifact::formats;
use crate::error::{Failure, Result};
use crate::system::progress::Progress;

/// An open archive together with where it came from.
pub(crate) struct Artifact {
    pub path: PathBuf,
    pub bytes: Bytes,
    pub format: &'static dyn Format,
    pub archive: Box<dyn Archive>,
}

pub(crate) fn is_stdin(path: &Path) -> bool {
    path.as_os_str() == "-"
}

/// The whole of the file at `path`, or of standard input for `-`.
pub(crate) fn read_input(path: &Path) -> Result<Bytes> {
    if is_stdin(path) {
        Ok(Bytes::spool(&mut io::stdin().lock()).cannot("read", path)?)
    } else {
        Ok(Bytes::open(path)?)
    }
}

/// Delivers the archive on standard input to `sink` as it arrives.
pub(crate) fn stream_stdin(options: &ReadOptions, sink: &dyn Sink) -> Result<()> {
    let mut start = Start {
        input: io::stdin().lock(),
        head: Vec::new(),
    };
    let format = start.format();
    let format = format.map_err(|failure| failure.context("standard input"))?;
    Ok(format.stream(&mut start.head.chain(start.input), options, sink)?)
}

/// A pipe, with a copy of what has been read from it to tell its format.
struct Start<R> {
    input: R,
    head: Vec<u8>,
}

impl<R: Read> Start<R> {
    /// Reads no further than it must, since the rest may not have been sent yet.
    fn format(&mut self) -> Result<&'static dyn Format> {
        if let Some(lone) = Lone::detect(&mut *self) {
            return Ok(lone);
        }
        for len in [formats::HEAD_LEN, Tar::HEAD_LEN] {
            let missing = len.saturating_sub(self.head.len());
            let mut more = self.input.by_ref().take(missing as u64);
            more.read_to_end(&mut self.head)?;
            if formats::is_archive(&self.head) {
                break;
            }
        }
        formats::recognize(&self.head)
    }
}

impl<R: Read> Read for Start<R> {
    fn read(&mut self, out: &mut [u8]) -> io::Result<usize> {
        let len = self.input.read(out)?;
        self.head.extend(&out[..len]);
        Ok(len)
    }
}

impl Artifact {
    /// Opens the file at `path`, or standard input for `-`.
    pub fn open(path: &Path, options: &ReadOptions) -> Result<Self> {
        Self::from_bytes(path, read_input(path)?, options)
    }

    pub fn from_bytes(path: &Path, bytes: Bytes, options: &ReadOptions) -> Result<Self> {
        if let Some(bare) = super::bare::open(path, &bytes)? {
            return Ok(bare);
        }
        let named = |failure: Failure| failure.context(format_args!("`{}`", path.display()));
        let (format, archive): (&dyn Format, _) = match Lone::detect(&bytes[..]) {
            Some(lone) if is_stdin(path) => (lone, lone.open(bytes.clone(), options)),
            Some(lone) => {
                let name = path.file_name().unwrap_or_default().to_string_lossy();
                (lone, lone.open_as(&name, bytes.clone(), options))
            }
            None => {
                let format = formats::recognize(&bytes).map_err(named)?;
                (format, format.open(bytes.clone(), options))
            }
        };
        let archive = archive.map_err(|error| named(error.into()))?;
        Ok(Self {
            path: path.to_owned(),
            bytes,
            format,
            archive,
        })
    }

    /// The content of the entry at `path`, or at `path` inside a release's top folder.
    /// It is for small files: one past `max_len` is refused.
    pub fn read_member(&self, path: &str, max_len: u64) -> Result<Option<Vec<u8>>> {
        let Some(entry) = self.find(&EntryPath::new(path)?)? else {
            return Ok(None);
        };
        if entry.size > max_len {
            return Err(dx_core::Refusal::LimitExceeded
                .because(format!("`{path}` is larger than {max_len} bytes"))
                .into());
        }
        let mut content = Vec::new();
        Ok(self
            .archive
            .read(&entry.path, &mut content)?
            .map(|_| content))
    }

    /// The entry at `path`, or at `path` inside the one folder that holds everything.
    pub fn find(&self, path: &EntryPath) -> Result<Option<dx_core::Entry>> {
        let mut entries = self.archive.entries()?;
        let top = EntryPath::top_folder(entries.iter().map(|entry| &entry.path));
        let position = |wanted: &str| entries.iter().position(|it| it.path.as_str() == wanted);
        let found = position(path.as_str()).or_else(|| position(&format!("{}/{path}", top?)));
        Ok(found.map(|at| entries.swap_remove(at)))
    }

    /// All of it, kept off the heap, with a warning for whatever reading passed over.
    pub fn tree(&self, progress: &dyn Progress) -> Result<dx_core::Tree> {
        let tree = dx_core::Spool::read(&*self.archive)
            .map_err(|error| error.context(format_args!("`{}`", self.path.display())))?;
        self.warn_of_notices(progress);
        Ok(tree)
    }

    /// The digest of each entry, with paths taken from inside the top folder if there is one.
    pub fn digests(&self) -> Result<Vec<EntryDigest>> {
        let mut digests = dx_core::digest_entries(&*self.archive)?;
        let top = EntryPath::top_folder(digests.iter().map(|digest| &digest.entry.path))
            .filter(|top| *top != ".dx")
            .map(str::to_owned);
        for digest in &mut digests {
            if let Some(inside) = top
                .as_ref()
                .and_then(|top| digest.entry.path.strip_parent(top))
            {
                digest.entry.path = inside;
            }
        }
        Ok(digests)
    }

    /// Checks every byte and any signature, embedded or beside it, then that the signer is one of
    /// `trusted`, and has signed all that the entries are made from. Gives the signer.
    pub fn verify(
        &self,
        trusted: &[PublicKey],
        progress: &dyn Progress,
    ) -> Result<Option<PublicKey>> {
        self.check_signer(self.archive.verify(), trusted, progress)
    }

    /// As [`verify`](Self::verify), but a format that proves each read leaves the bytes until then.
    pub fn authenticate(
        &self,
        trusted: &[PublicKey],
        progress: &dyn Progress,
    ) -> Result<Option<PublicKey>> {
        self.check_signer(self.archive.authenticate(), trusted, progress)
    }

    fn check_signer(
        &self,
        verified: dx_core::Result<dx_core::Verified>,
        trusted: &[PublicKey],
        progress: &dyn Progress,
    ) -> Result<Option<PublicKey>> {
        let check = || -> Result<_> {
            let embedded = verified?.signer;
            let signed = Signed::find(&self.path, &self.bytes, embedded, trusted, progress)?;
            signed.require(trusted)?;
            if !trusted.is_empty() && self.format.name() == super::bare::NAME {
                return Err(super::bare::record_is_unsigned(&self.path));
            }
            Ok(signed.signer)
        };
        check().map_err(|failure| failure.context(format_args!("`{}`", self.path.display())))
    }

    /// The key whose valid signature is in `FILE.sig`.
    pub fn detached_signer(&self, progress: &dyn Progress) -> Result<Option<PublicKey>> {
        detached::signer(&self.path, &self.bytes, progress)
    }

    /// Passes on what the reader passed over or resolved.
    pub fn warn_of_notices(&self, progress: &dyn Progress) {
        self.archive
            .notices()
            .into_iter()
            .for_each(|notice| progress.warn(notice));
    }
}

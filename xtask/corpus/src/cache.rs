//! The folder that holds the corpora.
//!
//! `corpora/NAME/` appears only when it is whole and checked. `downloads/NAME/` keeps the archives
//! and a receipt with the digest of each unpacked file.

use std::collections::BTreeMap;
use std::fs::{self, File};
use std::path::{Path, PathBuf};

use anyhow::{Context, Result, bail};
use dx_core::{
    AtomicFile, Bytes, EntryKind, ExtractOptions, Extractor, IoContext, Refusal, Sha256,
};

use crate::download::{Retries, download};
use crate::manifest::{Corpus, Download};
use crate::{is_refusal, status, unpack};

/// The digest of each file, by path.
pub type Receipt = BTreeMap<String, Sha256>;

/// Where data that is not in the cache comes from.
#[derive(Clone, Copy)]
pub enum Source<'a> {
    Network(Retries),
    Folder(&'a Path),
}

/// One corpus and its place in the cache.
pub struct Slot<'a> {
    pub corpus: &'a Corpus,
    pub dir: PathBuf,
    downloads: PathBuf,
}

impl<'a> Slot<'a> {
    pub fn new(cache: &Path, corpus: &'a Corpus) -> Self {
        let [dir, downloads] =
            ["corpora", "downloads"].map(|part| cache.join(part).join(&corpus.name));
        Self {
            corpus,
            dir,
            downloads,
        }
    }

    pub fn is_filled(&self) -> bool {
        self.dir.is_dir()
    }

    fn receipt_path(&self) -> PathBuf {
        self.downloads.join("receipt.json")
    }

    /// Checks the files against the published checksums and against the receipt.
    pub fn verify(&self) -> Result<Receipt> {
        if !self.is_filled() {
            bail!(
                "it is not in the cache; run `cargo xtask corpus fetch {}`",
                self.corpus.name
            );
        }
        let found = self.check_files(&self.dir)?;
        let path = self.receipt_path();
        let receipt: Receipt = serde_json::from_slice(&fs::read(&path).cannot("read", &path)?)
            .with_context(|| format!("`{}` is damaged", path.display()))?;
        match receipt
            .keys()
            .chain(found.keys())
            .find(|&path| receipt.get(path) != found.get(path))
        {
            Some(path) => {
                bail!(Refusal::HashMismatch.because(format!("{path:?} is not as it was fetched")))
            }
            None => Ok(found),
        }
    }

    /// Makes sure that the corpus is in the cache and intact.
    pub fn fetch(&self, source: Source<'_>) -> Result<Receipt> {
        fs::create_dir_all(&self.downloads).cannot("create", &self.downloads)?;
        // Two fetches must not append to one partial file.
        let lock_path = self.downloads.join(".lock");
        let lock = File::create(&lock_path).cannot("create", &lock_path)?;
        lock.lock().cannot("lock", &lock_path)?;

        if self.is_filled() {
            match self.verify() {
                Ok(receipt) => return Ok(receipt),
                Err(error) => status("Repairing", format_args!("{}: {error:#}", self.corpus.name)),
            }
        }
        let result = self.fill(source);
        if matches!(source, Source::Network(_)) && result.as_ref().is_err_and(is_refusal) {
            // Kept, bad bytes would fail every later fetch too.
            for wanted in &self.corpus.downloads {
                let _ = fs::remove_file(self.downloads.join(wanted.file_name()));
            }
        }
        result
    }

    fn fill(&self, source: Source<'_>) -> Result<Receipt> {
        let scratch = tempfile::tempdir_in(&self.downloads).cannot("write to", &self.downloads)?;
        let staged = scratch.path().join("new");
        let extractor = Extractor::new(&staged, ExtractOptions::default())?;
        match self.unpacked_copy(source) {
            Some(dir) => unpack::folder(&dir, &extractor)?,
            None => {
                for wanted in &self.corpus.downloads {
                    unpack::archive(self.obtain(wanted, source)?, wanted.packing(), &extractor)
                        .with_context(|| format!("cannot unpack `{}`", wanted.file_name()))?;
                }
            }
        }
        extractor.finish()?;
        let receipt = self.check_files(&staged)?;

        if self.is_filled() {
            fs::rename(&self.dir, scratch.path().join("old")).cannot("replace", &self.dir)?;
        }
        AtomicFile::write_whole(self.receipt_path(), &serde_json::to_vec_pretty(&receipt)?)?;
        let parent = self.dir.parent().expect("the slot lies in the cache");
        fs::create_dir_all(parent)
            .and_then(|()| fs::rename(&staged, &self.dir))
            .cannot("create", &self.dir)?;
        Ok(receipt)
    }

    /// A folder of loose files will do, unless that would pass over the only checksums there are.
    fn unpacked_copy(&self, source: Source<'_>) -> Option<PathBuf> {
        let Source::Folder(from) = source else {
            return None;
        };
        let can_check = !self.corpus.files.is_empty()
            || self
                .corpus
                .downloads
                .iter()
                .all(|wanted| wanted.checksum.is_none());
        Some(from.join(&self.corpus.name)).filter(|dir| can_check && dir.is_dir())
    }

    fn obtain(&self, wanted: &Download, source: Source<'_>) -> Result<Bytes> {
        let name = wanted.file_name();
        let path = match source {
            Source::Folder(from) => from.join(name),
            Source::Network(_) => self.downloads.join(name),
        };
        match source {
            _ if path.is_file() => {}
            Source::Folder(_) => bail!(
                "there is no `{}`; it comes from {}",
                path.display(),
                wanted.url
            ),
            Source::Network(retries) => download(&wanted.url, &path, retries)?,
        }
        let bytes = Bytes::open(&path)?;
        match &wanted.checksum {
            Some(checksum) => checksum.check(name, &bytes)?,
            None if self.corpus.is_pinned() => {}
            None => status(
                "Unpinned",
                format_args!("{name} is sha256:{}", Sha256::of(&bytes)),
            ),
        }
        Ok(bytes)
    }

    fn check_files(&self, dir: &Path) -> Result<Receipt> {
        let (pins, mut receipt) = (&self.corpus.files, Receipt::new());
        let mismatch =
            |path: &str, fault| Refusal::HashMismatch.because(format!("{path:?} {fault}"));
        for item in dx_core::scan(dir, |_| true)?.tree.items() {
            let path = item.path().as_str();
            let bytes = match item.kind() {
                EntryKind::Directory => continue,
                EntryKind::Symlink => item.content().to_vec()?.into(),
                EntryKind::File | EntryKind::Executable => Bytes::open(dir.join(path))?,
            };
            match pins.get(path) {
                Some(checksum) => checksum.check(path, &bytes)?,
                None if pins.is_empty() => {}
                None => bail!(mismatch(path, "does not belong to the corpus")),
            }
            receipt.insert(path.to_owned(), Sha256::of(&bytes));
        }
        match pins.keys().find(|&path| !receipt.contains_key(path)) {
            Some(path) => bail!(mismatch(path, "is missing")),
            None => Ok(receipt),
        }
    }
}

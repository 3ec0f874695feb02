//! Writing entries to disk without ever leaving the destination.
//!
//! Entries are first written to a new staging directory, where symlinks are made last, so no write
//! can pass through one. Only then are they moved into place.

mod destination;
mod staging;
#[cfg(test)]
mod tests;

use std::fs::{self, File};
use std::io::Write;
use std::path::{Path, PathBuf};
use std::sync::{Mutex, MutexGuard, PoisonError};

use self::{destination::Destination, staging::Staging};
use crate::atomic::parent_of;
use crate::spool::wrong_size;
use crate::{
    Entry, EntryGuard, EntryKind, EntryPath, EntryWriter, IoContext, Limits, Result, Sink,
};

/// How to extract.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
#[non_exhaustive]
pub struct ExtractOptions {
    /// Replaces files and symlinks that are in the way. Directories are never replaced.
    pub force: bool,
    /// Puts each file in place as soon as it is complete, instead of all of them at the end.
    pub progressive: bool,
    /// Bounds on names and their number. Bounding expansion is the reader's job.
    pub limits: Limits,
}

/// What was extracted.
#[derive(Clone, Debug, Default, PartialEq, Eq)]
#[non_exhaustive]
pub struct Extracted {
    /// The number of entries.
    pub entries: u64,
    /// The sum of their sizes.
    pub bytes: u64,
    /// Symlinks that lead outside, by their own target or through another link. They were made,
    /// and never followed there.
    pub outward_links: Vec<EntryPath>,
    /// What the reader of a stream passed over or resolved.
    pub notices: Vec<String>,
}

/// A [`Sink`] that extracts into a directory. Unless it is progressive, nothing appears there
/// before [`finish`](Self::finish).
#[derive(Debug)]
pub struct Extractor {
    root: PathBuf,
    staging: Staging,
    /// `None` if the directory does not exist yet, so that the staging directory can become it.
    existing: Option<Destination>,
    progressive: bool,
    state: Mutex<State>,
}

#[derive(Debug)]
struct State {
    guard: EntryGuard,
    links: Vec<(EntryPath, Vec<u8>)>,
    extracted: Extracted,
}

impl Extractor {
    /// Prepares to extract into `root`, which need not exist.
    pub fn new(root: &Path, options: ExtractOptions) -> Result<Self> {
        // Nothing can be renamed to `new/.`.
        let root = root.components().as_path();
        let is_new = fs::symlink_metadata(root).is_err() && root.file_name().is_some();
        let in_place = options.progressive || !is_new;
        let home = if in_place { root } else { parent_of(root) };
        fs::create_dir_all(home).cannot("create the directory", home)?;
        let staging = Staging::new(home, root)?;
        let existing = in_place
            .then(|| Destination::open(root, staging.name(), options.force))
            .transpose()?;
        let guard = EntryGuard::new(&options.limits, u64::MAX);
        let state = Mutex::new(State {
            guard,
            links: Vec::new(),
            extracted: Extracted::default(),
        });
        Ok(Self {
            root: root.to_owned(),
            staging,
            existing,
            progressive: options.progressive,
            state,
        })
    }

    /// Makes the symlinks and moves everything into place.
    pub fn finish(self) -> Result<Extracted> {
        let State {
            mut links,
            mut extracted,
            ..
        } = self
            .state
            .into_inner()
            .unwrap_or_else(PoisonError::into_inner);
        links.sort();
        for (path, target) in &links {
            self.staging.create_symlink(path, target)?;
        }
        for (path, target) in links {
            if points_outward(&path, &target) || self.staging.leads_outside(&path) {
                extracted.outward_links.push(path);
            }
        }
        match &self.existing {
            Some(destination) => destination.merge_all()?,
            None => fs::rename(self.staging.path(), &self.root)
                .cannot("create the directory", &self.root)?,
        }
        Ok(extracted)
    }

    fn state(&self) -> MutexGuard<'_, State> {
        self.state.lock().unwrap_or_else(PoisonError::into_inner)
    }
}

impl Sink for Extractor {
    fn notice(&self, message: String) {
        self.state().extracted.notices.push(message);
    }

    fn begin(&self, entry: &Entry) -> Result<Box<dyn EntryWriter + '_>> {
        {
            let mut state = self.state();
            state.guard.admit(entry)?;
            state.extracted.entries += 1;
            state.extracted.bytes = state.extracted.bytes.saturating_add(entry.size);
        }
        let body = match entry.kind {
            EntryKind::File | EntryKind::Executable => Body::File(self.staging.create_file(entry)?),
            EntryKind::Symlink => {
                self.staging.create_parent(&entry.path)?;
                Body::Link(Vec::new())
            }
            EntryKind::Directory => {
                self.staging.create_directory(&entry.path)?;
                Body::Nothing
            }
        };
        Ok(Box::new(Staged {
            extractor: self,
            entry: entry.clone(),
            body,
            written: 0,
        }))
    }
}

struct Staged<'a> {
    extractor: &'a Extractor,
    entry: Entry,
    body: Body,
    written: u64,
}

enum Body {
    File(File),
    Link(Vec<u8>),
    Nothing,
}

impl EntryWriter for Staged<'_> {
    fn write(&mut self, piece: &[u8]) -> Result<()> {
        self.written += piece.len() as u64;
        if self.written > self.entry.size {
            return Err(wrong_size(&self.entry));
        }
        match &mut self.body {
            Body::File(file) => {
                if let failed @ Err(_) = file.write_all(piece) {
                    return failed
                        .cannot("write", self.extractor.root.join(self.entry.path.as_str()));
                }
            }
            Body::Link(target) => target.extend_from_slice(piece),
            Body::Nothing => {}
        }
        Ok(())
    }

    fn finish(self: Box<Self>) -> Result<()> {
        let Self {
            extractor,
            entry,
            body,
            written,
        } = *self;
        if written != entry.size {
            return Err(wrong_size(&entry));
        }
        match (body, &extractor.existing) {
            (Body::Link(target), _) => extractor.state().links.push((entry.path, target)),
            (Body::File(file), Some(destination)) if extractor.progressive => {
                drop(file);
                destination.merge_file(&entry.path)?;
            }
            _ => {}
        }
        Ok(())
    }
}

fn points_outward(link: &EntryPath, target: &[u8]) -> bool {
    let step = |depth: usize, part: &[u8]| match part {
        b".." => depth.checked_sub(1),
        b"" | b"." => Some(depth),
        _ => Some(depth + 1),
    };
    let is_separator = |byte: &u8| *byte == b'/' || (cfg!(windows) && *byte == b'\\');
    let names_drive = cfg!(windows) && target.contains(&b':');
    target.first().is_some_and(is_separator)
        || names_drive
        || target
            .split(is_separator)
            .try_fold(link.parents().count(), step)
            .is_none()
}

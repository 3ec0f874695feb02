//! Turning what a reader delivers back into a tree that a writer takes.

use std::fs::File;
use std::io::{Seek, SeekFrom, Write};
use std::sync::{Mutex, MutexGuard, PoisonError};

use crate::{
    Archive, Bytes, Content, Entry, EntryWriter, IoContext, Item, Refusal, Result, Sink, Tree,
};

/// A sink that keeps entries in an unnamed temporary file, off the heap.
#[derive(Debug)]
pub struct Spool(Mutex<State>);

#[derive(Debug)]
struct State {
    file: File,
    reserved: u64,
    finished: Vec<(Entry, u64)>,
}

impl Spool {
    /// An empty spool.
    pub fn new() -> Result<Self> {
        let file = tempfile::tempfile().cannot("create a file in", std::env::temp_dir())?;
        Ok(Self(Mutex::new(State {
            file,
            reserved: 0,
            finished: Vec::new(),
        })))
    }

    /// All of `archive` as a tree.
    pub fn read(archive: &dyn Archive) -> Result<Tree> {
        let spool = Self::new()?;
        archive.unpack(&spool)?;
        spool.into_tree()
    }

    /// The entries that were finished.
    pub fn into_tree(self) -> Result<Tree> {
        let state = self.0.into_inner().unwrap_or_else(PoisonError::into_inner);
        state.file.set_len(state.reserved)?;
        let bytes = if state.reserved == 0 {
            Vec::new().into()
        } else {
            Bytes::map(&state.file)?
        };
        let item = |(entry, start): (Entry, u64)| {
            Item::new(
                entry.path,
                entry.kind,
                Content::slice(bytes.clone(), start as usize, entry.size),
            )
        };
        Tree::new(state.finished.into_iter().map(item).collect())
    }

    fn state(&self) -> MutexGuard<'_, State> {
        self.0.lock().unwrap_or_else(PoisonError::into_inner)
    }
}

impl Sink for Spool {
    fn begin(&self, entry: &Entry) -> Result<Box<dyn EntryWriter + '_>> {
        let mut state = self.state();
        let start = state.reserved;
        state.reserved = start
            .checked_add(entry.size)
            .ok_or_else(|| wrong_size(entry))?;
        Ok(Box::new(Slot {
            spool: self,
            entry: entry.clone(),
            start,
            written: 0,
        }))
    }
}

struct Slot<'a> {
    spool: &'a Spool,
    entry: Entry,
    start: u64,
    written: u64,
}

impl EntryWriter for Slot<'_> {
    fn write(&mut self, piece: &[u8]) -> Result<()> {
        if piece.len() as u64 > self.entry.size - self.written {
            return Err(wrong_size(&self.entry));
        }
        let file = &mut self.spool.state().file;
        file.seek(SeekFrom::Start(self.start + self.written))
            .and_then(|_| file.write_all(piece))
            .cannot("write to a file in", std::env::temp_dir())?;
        self.written += piece.len() as u64;
        Ok(())
    }

    fn finish(self: Box<Self>) -> Result<()> {
        if self.written != self.entry.size {
            return Err(wrong_size(&self.entry));
        }
        self.spool.state().finished.push((self.entry, self.start));
        Ok(())
    }
}

pub(crate) fn wrong_size(entry: &Entry) -> crate::Error {
    Refusal::SchemaInvalid.because(format!(
        "{:?} does not have its declared size of {} bytes",
        entry.path.as_str(),
        entry.size
    ))
}

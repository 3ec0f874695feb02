//! A tar behind the traits of core.
//!
//! A tar has no table of contents, and its checksum comes last, so any question takes a whole pass.
//! Most archives need just that one. Hard links and repeated paths take a second.

use std::io::{self, Read, Seek, Write};
use std::sync::OnceLock;

use dx_core::{
    Archive, Bytes, Discard, Duplicates, Entry, EntryPath, EntryWriter, ReadOptions, Result,
    Sha256, Sink, Verified,
};

use super::walk::{self, Index, Source};
use crate::compression::{Compression, Decoder, ReadAhead};

/// Below this many compressed bytes, a second thread costs more than it saves.
const READ_AHEAD_FROM: usize = 128 << 10;

pub(crate) fn open(
    compression: Compression,
    bytes: Bytes,
    options: &ReadOptions,
) -> Result<Box<dyn Archive>> {
    if !compression.recognizes(&bytes) {
        return Err(compression.wrong_magic());
    }
    Ok(Box::new(Tar {
        compression,
        bytes,
        options: *options,
        index: OnceLock::new(),
    }))
}

struct Tar {
    compression: Compression,
    bytes: Bytes,
    options: ReadOptions,
    index: OnceLock<Index>,
}

impl Tar {
    fn decoder(&self) -> Result<Decoder<&[u8]>> {
        Decoder::new(self.compression, &self.bytes)
    }

    fn survey(&self, sink: &dyn Sink, read_ahead: bool) -> Result<&Index> {
        let input_len = |_| Ok(self.bytes.len() as u64);
        let survey = |tar: &mut dyn Read| walk::survey(tar, &input_len, &self.options, sink);
        let index = std::thread::scope(|scope| {
            if read_ahead && let Ok(mut ahead) = ReadAhead::spawn(scope, self.decoder()?) {
                survey(&mut ahead)
            } else {
                survey(&mut self.decoder()?)
            }
        })?;
        Ok(self.index.get_or_init(|| index))
    }

    fn index(&self) -> Result<&Index> {
        self.index
            .get()
            .map_or_else(|| self.survey(&Discard, false), Ok)
    }

    fn deliver<'a>(
        &self,
        wanted: impl Iterator<Item = &'a (Entry, Source)>,
        sink: &dyn Sink,
    ) -> Result<()> {
        walk::deliver(wanted, || self.decoder(), &self.options, sink)
    }
}

impl Archive for Tar {
    fn timestamp(&self) -> Option<u64> {
        self.index().ok()?.newest_time
    }

    fn entries(&self) -> Result<Vec<Entry>> {
        Ok(self.index()?.contents.list())
    }

    fn read(&self, path: &EntryPath, out: &mut dyn Write) -> Result<Option<Entry>> {
        // Kept back until the checksum at the end of the archive has vouched for it.
        let kept = Kept {
            path,
            content: walk::scratch().into(),
        };
        let is_first_pass = self.index.get().is_none();
        if is_first_pass {
            self.survey(&kept, false)?;
        }
        let Some(row @ (entry, source)) = self.index()?.contents.find(path) else {
            return Ok(None);
        };
        if !is_first_pass || source.is_hard_link {
            self.deliver([row].into_iter(), &kept)?;
        }
        let mut content = kept.content();
        content.rewind()?;
        io::copy(&mut (&mut *content).take(entry.size), out)?;
        Ok(Some(entry.clone()))
    }

    fn unpack(&self, sink: &dyn Sink) -> Result<()> {
        if self.options.duplicates == Duplicates::LastWins {
            return self.deliver(self.index()?.contents.entries.iter(), sink);
        }
        let read_ahead = self.bytes.len() >= READ_AHEAD_FROM && self.options.threads.get() > 1;
        self.deliver(self.survey(sink, read_ahead)?.remaining(), sink)
    }

    fn verify(&self) -> Result<Verified> {
        self.index().map(|_| Verified::default())
    }

    fn identity(&self) -> Result<Sha256> {
        Ok(Sha256::of(&self.bytes))
    }

    fn notices(&self) -> Vec<String> {
        let index = self.index.get();
        index
            .map(|index| index.contents.notices.clone())
            .unwrap_or_default()
    }

    fn inexpressible(&self) -> Result<Vec<String>> {
        Ok(self.index()?.contents.omissions.changes.lines())
    }

    fn hazards(&self) -> Result<Vec<String>> {
        Ok(self.index()?.contents.omissions.hazards.lines())
    }
}

/// A sink that keeps the last content at one path.
struct Kept<'a> {
    path: &'a EntryPath,
    content: std::sync::Mutex<tempfile::SpooledTempFile>,
}

impl Kept<'_> {
    fn content(&self) -> std::sync::MutexGuard<'_, tempfile::SpooledTempFile> {
        self.content
            .lock()
            .unwrap_or_else(std::sync::PoisonError::into_inner)
    }
}

impl Sink for Kept<'_> {
    fn begin(&self, entry: &Entry) -> Result<Box<dyn EntryWriter + '_>> {
        if entry.path != *self.path {
            return Ok(Box::new(Discard));
        }
        self.content().rewind()?;
        Ok(Box::new(self))
    }
}

impl EntryWriter for &Kept<'_> {
    fn write(&mut self, piece: &[u8]) -> Result<()> {
        Ok(self.content().write_all(piece)?)
    }

    fn finish(self: Box<Self>) -> Result<()> {
        Ok(())
    }
}

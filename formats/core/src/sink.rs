//! Where a reader delivers entries.

use crate::{Entry, Result};

/// Receives the entries of an archive: in any order, from any thread, several at once.
pub trait Sink: Sync {
    /// Starts an entry. Its content follows through the writer.
    fn begin(&self, entry: &Entry) -> Result<Box<dyn EntryWriter + '_>>;

    /// Delivers an entry whose content is at hand and already checked.
    fn put(&self, entry: &Entry, content: &[u8]) -> Result<()> {
        let mut writer = self.begin(entry)?;
        writer.write(content)?;
        writer.finish()
    }

    /// Hears what [`Archive::notices`](crate::Archive::notices) would say of a stream.
    fn notice(&self, message: String) {
        let _ = message;
    }
}

/// Receives the content of one entry. Dropping it unfinished abandons the entry.
pub trait EntryWriter: Send {
    /// Takes the next piece. The pieces add up to the entry's size.
    fn write(&mut self, piece: &[u8]) -> Result<()>;

    /// Says that the content is complete and has passed the format's checks.
    fn finish(self: Box<Self>) -> Result<()>;
}

/// A sink that keeps nothing, for reading an archive only to check it.
#[derive(Clone, Copy, Debug)]
pub struct Discard;

impl Sink for Discard {
    fn begin(&self, _: &Entry) -> Result<Box<dyn EntryWriter + '_>> {
        Ok(Box::new(Self))
    }
}

impl EntryWriter for Discard {
    fn write(&mut self, _: &[u8]) -> Result<()> {
        Ok(())
    }

    fn finish(self: Box<Self>) -> Result<()> {
        Ok(())
    }
}

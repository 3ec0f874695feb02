//! A zip behind the traits of core.

use std::io::Write;

use dx_core::{
    Archive, Bytes, Discard, Entry, EntryPath, ReadOptions, Refusal, Result, Sha256, Sink, Threads,
    Verified, pipeline,
};

use super::directory::{Data, Directory};
use super::inflate::Inflater;

pub(crate) fn open(bytes: Bytes, options: &ReadOptions) -> Result<Box<dyn Archive>> {
    if !super::recognizes(&bytes) && !super::has_prefix(&bytes) {
        return Err(Refusal::InvalidHeader.because("the file is not a zip"));
    }
    Ok(Box::new(Zip {
        directory: Directory::read(&bytes, options)?,
        bytes,
        threads: options.threads,
    }))
}

struct Zip {
    bytes: Bytes,
    directory: Directory,
    threads: Threads,
}

impl Archive for Zip {
    fn timestamp(&self) -> Option<u64> {
        self.directory.newest_time
    }

    fn entries(&self) -> Result<Vec<Entry>> {
        Ok(self.directory.contents.list())
    }

    fn read(&self, path: &EntryPath, out: &mut dyn Write) -> Result<Option<Entry>> {
        let Some((entry, data)) = self.directory.contents.find(path) else {
            return Ok(None);
        };
        Inflater::new().read(&self.bytes, entry, data, |piece| Ok(out.write_all(piece)?))?;
        Ok(Some(entry.clone()))
    }

    fn unpack(&self, sink: &dyn Sink) -> Result<()> {
        let deliver = |inflater: &mut Inflater, (entry, data): &(Entry, Data)| {
            let mut writer = sink.begin(entry)?;
            inflater.read(&self.bytes, entry, data, |piece| writer.write(piece))?;
            writer.finish()
        };
        pipeline::for_each(
            self.threads,
            &self.directory.contents.entries,
            Inflater::new,
            deliver,
        )
    }

    fn verify(&self) -> Result<Verified> {
        // A reader that goes from front to back could find other files there.
        if self.directory.unclaimed > 0 {
            return Err(Refusal::InvalidOffsets.because(format!(
                "{} bytes of the zip belong to no member",
                self.directory.unclaimed
            )));
        }
        let mut inflater = Inflater::new();
        for data in &self.directory.hollow {
            let name = || "a directory or special file".to_owned();
            inflater.check(&self.bytes, name, 0, data, |_| Ok(()))?;
        }
        self.unpack(&Discard).map(|()| Verified::default())
    }

    fn identity(&self) -> Result<Sha256> {
        Ok(Sha256::of(&self.bytes))
    }

    fn notices(&self) -> Vec<String> {
        self.directory.contents.notices.clone()
    }

    fn inexpressible(&self) -> Result<Vec<String>> {
        Ok(self.directory.contents.omissions.changes.lines())
    }

    fn hazards(&self) -> Result<Vec<String>> {
        Ok(self.directory.contents.omissions.hazards.lines())
    }
}

//! A zip behind the traits of core.

use std::io::Write;

use dx_core::{
    Archive, Bytes, Discard, Entry, EntryPath, ReadOptions, Refusal, Result, Sha256, Sink, Threads,
    Verified, pipeline,
};
use zlib_rs::{Inflate, InflateFlush, Status};

use super::STORED;
use super::directory::{Data, Directory};

pub(crate) fn open(bytes: Bytes, options: &ReadOptions) -> Result<Box<dyn Archive>> {
    if !super::recognizes(&bytes) {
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

struct Inflater {
    state: Inflate,
    buffer: Vec<u8>,
}

impl Inflater {
    fn new() -> Self {
        Self {
            state: Inflate::new(false, 15),
            buffer: vec![0; 256 << 10],
        }
    }

    /// Gives the content of `entry` to `each`, and checks it.
    fn read(
        &mut self,
        bytes: &[u8],
        entry: &Entry,
        data: &Data,
        each: impl FnMut(&[u8]) -> Result<()>,
    ) -> Result<()> {
        let name = || format!("{:?}", entry.path.as_str());
        self.check(bytes, name, entry.size, data, each)
    }

    /// Checks that `data` comes to `size` bytes, and never gives `each` more than that.
    fn check(
        &mut self,
        bytes: &[u8],
        name: impl Fn() -> String,
        size: u64,
        data: &Data,
        mut each: impl FnMut(&[u8]) -> Result<()>,
    ) -> Result<()> {
        let fault = |fault: &str| Refusal::HashMismatch.because(format!("{} {fault}", name()));
        let wrong_size = || fault("does not have its declared size");
        let stored = &bytes[data.range.clone()];
        let (mut crc, mut left) = (crc32fast::Hasher::new(), size);
        let mut give = |piece: &[u8]| {
            left = left
                .checked_sub(piece.len() as u64)
                .ok_or_else(wrong_size)?;
            crc.update(piece);
            each(piece)
        };
        if data.method == STORED || stored.is_empty() {
            give(stored)?;
        } else if !self.inflate(stored, give)? {
            return Err(fault("does not decompress"));
        }
        match (left, crc.finalize() == data.crc) {
            (0, true) => Ok(()),
            (0, false) => Err(fault("does not match its CRC-32")),
            _ => Err(wrong_size()),
        }
    }

    /// Whether `stream` is one whole deflate stream.
    fn inflate(
        &mut self,
        stream: &[u8],
        mut each: impl FnMut(&[u8]) -> Result<()>,
    ) -> Result<bool> {
        self.state.reset(false);
        loop {
            let (read, written) = (self.state.total_in(), self.state.total_out());
            let input = &stream[read as usize..];
            let status = self
                .state
                .decompress(input, &mut self.buffer, InflateFlush::NoFlush);
            let Ok(status @ (Status::Ok | Status::StreamEnd)) = status else {
                return Ok(false);
            };
            each(&self.buffer[..(self.state.total_out() - written) as usize])?;
            if status == Status::StreamEnd {
                return Ok(self.state.total_in() == stream.len() as u64);
            }
        }
    }
}

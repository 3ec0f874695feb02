//! A tar that is still arriving.

use std::cell::RefCell;
use std::io::{self, Read, Seek, SeekFrom, Write};

use dx_core::{Bytes, Duplicates, Error, Limits, ReadOptions, Result, Sink};
use tempfile::SpooledTempFile;

use super::walk;
use crate::compression::{Compression, Decoder};

pub(crate) fn stream(
    compression: Compression,
    input: &mut dyn Read,
    options: &ReadOptions,
    sink: &dyn Sink,
) -> Result<()> {
    let notices = if options.duplicates == Duplicates::LastWins {
        // Only the end of the input tells which member is the last at its path.
        let archive = super::open(compression, Bytes::spool(input)?, options)?;
        archive.unpack(sink)?;
        archive.notices()
    } else {
        let pipe = RefCell::new(Pipe {
            input,
            arrived: 0,
            copy: Ok(walk::scratch()),
        });
        let from_start = || {
            Decoder::new(
                compression,
                Reader {
                    pipe: &pipe,
                    position: 0,
                },
            )
        };
        let input_len = |expanded| pipe.borrow_mut().len_for(expanded, &options.limits);
        let index = walk::survey(&mut from_start()?, &input_len, options, sink)?;
        walk::deliver(index.remaining(), from_start, options, sink)?;
        index.contents.notices
    };
    notices.into_iter().for_each(|line| sink.notice(line));
    Ok(())
}

/// Input with a copy of what has arrived, because a hard link refers to content that has gone by.
struct Pipe<'a> {
    input: &'a mut dyn Read,
    arrived: u64,
    /// A failure to keep it matters only if it turns out to be needed.
    copy: io::Result<SpooledTempFile>,
}

impl Pipe<'_> {
    fn receive(&mut self, out: &mut [u8]) -> io::Result<usize> {
        let len = loop {
            match self.input.read(out) {
                Err(error) if error.kind() == io::ErrorKind::Interrupted => {}
                read => break read?,
            }
        };
        if let Ok(copy) = &mut self.copy
            && let Err(error) = copy
                .seek(SeekFrom::End(0))
                .and_then(|_| copy.write_all(&out[..len]))
        {
            self.copy = Err(error);
        }
        self.arrived += len as u64;
        Ok(len)
    }

    /// The length of the input, read ahead until it is enough to expand to `expanded` or it ends.
    /// So a large file passes, and a bomb is refused before any of it is unpacked.
    fn len_for(&mut self, expanded: u64, limits: &Limits) -> Result<u64> {
        while expanded > limits.max_expanded(self.arrived)
            && limits.max_ratio > 0
            && self.receive(&mut [0; 16 << 10])? > 0
        {}
        Ok(self.arrived)
    }
}

struct Reader<'a, 'input> {
    pipe: &'a RefCell<Pipe<'input>>,
    position: u64,
}

impl Read for Reader<'_, '_> {
    fn read(&mut self, out: &mut [u8]) -> io::Result<usize> {
        let pipe = &mut *self.pipe.borrow_mut();
        let len = match &mut pipe.copy {
            _ if self.position == pipe.arrived => pipe.receive(out)?,
            Ok(copy) => copy
                .seek(SeekFrom::Start(self.position))
                .and_then(|_| copy.read(out))?,
            Err(error) => {
                let message = format!("cannot keep a temporary copy of the input: {error}");
                return Err(Error::unusable(message)
                    .with_hint("save the input to a file first")
                    .into());
            }
        };
        self.position += len as u64;
        Ok(len)
    }
}

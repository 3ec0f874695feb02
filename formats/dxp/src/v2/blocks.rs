//! From a block's number to its content: proved, decrypted if need be, and decoded.

use std::borrow::Cow;

use dx_core::keys::SigningKey;
use dx_core::{Refusal, Result};

use super::body::Decoder;
use super::encryption::{self, Cipher, Envelope};
use super::header::{Facts, Header};
use super::tree::{Prover, Record};
use crate::read_at::ReadAt;

/// A header, and the key if the package has one and it is known.
#[derive(Debug)]
pub(super) struct Access {
    pub header: Header,
    unlocked: Option<Box<(Cipher, Facts)>>,
}

impl Access {
    pub fn new(header: Header) -> Self {
        let unlocked = None;
        Self { header, unlocked }
    }

    pub fn unlock(&mut self, envelope: &Envelope, keys: &[SigningKey]) -> Result<()> {
        self.unlocked = Some(Box::new(envelope.open(keys, self.header.block_count())?));
        Ok(())
    }

    pub fn is_locked(&self) -> bool {
        self.header.is_encrypted() && self.unlocked.is_none()
    }

    pub fn facts(&self) -> Result<Facts> {
        match &self.unlocked {
            Some(unlocked) => Ok(unlocked.1),
            None if self.is_locked() => Err(encryption::locked()),
            None => Ok(self.header.facts()),
        }
    }

    /// The number of the description, which the envelope may precede.
    pub fn description_block(&self) -> usize {
        self.header.is_encrypted().into()
    }

    pub fn guide_block(&self) -> usize {
        self.description_block() + 1
    }

    /// The body of a block, from its bytes as stored.
    pub fn body<'a>(
        &self,
        number: usize,
        record: &Record,
        stored: Cow<'a, [u8]>,
    ) -> Result<Cow<'a, [u8]>> {
        record.check(&stored)?;
        match &self.unlocked {
            Some(unlocked) => Ok(unlocked.0.open(number, record.size(), &stored)?.into()),
            None if self.is_locked() => Err(encryption::locked()),
            None => Ok(stored),
        }
    }

    /// The content of a block: borrowed from `stored` where that can be done, else in `buffer`.
    pub fn content<'a>(
        &self,
        (number, record): (usize, &Record),
        stored: Cow<'a, [u8]>,
        decoder: &mut Decoder,
        buffer: Vec<u8>,
    ) -> Result<Cow<'a, [u8]>> {
        match self.body(number, record, stored)? {
            Cow::Borrowed(body) => decoder.decode(body, record.size(), buffer),
            Cow::Owned(body) => Ok(decoder
                .decode(&body, record.size(), buffer)?
                .into_owned()
                .into()),
        }
    }
}

/// A source of blocks. The index asks for them in ascending order, so a stream can be one too.
pub(super) trait Blocks<'a> {
    fn access(&self) -> &'a Access;

    fn record(&mut self, number: usize) -> Result<Record>;

    /// The content of the block that has this number and record.
    fn decode(&mut self, number: usize, record: &Record, buffer: Vec<u8>) -> Result<Cow<'a, [u8]>>;

    /// The content of a block, which may have `most` bytes.
    fn content(&mut self, number: usize, most: usize) -> Result<Cow<'a, [u8]>> {
        let record = self.record(number)?;
        if record.size() > most {
            return Err(Refusal::LimitExceeded
                .because(format!("a block of the index is larger than {most} bytes")));
        }
        self.decode(number, &record, Vec::new())
    }
}

/// Reads any block of a file, and nothing of the others.
pub(super) struct Fetcher<'a, F: ?Sized> {
    access: &'a Access,
    file: &'a F,
    prover: Prover<'a, F>,
    decoder: Decoder,
}

impl<'a, F: ReadAt + ?Sized> Fetcher<'a, F> {
    pub fn new(access: &'a Access, file: &'a F) -> Self {
        Self {
            access,
            file,
            prover: Prover::new(&access.header, file),
            decoder: Decoder::default(),
        }
    }

    /// The bytes of a block as they lie in the file, unchecked.
    pub fn stored(&self, record: &Record) -> Result<Cow<'a, [u8]>> {
        self.file
            .slice_at(record.offset.get(), record.stored_size())
    }

    /// Fills `out`, which has the size that `record` gives, with the content of a block.
    pub fn decode_into(&mut self, number: usize, record: &Record, out: &mut [u8]) -> Result<()> {
        let body = self.access.body(number, record, self.stored(record)?)?;
        self.decoder.decode_into(&body, out)
    }
}

impl<'a, F: ReadAt + ?Sized> Blocks<'a> for Fetcher<'a, F> {
    fn access(&self) -> &'a Access {
        self.access
    }

    fn record(&mut self, number: usize) -> Result<Record> {
        self.prover.record(number)
    }

    fn decode(&mut self, number: usize, record: &Record, buffer: Vec<u8>) -> Result<Cow<'a, [u8]>> {
        let stored = self.stored(record)?;
        (self.access).content((number, record), stored, &mut self.decoder, buffer)
    }
}

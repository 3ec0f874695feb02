//! What is inside a block: a model, and the packed streams that it joins into the content.

use std::borrow::Cow;

use dx_core::pipeline::Slab;
use dx_core::{Cursor, Refusal, Result};
use dx_model::{Method, Model, Packer, Sources, Streams, Unpacker};
use xxhash_rust::xxh3::xxh3_64;

use crate::damaged;

/// How to encode a block.
#[derive(Clone, Copy, Debug)]
pub(super) struct Treatment {
    pub method: Method,
    /// The method for the three streams of addresses.
    pub address_method: Method,
    pub model: Model,
    pub address: u32,
    /// How much of the block is tried both with its model and without.
    pub trial_size: usize,
}

impl Treatment {
    pub fn plain(method: Method) -> Self {
        Self {
            method,
            address_method: method,
            model: Model::Plain,
            address: 0,
            trial_size: 0,
        }
    }
}

/// One thread's encoder.
#[derive(Default)]
pub(super) struct Encoder {
    packer: Packer,
    streams: Streams,
}

impl Encoder {
    /// Appends the body of a block.
    pub fn encode(
        &mut self,
        treatment: Treatment,
        content: &[u8],
        out: &mut Vec<u8>,
    ) -> Result<()> {
        let start = out.len();
        if treatment.model != Model::Plain && self.model_wins(treatment, content)? {
            self.modelled(treatment, content, out)?;
            if out.len() - start < content.len() {
                return Ok(());
            }
            out.truncate(start);
        }
        self.plain(treatment.method, content, out)
    }

    fn model_wins(&mut self, treatment: Treatment, content: &[u8]) -> Result<bool> {
        let sample = &content[..content.len().min(treatment.trial_size)];
        let method = Method::ZstdQuick;
        let (mut with, mut without) = (Vec::new(), Vec::new());
        self.modelled(
            Treatment {
                method,
                address_method: method,
                ..treatment
            },
            sample,
            &mut with,
        )?;
        self.plain(method, sample, &mut without)?;
        Ok(with.len() < without.len())
    }

    fn plain(&mut self, method: Method, content: &[u8], out: &mut Vec<u8>) -> Result<()> {
        Model::Plain.encode(out);
        self.packer.pack(method, content, out)
    }

    fn modelled(&mut self, treatment: Treatment, content: &[u8], out: &mut Vec<u8>) -> Result<()> {
        let Treatment { model, address, .. } = treatment;
        model.encode(out);
        out.extend(address.to_le_bytes());
        out.extend(xxh3_64(content).to_le_bytes());
        self.streams.iter_mut().for_each(Vec::clear);
        model.split(address, content, &mut self.streams);
        let [main, addresses @ ..] = &self.streams;
        self.packer.pack(treatment.method, main, out)?;
        (addresses.iter()).try_for_each(|it| self.packer.pack(treatment.address_method, it, out))
    }
}

/// One thread's decoder.
#[derive(Default)]
pub(super) struct Decoder {
    unpacker: Unpacker,
    streams: Slab,
}

impl Decoder {
    /// The `size` bytes that `body` holds: borrowed if they are stored, else in `buffer`.
    pub fn decode<'a>(
        &mut self,
        body: &'a [u8],
        size: usize,
        mut buffer: Vec<u8>,
    ) -> Result<Cow<'a, [u8]>> {
        let mut cursor = Cursor::new(body, "a block", Refusal::HashMismatch);
        let content = match Model::decode(&mut cursor)? {
            Model::Plain => self.unpacker.unpack(&mut cursor, size, &mut buffer)?,
            model => {
                buffer.resize(size, 0);
                self.join(model, &mut cursor, &mut buffer)?;
                buffer.into()
            }
        };
        finish(cursor, content.len(), size)?;
        Ok(content)
    }

    /// Fills `out`, which has the size of the content of `body`.
    pub fn decode_into(&mut self, body: &[u8], out: &mut [u8]) -> Result<()> {
        let mut cursor = Cursor::new(body, "a block", Refusal::HashMismatch);
        let len = match Model::decode(&mut cursor)? {
            Model::Plain => self.unpacker.unpack_into(&mut cursor, out)?,
            model => self.join(model, &mut cursor, out).map(|()| out.len())?,
        };
        finish(cursor, len, out.len())
    }

    fn join(&mut self, model: Model, cursor: &mut Cursor, out: &mut [u8]) -> Result<()> {
        let (address, hash) = (cursor.u32()?, cursor.u64()?);
        let (mut sources, mut room) = (Sources::default(), self.streams.room(3 * out.len()));
        for source in &mut sources {
            let len = self.unpacker.unpack_into(cursor, room)?;
            let (stream, rest) = std::mem::take(&mut room).split_at_mut(len);
            (*source, room) = (stream, rest);
        }
        model.join(address, &mut sources, out)?;
        if sources.iter().any(|rest| !rest.is_empty()) || xxh3_64(out) != hash {
            return Err(damaged("a block does not give the program that was packed"));
        }
        Ok(())
    }
}

/// Checks that a body is used up, and gave as many bytes as were `declared`.
fn finish(cursor: Cursor, len: usize, declared: usize) -> Result<()> {
    cursor.finish()?;
    if len != declared {
        return Err(damaged("a block gives fewer bytes than it declares"));
    }
    Ok(())
}

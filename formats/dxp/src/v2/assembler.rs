//! Putting finished blocks behind a header and a tree, as they are or encrypted.

use std::io::{BufWriter, Seek, SeekFrom, Write};

use dx_core::keys::PublicKey;
use dx_core::{Error, Output, Refusal, Remedy, Result, Sha256};
use zerocopy::IntoBytes;

use super::encryption::Envelope;
use super::header::{Facts, Header, MAX_BLOCKS};
use super::tree::{self, Record};

/// A package that is being written: the blocks first, behind room for the tree.
pub(super) struct Assembler<'a> {
    out: BufWriter<&'a mut dyn Output>,
    records: Vec<Record>,
    end: u64,
}

impl<'a> Assembler<'a> {
    /// Exactly `block_count` blocks must follow.
    pub fn new(out: &'a mut dyn Output, block_count: usize) -> Result<Self> {
        if block_count > MAX_BLOCKS {
            return Err(Refusal::LimitExceeded
                .because(format!("DXP holds at most {MAX_BLOCKS} blocks"))
                .with_remedy(Remedy::UseFormat("tar.zst"), "tar.zst can hold it"));
        }
        let end = out.seek(SeekFrom::Start(tree::end(block_count)))?;
        Ok(Self {
            out: BufWriter::with_capacity(64 << 10, out),
            records: Vec::with_capacity(block_count),
            end,
        })
    }

    /// `size` is what the block decodes to, and `hash` is that of `stored`.
    pub fn push(&mut self, size: usize, stored: &[u8], hash: Sha256) -> Result<()> {
        self.records.push(Record {
            offset: self.end.into(),
            stored_size: (stored.len() as u32).into(),
            size: (size as u32).into(),
            hash: hash.0,
        });
        self.end += stored.len() as u64;
        Ok(self.out.write_all(stored)?)
    }

    /// Without `facts`, the package is marked as encrypted.
    pub fn finish(mut self, facts: Option<Facts>) -> Result<()> {
        let (tree, root) = tree::build(&self.records);
        let header = Header::new(facts, self.records.len(), root, self.end);
        // The magic comes last, so that nothing takes an unfinished file for a package.
        self.out.rewind()?;
        self.out.write_all(header.as_bytes())?;
        self.out.write_all(&tree)?;
        self.out.seek(SeekFrom::End(0))?;
        Ok(())
    }
}

/// Writes `package`, which is of version 2, to `out` so that only `recipients` can read it.
///
/// The key is random, so the bytes differ each time. Any signature is left out: sign the result.
/// [`Package::decrypt`](crate::Package::decrypt) gives the unsigned package back.
pub fn encrypt(package: &[u8], recipients: &[PublicKey], out: &mut dyn Output) -> Result<()> {
    if !super::recognizes(package) {
        return Err(Error::unusable("only DXP version 2 can be encrypted"));
    }
    let header = Header::of_file(package, package.len() as u64)?;
    if header.is_encrypted() {
        return Err(Error::unusable("the package is encrypted already"));
    }
    let records = tree::records_of_file(&header, package)?;
    let (cipher, envelope) = Envelope::create(recipients, &header.facts(), records.len() + 1)?;
    let mut assembler = Assembler::new(out, records.len() + 1)?;
    assembler.push(0, &envelope, Sha256::of(&envelope))?;
    for (number, record) in (1..).zip(&records) {
        let body = &package[record.offset.get() as usize..][..record.stored_size()];
        record.check(body)?;
        let sealed = cipher.seal(number, record.size(), body)?;
        assembler.push(record.size(), &sealed, Sha256::of(&sealed))?;
    }
    assembler.finish(None)
}

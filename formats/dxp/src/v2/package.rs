//! A package of version 2 that is read in place.

use std::io::Write;
use std::sync::OnceLock;

use dx_core::keys::{PublicKey, SigningKey};
use dx_core::{
    Archive, Bytes, Discard, Entry, EntryPath, Level, Metadata, Output, ReadOptions, Result,
    Sha256, Sha256Hasher, Sink, Verified,
};
use zerocopy::IntoBytes;

use super::assembler::Assembler;
use super::blocks::{Access, Blocks, Fetcher};
use super::encryption::Envelope;
use super::header::{self, Header};
use super::table::Table;
use super::unpack::Unpacking;
use super::{Member, description, index, tree};
use crate::read_at::ReadAt;
use crate::trailer::Trailer;

#[derive(Debug)]
pub(crate) struct Package {
    bytes: Bytes,
    access: Access,
    options: ReadOptions,
    table: OnceLock<Table>,
}

impl Package {
    /// `file` holds the same as `bytes`.
    pub fn checked(
        bytes: Bytes,
        file: &(impl ReadAt + ?Sized),
        options: &ReadOptions,
    ) -> Result<Self> {
        let header = Header::of_file(file, bytes.len() as u64)?;
        (options.limits).check_entries(header.facts().file_count() as u64)?;
        Ok(Self {
            bytes,
            access: Access::new(header),
            options: *options,
            table: OnceLock::new(),
        })
    }

    fn blocks(&self) -> Fetcher<'_, [u8]> {
        Fetcher::new(&self.access, &self.bytes)
    }

    /// The envelope of an encrypted package. `file` holds its bytes.
    fn envelope<'a>(&self, file: &'a [u8]) -> Result<Envelope<'a>> {
        let record = self.blocks().record(0)?;
        let stored = &file[record.offset.get() as usize..][..record.stored_size()];
        record.check(stored)?;
        Envelope::parse(stored, record.size())
    }

    pub fn unlock(&mut self, keys: &[SigningKey]) -> Result<()> {
        if !self.is_locked() {
            return Ok(());
        }
        let envelope = self.envelope(&self.bytes)?;
        self.access.unlock(&envelope, keys)
    }

    pub fn is_encrypted(&self) -> bool {
        self.access.header.is_encrypted()
    }

    pub fn decrypt(&self, out: &mut dyn Output) -> Result<()> {
        let (facts, records) = (self.access.facts()?, &self.table()?.records);
        let (blocks, mut assembler) = (self.blocks(), Assembler::new(out, records.len() - 1)?);
        for (number, record) in records.iter().enumerate().skip(1) {
            let body = self.access.body(number, record, blocks.stored(record)?)?;
            assembler.push(record.size(), &body, Sha256::of(&body))?;
        }
        assembler.finish(Some(facts))
    }

    pub fn level(&self) -> Option<Level> {
        self.access.header.facts().level()
    }

    pub fn len(&self) -> usize {
        self.access.facts().map_or(0, |facts| facts.file_count())
    }

    pub fn get(&self, path: &str) -> Result<Option<Member<'_>>> {
        let Some(row) = index::find(&mut self.blocks(), path)? else {
            return Ok(None);
        };
        (self.options.limits).check_expansion(self.bytes.len() as u64, row.entry.size)?;
        let (access, file) = (&self.access, &*self.bytes);
        Ok(Some(Member { access, file, row }))
    }

    fn table(&self) -> Result<&Table> {
        if let Some(table) = self.table.get() {
            return Ok(table);
        }
        let records = tree::records_of_file(&self.access.header, &self.bytes)?;
        let table = Table::read(&mut self.blocks(), records, &self.options.limits)?;
        Ok(self.table.get_or_init(|| table))
    }

    fn trailer(&self) -> Option<Trailer> {
        Trailer::of(&self.bytes, self.access.header.data_end())
    }
}

impl Archive for Package {
    fn metadata(&self) -> Result<Metadata> {
        Ok(description::read(&mut self.blocks())?.metadata)
    }

    fn timestamp(&self) -> Option<u64> {
        Some(self.access.facts().ok()?.timestamp.get())
    }

    fn entries(&self) -> Result<Vec<Entry>> {
        Ok(self.table()?.entries())
    }

    fn read(&self, path: &EntryPath, out: &mut dyn Write) -> Result<Option<Entry>> {
        let Some(member) = self.get(path.as_str())? else {
            return Ok(None);
        };
        member.write_to(out)?;
        Ok(Some(member.row.entry))
    }

    fn unpack(&self, sink: &dyn Sink) -> Result<()> {
        let unpacking = Unpacking {
            access: &self.access,
            file: &self.bytes,
            table: self.table()?,
            sink,
        };
        unpacking.run(self.options.threads)
    }

    fn verify(&self) -> Result<Verified> {
        let verified = self.authenticate()?;
        let records = tree::records_of_file(&self.access.header, &self.bytes)?;
        if self.is_locked() {
            self.envelope(&self.bytes)?;
            let blocks = self.blocks();
            (records.iter()).try_for_each(|record| record.check(&blocks.stored(record)?))?;
        } else {
            self.metadata()?;
            self.unpack(&Discard)?;
        }
        Ok(verified)
    }

    fn authenticate(&self) -> Result<Verified> {
        let check = |trailer: Trailer| trailer.check(self.access.header.as_bytes());
        let signer = self.trailer().map(check).transpose()?;
        Ok(Verified { signer })
    }

    fn is_locked(&self) -> bool {
        self.access.is_locked()
    }

    fn signer(&self) -> Result<Option<PublicKey>> {
        Ok(self.trailer().map(|trailer| trailer.key()))
    }

    fn identity(&self) -> Result<Sha256> {
        let (header, mut hasher) = (&self.access.header, Sha256Hasher::default());
        hasher.update(header.with_signature(false).as_bytes());
        hasher.update(header.body_of(&self.bytes));
        Ok(hasher.finish())
    }

    fn details(&self) -> Result<Vec<(&'static str, String)>> {
        let header = &self.access.header;
        let mut details = vec![
            ("format version", "2".to_owned()),
            (
                "index",
                format!(
                    "{} bytes of tree",
                    header.blocks_offset.get() - header::SIZE as u64
                ),
            ),
            ("blocks", header.block_count().to_string()),
            // The root of the tree, under the label that version 1 has for its one hash.
            ("content hash", Sha256(header.root).to_string()),
        ];
        let level = self.access.facts().ok().and_then(|facts| facts.level());
        details.extend(level.map(|level| ("level", level.name().to_owned())));
        if self.is_encrypted() {
            let count = self.envelope(&self.bytes)?.recipient_count();
            let keys = if count == 1 { "key" } else { "keys" };
            details.push(("encryption", format!("AES-256-GCM, to {count} {keys}")));
        }
        Ok(details)
    }

    fn has_unknown_fields(&self) -> Result<bool> {
        Ok(description::read(&mut self.blocks())?.has_extensions)
    }
}

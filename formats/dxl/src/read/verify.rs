//! Checking a whole file, and signing one.

use std::collections::HashMap;

use dx_core::keys::{PublicKey, SigningKey};
use dx_core::{Refusal, Result, Sha256, Sha256Hasher, Verified};
use xxhash_rust::xxh3::xxh3_128;
use zerocopy::IntoBytes;

use super::entry::Entry;
use super::heap::Heap;
use super::index::Index;
use super::lock::Lock;
use crate::error::malformed;
use crate::layout::{DOCUMENT_IDX, EdgeRecord, Header, Record, Traits, hash_text};
use crate::model::DependencyKind;

impl Lock {
    /// Checks the integrity hash, which detects any accidental damage.
    pub fn check_hash(&self) -> Result<()> {
        let actual = xxh3_128(&self.as_bytes()[size_of::<Header>()..self.sections.hash.start]);
        let at_the_end = &self.as_bytes()[self.sections.hash.clone()];
        if self.header.content_hash != actual || at_the_end != actual.to_le_bytes() {
            return Err(Refusal::HashMismatch
                .because("the lock file does not match its integrity hash")
                .with_hint("restore it from version control, or import it again"));
        }
        Ok(())
    }

    /// Checks the hash, the signature if there is one, that all tables and the log agree, and each
    /// stored link of the [chain](Self::chain).
    /// [`export`](Self::export) checks the literals too.
    pub fn verify(&self) -> Result<Verified> {
        self.check_hash()?;
        let signer = self.signer();
        if let Some(key) = signer
            && let Some((message, signature)) = self.as_bytes().split_last_chunk()
        {
            key.verify(message, signature)?;
        }
        self.check_tables()?;
        self.check_log()?;
        self.check_chain()?;
        Ok(Verified { signer })
    }

    /// The key beside the signature. Nothing about it has been checked.
    pub fn signer(&self) -> Option<PublicKey> {
        let block = &self.as_bytes()[self.sections.signature.clone()];
        block.first_chunk().copied().map(PublicKey::from_bytes)
    }

    /// The digest of the file without its signature, so that signing leaves it unchanged.
    pub fn identity(&self) -> Sha256 {
        let mut hasher = Sha256Hasher::default();
        hasher.update(self.header_when(false).as_bytes());
        hasher.update(self.body());
        hasher.finish()
    }

    /// Verifies the file and returns it with a signature by `key` in place of any earlier one.
    pub fn signed(&self, key: &SigningKey) -> Result<Self> {
        self.verify()?;
        let (header, public) = (self.header_when(true), key.public_key().to_bytes());
        let mut bytes = [header.as_bytes(), self.body(), &public].concat();
        bytes.extend(key.sign(&bytes));
        Self::from_bytes(bytes)
    }

    fn body(&self) -> &[u8] {
        &self.as_bytes()[size_of::<Header>()..self.sections.hash.end]
    }

    fn header_when(&self, signed: bool) -> Header {
        let mut header = self.header;
        header.flags &= !Header::SIGNED;
        header.flags |= if signed { Header::SIGNED } else { 0 };
        header.header_hash = header.expected_hash().into();
        header
    }

    pub(crate) fn check_tables(&self) -> Result<()> {
        let heap = self.heap();
        if self.strings().first() != Some(&0) {
            return Err(malformed(
                "the string table does not begin with the empty string",
            ));
        }
        heap.document(self.header.document.get())?;
        let mut expected = Vec::with_capacity(self.records().len());
        let mut edges_so_far = 0;
        for (index, stored) in self.records().iter().enumerate() {
            let entry = Entry::read(&heap, stored.entry.get())?;
            let mut record = entry.record()?;
            entry.check(self.ecosystem())?;
            let edges = self.edges_of(index)?;
            let unmet = self.check_edges(index, &entry, edges)?;
            record.place_edges(edges_so_far, edges.len(), unmet);
            record.flags |= stored.flags & Record::NATIVE;
            record.platform_mask = stored.platform_mask;
            edges_so_far += edges.len();
            expected.push(record);
        }
        if edges_so_far != self.edges().len() {
            return Err(malformed("an edge belongs to no package"));
        }
        if expected
            .iter()
            .filter(|record| record.is(Traits::ROOT))
            .count()
            > 1
        {
            return Err(malformed("more than one package is the root"));
        }
        let index = Index::build(&heap, &mut expected)?;
        if let Some(at) = expected
            .iter()
            .zip(self.records())
            .position(|(a, b)| a != b)
        {
            return Err(malformed(format!(
                "the record of package {at} does not match its entry"
            )));
        }
        if index.into_slots(&expected, self.edges()) != self.slots() {
            return Err(malformed("the index does not match the packages"));
        }
        Ok(())
    }

    /// Returns whether a requirement has no edge.
    fn check_edges(&self, index: usize, entry: &Entry<'_>, edges: &[EdgeRecord]) -> Result<bool> {
        let mut rest = edges.iter().peekable();
        let (mut unmet, mut sound) = (false, true);
        for (position, needed) in entry.requirements().enumerate() {
            let needed = needed?;
            match rest.next_if(|edge| edge.requirement.get() == Some(position)) {
                Some(edge) => {
                    sound &= edge.dep_type == needed.kind as u8
                        && edge.constraint_hash == hash_text(needed.range);
                }
                None => unmet = true,
            }
        }
        sound &= rest.all(|implied| {
            implied.requirement.get().is_none()
                && implied.constraint_hash == 0
                && DependencyKind::from_number(implied.dep_type.into()).is_some()
        });
        sound &= edges
            .iter()
            .all(|edge| edge.from() == index && edge.to() < self.records().len());
        if !sound {
            return Err(malformed(format!(
                "the edges of `{}` do not match its entry",
                entry.name
            )));
        }
        Ok(unmet)
    }

    fn check_log(&self) -> Result<()> {
        let (heap, mut state) = (self.heap(), self.state());
        let mut hashes = HashMap::from([(0, 0)]);
        let log = self.log_records();
        let mut sound = log.first().is_none_or(|first| first.begins_revision())
            && self.header.timestamp == log.last().map_or(0, |last| last.timestamp.get());
        let mut last_reason = 0;
        for record in log.iter().rev() {
            let [before, after] = state.undo(&heap, record)?;
            let expected = if record.package_idx == DOCUMENT_IDX {
                heap.document(before).map(|_| [0, 0])?
            } else {
                [
                    self.hash_of(&heap, &mut hashes, before)?,
                    self.hash_of(&heap, &mut hashes, after)?,
                ]
            };
            if record.reason_offset
                != std::mem::replace(&mut last_reason, record.reason_offset.get())
            {
                heap.text(last_reason)?;
            }
            sound &= [record.old_hash.get(), record.new_hash.get()] == expected
                && record.flags <= 1
                && record.reserved == [0; 2];
        }
        if !sound {
            return Err(malformed(
                "a log entry does not match the change that it records",
            ));
        }
        Ok(())
    }

    /// Checks an entry of an earlier revision, once however often the log names it.
    fn hash_of(&self, heap: &Heap<'_>, known: &mut HashMap<u32, u128>, entry: u32) -> Result<u128> {
        if let Some(hash) = known.get(&entry) {
            return Ok(*hash);
        }
        let read = Entry::read(heap, entry)?;
        let hash = read.record()?.content_hash.get();
        read.check(self.ecosystem())?;
        known.insert(entry, hash);
        Ok(hash)
    }
}

//! The chain of hashes through the log, in which each entry's link covers the one before.
//!
//! Links are stored as items of the string table that nothing refers to, which a reader that knows
//! nothing of them passes over. Whoever can rewrite a log can rewrite or drop its links too, so
//! against intent only a signature, or a link that was noted elsewhere, proves anything.

use dx_core::{Refusal, Result, Sha256, Sha256Hasher};
use memchr::memmem::Finder;
use zerocopy::IntoBytes;

use super::heap::Heap;
use super::lock::Lock;
use crate::error::malformed;
use crate::layout::{DOCUMENT_IDX, LINK_MARK};

impl Lock {
    /// For each revision from 0, the last link of the chain up to it.
    ///
    /// A link covers all that its revision and the earlier ones say, with their times and reasons.
    /// Later revisions, signatures and compression do not change it, and a file that stores no
    /// links has them all the same. Call [`verify`](Self::verify) first.
    pub fn chain(&self) -> Result<Vec<Sha256>> {
        // What comes before each revision's first entry is the last link of the one before.
        let ends = self.log_records().iter().map(|next| next.begins_revision());
        let links = self.links(usize::MAX)?.into_iter().zip(ends.chain([true]));
        Ok(links
            .filter_map(|(link, ends)| ends.then_some(link))
            .collect())
    }

    /// How many entries at the end of the log have no stored link. [`linked`](Self::linked) adds them.
    pub fn unlinked_entries(&self) -> Result<usize> {
        let linked = self.stored_links()?.len().saturating_sub(1);
        Ok(self.log_records().len().saturating_sub(linked))
    }

    pub(crate) fn stored_links(&self) -> Result<Vec<Sha256>> {
        let (mark, mut rest, mut links) = (Finder::new(&LINK_MARK), self.strings(), Vec::new());
        while let Some(at) = mark.find(rest) {
            let (link, after) = (rest[at + LINK_MARK.len()..].split_first_chunk())
                .ok_or_else(|| malformed("a link of the chain is cut short"))?;
            links.push(Sha256(*link));
            rest = after;
        }
        Ok(links)
    }

    /// Computes only the links that are stored, since the rest of the log may be too long for that.
    pub(crate) fn check_chain(&self) -> Result<()> {
        match self.stored_links()?.len() {
            0 => Ok(()),
            stored => self.missing_links(stored).map(drop),
        }
    }

    /// Of the first `most` links, those that follow the stored ones, having checked those.
    pub(crate) fn missing_links(&self, most: usize) -> Result<Vec<Sha256>> {
        let (stored, mut links) = (self.stored_links()?, self.links(most)?);
        let fault = match stored.iter().zip(&links).position(|(a, b)| a != b) {
            None if stored.len() <= links.len() => return Ok(links.split_off(stored.len())),
            None => "the chain has links for more entries than the log has".to_owned(),
            Some(0) => "revision 0 does not match its link in the chain".to_owned(),
            Some(entry) => {
                let so_far = self.log_records()[..entry].iter();
                let revision = so_far.filter(|record| record.begins_revision()).count();
                format!("revision {revision} does not match its link in the chain")
            }
        };
        Err(Refusal::HashMismatch
            .because(fault)
            .with_hint("its history was changed afterwards; restore the file from version control"))
    }

    /// The link of revision 0, and then that of each log entry, up to `most` in all.
    fn links(&self, most: usize) -> Result<Vec<Sha256>> {
        let (heap, import) = (self.heap(), self.state_at(0)?);
        let mut link = Link::after(b"DXL chain 1\0", &heap);
        link.hasher.update(&[self.header.ecosystem]);
        link.document(import.document)?;
        for entry in import.entries.into_items() {
            link.entry(entry)?;
        }
        let mut links = vec![link.hasher.finish()];
        let records = self.log_records().iter().take(most.saturating_sub(1));
        for (before, record) in records.enumerate() {
            let mut link = Link::after(&links[before].0, &heap);
            link.hasher.update(record.timestamp.as_bytes());
            link.hasher.update(&[record.op_type, record.flags]);
            link.number(record.package_idx.get());
            link.text(record.reason_offset.get())?;
            match heap.numbers(record.change.get())?.exactly()? {
                [_, 0] => {}
                [_, after] if record.package_idx == DOCUMENT_IDX => link.document(after)?,
                [_, after] => link.entry(after)?,
            }
            links.push(link.hasher.finish());
        }
        Ok(links)
    }
}

/// Hashes what references lead to, so that it does not matter where the tables keep it.
struct Link<'a> {
    hasher: Sha256Hasher,
    heap: &'a Heap<'a>,
}

impl<'a> Link<'a> {
    fn after(start: &[u8], heap: &'a Heap<'a>) -> Self {
        let mut hasher = Sha256Hasher::default();
        hasher.update(start);
        Self { hasher, heap }
    }

    fn number(&mut self, number: u32) -> u32 {
        self.hasher.update(&number.to_le_bytes());
        number
    }

    fn text(&mut self, reference: u32) -> Result<()> {
        let text = self.heap.item(reference)?;
        self.number(text.len() as u32);
        self.hasher.update(text);
        Ok(())
    }

    fn fields(&mut self, list: u32) -> Result<()> {
        let mut references = self.heap.numbers(list)?;
        while !references.0.is_empty() {
            self.text(references.next()?)?;
        }
        self.number(u32::MAX);
        Ok(())
    }

    fn document(&mut self, reference: u32) -> Result<()> {
        let [format_version, fields, head, tail] = self.heap.numbers(reference)?.exactly()?;
        self.number(format_version);
        self.fields(fields)?;
        self.text(head)?;
        self.text(tail)
    }

    fn entry(&mut self, reference: u32) -> Result<()> {
        let mut numbers = self.heap.numbers(reference)?;
        let [traits, texts @ .., fields, tree_fields] = numbers.array::<9>()?;
        self.number(traits);
        texts.into_iter().try_for_each(|text| self.text(text))?;
        self.fields(fields)?;
        self.fields(tree_fields)?;
        for _ in 0..self.number(numbers.next()?) {
            let (algorithm, digest) = self.heap.digest(numbers.next()?)?;
            self.hasher.update(&[algorithm as u8]);
            self.hasher.update(digest);
        }
        for _ in 0..self.number(numbers.next()?) {
            let [kind, name, range] = numbers.array()?;
            self.number(kind);
            self.text(name)?;
            self.text(range)?;
        }
        Ok(())
    }
}

//! The chain of hashes through the log, in which each entry's link covers the one before.
//!
//! Links are computed and not stored: whoever can rewrite a log could rewrite stored links too, so
//! only a link that was noted elsewhere proves anything.

use dx_core::{Result, Sha256, Sha256Hasher};
use zerocopy::IntoBytes;

use super::heap::Heap;
use super::lock::Lock;
use crate::layout::DOCUMENT_IDX;

impl Lock {
    /// For each revision from 0, the last link of the chain up to it.
    ///
    /// A link covers all that its revision and the earlier ones say, with their times and reasons.
    /// Later revisions and signatures do not change it. Call [`verify`](Self::verify) first.
    pub fn chain(&self) -> Result<Vec<Sha256>> {
        let (heap, import) = (self.heap(), self.state_at(0)?);
        let mut link = Link::after(b"DXL chain 1\0", &heap);
        link.hasher.update(&[self.header.ecosystem]);
        link.document(import.document)?;
        for entry in import.entries.into_items() {
            link.entry(entry)?;
        }
        let mut last = link.hasher.finish();
        let mut links = vec![last];
        let revisions = self
            .log_records()
            .chunk_by(|_, next| !next.begins_revision());
        for records in revisions {
            for record in records {
                let mut link = Link::after(&last.0, &heap);
                link.hasher.update(record.timestamp.as_bytes());
                link.hasher.update(&[record.op_type, record.flags]);
                link.number(record.package_idx.get());
                link.text(record.reason_offset.get())?;
                match heap.numbers(record.change.get())?.exactly()? {
                    [_, 0] => {}
                    [_, after] if record.package_idx == DOCUMENT_IDX => link.document(after)?,
                    [_, after] => link.entry(after)?,
                }
                last = link.hasher.finish();
            }
            links.push(last);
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

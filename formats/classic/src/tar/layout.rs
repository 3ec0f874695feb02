//! The uncompressed tar of a tree, any range of which can be produced on its own.

use std::borrow::Cow;
use std::ops::Range;

use dx_core::{EntryKind, Item, Result, Tree};

use super::{BLOCK, MAGIC, MAX_NUMBER, PREFIX, padding, pax};

const NAME: Range<usize> = 0..100;
const MODE: Range<usize> = 100..108;
const OWNER: Range<usize> = 108..116;
const GROUP: Range<usize> = 116..124;
const SIZE: Range<usize> = 124..136;
const TIME: Range<usize> = 136..148;
const CHECKSUM: Range<usize> = 148..156;
const TYPE: usize = 156;
const LINK: Range<usize> = 157..257;

pub(super) struct Layout<'a> {
    items: &'a [Item],
    epoch: u64,
    /// Where each item starts, and then where the end marker does.
    starts: Vec<u64>,
}

impl<'a> Layout<'a> {
    pub(super) fn new(tree: &'a Tree, epoch: u64) -> Result<Self> {
        let mut starts = Vec::with_capacity(tree.items().len() + 1);
        let mut end = 0;
        for item in tree.items() {
            starts.push(end);
            let member = Member::of(item)?;
            end += member.headers_len() as u64 + member.size + padding(member.size);
        }
        starts.push(end);
        Ok(Self {
            items: tree.items(),
            epoch: epoch.min(MAX_NUMBER),
            starts,
        })
    }

    pub(super) fn len(&self) -> u64 {
        self.starts[self.items.len()] + 2 * BLOCK as u64
    }

    /// Replaces `out` with the bytes in `range`.
    pub(super) fn fill(&self, range: Range<u64>, out: &mut Vec<u8>) -> Result<()> {
        out.clear();
        out.resize((range.end - range.start) as usize, 0);
        // Of `len` bytes at `start`: how many lie before the range, and where in `out` the rest go.
        let overlap = |start: u64, len: u64| {
            let clamp = |at: u64| (at.clamp(range.start, range.end) - range.start) as usize;
            let before = range.start.saturating_sub(start).min(len);
            (before, clamp(start)..clamp(start + len))
        };
        let first = self.starts.partition_point(|&start| start <= range.start) - 1;
        let members = self.items.iter().zip(&self.starts).skip(first);
        for (item, &start) in members.take_while(|(_, start)| **start < range.end) {
            let member = Member::of(item)?;
            let headers = member.headers(self.epoch);
            let (before, target) = overlap(start, headers.len() as u64);
            out[target.clone()].copy_from_slice(&headers[before as usize..][..target.len()]);
            let (before, target) = overlap(start + headers.len() as u64, member.size);
            item.content().read_at(before, &mut out[target])?;
        }
        Ok(())
    }
}

/// What the headers of one item say.
struct Member<'a> {
    kind: EntryKind,
    path: Cow<'a, str>,
    link: Vec<u8>,
    size: u64,
}

impl<'a> Member<'a> {
    fn of(item: &'a Item) -> Result<Self> {
        let mut member = Self {
            kind: item.kind(),
            path: item.path().as_str().into(),
            link: Vec::new(),
            size: 0,
        };
        match item.kind() {
            EntryKind::File | EntryKind::Executable => member.size = item.content().len(),
            EntryKind::Directory => member.path.to_mut().push('/'),
            EntryKind::Symlink => member.link = item.content().to_vec()?,
        }
        if member.link.contains(&0) {
            return Err(dx_core::Refusal::UnsafePath.because(format!(
                "the target of the symlink {:?} holds a NUL byte",
                member.path
            )));
        }
        Ok(member)
    }

    /// The path as the prefix and name fields of ustar, if it fits them.
    fn split_path(&self) -> Option<(&str, &str)> {
        if self.path.len() <= NAME.len() {
            return Some(("", &self.path));
        }
        self.path
            .match_indices('/')
            .map(|(at, _)| (&self.path[..at], &self.path[at + 1..]))
            .find(|(_, name)| (1..=NAME.len()).contains(&name.len()))
            .filter(|(prefix, _)| prefix.len() <= PREFIX.len())
    }

    /// Pax records for what ustar has no room for.
    fn records(&self) -> Vec<u8> {
        let mut records = Vec::new();
        if self.link.len() > LINK.len() {
            pax::push_record(&mut records, "linkpath", &self.link);
        }
        if self.split_path().is_none() {
            pax::push_record(&mut records, "path", self.path.as_bytes());
        }
        if self.size > MAX_NUMBER {
            pax::push_record(&mut records, "size", self.size.to_string().as_bytes());
        }
        records
    }

    fn headers_len(&self) -> usize {
        match self.records().len() {
            0 => BLOCK,
            len => 2 * BLOCK + len.next_multiple_of(BLOCK),
        }
    }

    fn headers(&self, epoch: u64) -> Vec<u8> {
        let mut headers = Vec::with_capacity(BLOCK);
        let records = self.records();
        if !records.is_empty() {
            let header = Header::new(b'x', 0o644, records.len() as u64, epoch);
            headers.extend(header.with(NAME, b"@PaxHeader").seal());
            headers.extend(records);
            headers.resize(headers.len().next_multiple_of(BLOCK), 0);
        }
        let flag = match self.kind {
            EntryKind::File | EntryKind::Executable => b'0',
            EntryKind::Symlink => b'2',
            EntryKind::Directory => b'5',
        };
        let size = if self.size > MAX_NUMBER { 0 } else { self.size };
        let cut = || ("", &self.path[..self.path.floor_char_boundary(NAME.len())]);
        let (prefix, name) = self.split_path().unwrap_or_else(cut);
        let header = Header::new(flag, self.kind.mode(), size, epoch)
            .with(NAME, name.as_bytes())
            .with(PREFIX, prefix.as_bytes())
            .with(LINK, &self.link);
        headers.extend(header.seal());
        headers
    }
}

/// Filled in here rather than by the tar crate, whose next release must not change our bytes.
struct Header([u8; BLOCK]);

impl Header {
    fn new(flag: u8, mode: u32, size: u64, time: u64) -> Self {
        Self([0; BLOCK])
            .with_octal(MODE, mode.into())
            .with_octal(OWNER, 0)
            .with_octal(GROUP, 0)
            .with_octal(SIZE, size)
            .with_octal(TIME, time)
            .with(TYPE..TYPE + 1, &[flag])
            .with(MAGIC, b"ustar\x0000")
    }

    /// Puts as much of `text` in `field` as fits.
    fn with(mut self, field: Range<usize>, text: &[u8]) -> Self {
        let len = text.len().min(field.len());
        self.0[field][..len].copy_from_slice(&text[..len]);
        self
    }

    fn with_octal(mut self, field: Range<usize>, mut value: u64) -> Self {
        self.0[field.end - 1] = 0;
        for digit in self.0[field.start..field.end - 1].iter_mut().rev() {
            *digit = b'0' + (value % 8) as u8;
            value /= 8;
        }
        self
    }

    fn seal(self) -> [u8; BLOCK] {
        let header = self.with(CHECKSUM, b"        ");
        let sum: u32 = header.0.iter().copied().map(u32::from).sum();
        header
            .with_octal(CHECKSUM.start..CHECKSUM.end - 1, sum.into())
            .0
    }
}

#[cfg(test)]
mod tests {
    use dx_core::EntryPath;

    use super::*;

    #[test]
    fn any_cut_gives_the_same_bytes() {
        let item = |path: &str, kind, len| {
            Item::from_bytes(EntryPath::new(path).unwrap(), kind, vec![b'x'; len])
        };
        let items = vec![
            item("empty", EntryKind::File, 0),
            item("folder", EntryKind::Directory, 0),
            item("link", EntryKind::Symlink, 300),
            item(&"n".repeat(600), EntryKind::Executable, 1500),
        ];
        let tree = Tree::new(items).unwrap();
        let layout = Layout::new(&tree, 1).unwrap();
        let (mut whole, mut piece) = (Vec::new(), Vec::new());
        layout.fill(0..layout.len(), &mut whole).unwrap();
        for step in [1, 100, 512, 1000] {
            for (index, expected) in whole.chunks(step).enumerate() {
                let start = (index * step) as u64;
                let range = start..start + expected.len() as u64;
                layout.fill(range, &mut piece).unwrap();
                assert_eq!(piece, expected, "{step} bytes at {start}");
            }
        }
    }

    #[test]
    fn a_size_past_eight_gibibytes_goes_in_a_pax_record() {
        let member = Member {
            kind: EntryKind::File,
            path: "disk".into(),
            link: Vec::new(),
            size: 1 << 33,
        };
        let headers = member.headers(0);
        assert_eq!(headers.len(), member.headers_len());
        assert!(headers[BLOCK..].starts_with(b"19 size=8589934592\n\0"));
    }
}

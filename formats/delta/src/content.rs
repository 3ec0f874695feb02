//! What a delta is made between: a file as it is, or an archive's listing followed by its files.

use std::ops::Range;

use dx_core::{
    Bytes, Content, Cursor, Entry, EntryGuard, EntryKind, EntryPath, Error, Item, Limits, Refusal,
    Result, Tree,
};
use dx_model::{Model, Region};

use crate::plan::{counted, invalid, push_counted};
use crate::spill::Spill;

/// The most bytes in a span, and in a window.
pub(crate) const MAX_SPAN_SIZE: u32 = 4 << 20;
pub(crate) const MAX_SPANS: usize = 1 << 18;

/// A smaller file is not worth looking into.
const SMALLEST_PROGRAM: usize = 4 << 10;

const KINDS: [EntryKind; 4] = {
    use EntryKind::{Directory, Executable, File, Symlink};
    [File, Executable, Symlink, Directory]
};

/// A run of content that has one model. Spans fill their content.
#[derive(Clone, Copy, Debug)]
pub(crate) struct Span {
    pub start: u32,
    pub len: u32,
    /// Addresses mean something only within one program. It is 0 outside all programs.
    pub program: u32,
    pub address: u32,
    pub model: Model,
}

impl Span {
    pub fn end(&self) -> u32 {
        self.start + self.len
    }

    pub fn range(&self) -> Range<usize> {
        self.start as usize..self.end() as usize
    }

    pub fn address_of(&self, position: u32) -> u32 {
        self.address.wrapping_add(position - self.start)
    }
}

/// The span that holds `position`, if the content reaches that far.
pub(crate) fn span_at(spans: &[Span], position: u32) -> Option<&Span> {
    spans.get(spans.partition_point(|span| span.end() <= position))
}

/// As [`span_at`], for millions of positions: it tries the last answer, and searches a denser list.
pub(crate) struct SpanFinder<'a> {
    spans: &'a [Span],
    ends: Vec<u32>,
    last: usize,
}

impl<'a> SpanFinder<'a> {
    pub fn new(spans: &'a [Span]) -> Self {
        let ends = spans.iter().map(Span::end).collect();
        Self {
            spans,
            ends,
            last: 0,
        }
    }

    pub fn at(&mut self, position: u32) -> Option<&'a Span> {
        let holds = |span: &Span| (span.start..span.end()).contains(&position);
        if !self.spans.get(self.last).is_some_and(holds) {
            self.last = self.ends.partition_point(|end| *end <= position);
        }
        self.spans.get(self.last)
    }
}

pub(crate) fn size_of(spans: &[Span]) -> u32 {
    spans.last().map_or(0, Span::end)
}

/// Content, and where each of its files lies.
pub(crate) struct Flat {
    pub bytes: Bytes,
    files: Vec<Range<usize>>,
}

impl Flat {
    pub fn of_file(bytes: &Bytes) -> Result<Self> {
        check_size(bytes.len() as u64)?;
        Ok(Self {
            bytes: bytes.clone(),
            files: Vec::from_iter(Some(0..bytes.len())),
        })
    }

    pub fn of_tree(tree: &Tree) -> Result<Self> {
        let mut listing = Vec::new();
        Cursor::push_varint(&mut listing, tree.items().len() as u64);
        for Entry { path, kind, size } in tree.items().iter().map(Item::entry) {
            push_counted(&mut listing, path.as_str().as_bytes());
            listing.push(KINDS.iter().take_while(|known| *known != kind).count() as u8);
            Cursor::push_varint(&mut listing, *size);
        }
        check_size(listing.len() as u64 + tree.total_size())?;
        let (mut spill, mut files, mut end) = (Spill::new(), Vec::new(), listing.len());
        spill.append(&listing)?;
        for item in tree.items() {
            let content = item.content().bytes()?;
            spill.append(&content)?;
            files.push(end..end + content.len());
            end += content.len();
        }
        let bytes = spill.into_bytes()?;
        Ok(Self { bytes, files })
    }

    /// The sections of each program, and plain spans between the programs.
    pub fn spans(&self) -> Result<Vec<Span>> {
        let (mut spans, mut program) = (Vec::new(), 0);
        let append = |spans: &mut Vec<Span>, region: Region, program| {
            for piece in region.pieces(MAX_SPAN_SIZE.into()) {
                spans.push(Span {
                    start: size_of(spans),
                    len: piece.len as u32,
                    program,
                    address: piece.address,
                    model: piece.model,
                });
            }
        };
        let fill_to = |spans: &mut Vec<Span>, end: usize| {
            let filled = u64::from(size_of(spans));
            append(spans, Region::plain(filled, end as u64 - filled), 0);
        };
        for file in self.files.iter().filter(|it| it.len() >= SMALLEST_PROGRAM) {
            let content = Content::part_of(&self.bytes, file.clone());
            let regions = dx_model::regions(&content.expect("the file was put there"))?;
            if !regions.is_empty() && spans.len() + regions.len() < MAX_SPANS / 2 {
                fill_to(&mut spans, file.start);
                program += 1;
                (regions.into_iter()).for_each(|region| append(&mut spans, region, program));
            }
        }
        fill_to(&mut spans, self.bytes.len());
        Ok(spans)
    }
}

fn check_size(size: u64) -> Result<()> {
    if size <= u32::MAX.into() {
        return Ok(());
    }
    Err(Error::unusable("a delta covers less than 4 GiB of content")
        .with_hint("ship the whole artifact, or split it"))
}

/// The tree that [`Flat::of_tree`] made `content` from.
pub(crate) fn tree_of(content: &Bytes, limits: &Limits) -> Result<Tree> {
    let mut cursor = Cursor::new(content, "the listing", Refusal::SchemaInvalid);
    let (count, mut entries) = (cursor.varint()?, Vec::new());
    limits.check_entries(count)?;
    for _ in 0..count {
        limits.check_table("the listing", (content.len() - cursor.rest().len()) as u64)?;
        let path = EntryPath::from_bytes(counted(&mut cursor)?)?;
        let kind = KINDS.get(usize::from(cursor.u8()?));
        let kind = *kind.ok_or_else(|| invalid("lists an entry of no known kind"))?;
        let size = cursor.varint()?;
        entries.push(Entry { path, kind, size });
    }
    EntryGuard::new(limits, u64::MAX).check_listing(&entries)?;
    let mut items = Vec::with_capacity(entries.len());
    for Entry { path, kind, size } in entries {
        let start = content.len() - cursor.rest().len();
        let part = Content::part_of(content, start..start + cursor.take(size)?.len());
        items.push(Item::new(path, kind, part.expect("the cursor had it")));
    }
    cursor.finish()?;
    Tree::new(items)
}

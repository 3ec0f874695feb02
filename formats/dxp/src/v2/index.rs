//! The index: entries in the order of their paths, in pages, behind a guide to the pages.

use dx_core::{Cursor, Entry, EntryPath, Error, Refusal, Result};

use super::blocks::{Access, Blocks};
use super::description::counted;
use crate::Dxp;
use crate::entry::{check_limits, flags_of, kind_of};

const ROWS_PER_PAGE: usize = 128;
/// A path at its limit, and the numbers around it.
const MAX_ROW_SIZE: usize = Dxp::MAX_PATH_LEN + 32;

/// Where an entry's content starts. It is all zeros for an entry without any.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, PartialOrd, Ord)]
pub(super) struct Place {
    /// Counted from the first block after the index.
    pub block: usize,
    /// Within the decoded block.
    pub start: usize,
}

/// All that the index says of one entry.
#[derive(Clone, Debug)]
pub(super) struct Row {
    pub entry: Entry,
    pub place: Place,
}

impl Row {
    /// Where the content ends, counted from the start of its first block.
    pub fn end(&self) -> usize {
        self.place.start + self.entry.size as usize
    }

    pub fn misplaced(&self, fault: &str) -> Error {
        Refusal::InvalidOffsets.because(format!("{:?} {fault}", self.entry.path.as_str()))
    }
}

fn page_count(access: &Access) -> Result<usize> {
    Ok(access.facts()?.file_count().div_ceil(ROWS_PER_PAGE))
}

/// The number of the first block with content in it.
pub(super) fn first_data_block(access: &Access) -> Result<usize> {
    Ok(access.guide_block() + 1 + page_count(access)?)
}

/// The guide and then the pages, for entries that are sorted and within the limits.
pub(super) fn encode(rows: &[(&Entry, Place)]) -> Vec<Vec<u8>> {
    let (mut blocks, mut in_guide) = (vec![Vec::new()], "");
    for rows in rows.chunks(ROWS_PER_PAGE) {
        push_path(&mut blocks[0], &mut in_guide, rows[0].0);
        let (mut page, mut previous) = (Vec::new(), "");
        for &(entry, place) in rows {
            push_path(&mut page, &mut previous, entry);
            page.push(flags_of(entry.kind));
            Cursor::push_varint(&mut page, entry.size);
            if entry.size > 0 {
                Cursor::push_varint(&mut page, place.block as u64);
                Cursor::push_varint(&mut page, place.start as u64);
            }
        }
        blocks.push(page);
    }
    blocks
}

/// A path is stored as the length that it shares with the one before it, and the rest.
fn push_path<'a>(out: &mut Vec<u8>, previous: &mut &'a str, entry: &'a Entry) {
    let path = entry.path.as_str();
    let pairs = path.bytes().zip(previous.bytes());
    let shared = pairs.take_while(|(new, old)| new == old).count();
    Cursor::push_varint(out, shared as u64);
    Cursor::push_varint(out, (path.len() - shared) as u64);
    out.extend(&path.as_bytes()[shared..]);
    *previous = path;
}

/// Reads the guide or a page from its start.
struct Reader<'a> {
    cursor: Cursor<'a>,
    path: Vec<u8>,
}

/// What follows a path in a page.
struct Fields {
    flags: u8,
    size: u64,
    place: Place,
}

impl<'a> Reader<'a> {
    fn new(content: &'a [u8]) -> Self {
        Self {
            cursor: Cursor::new(content, "the index", Refusal::SchemaInvalid),
            path: Vec::new(),
        }
    }

    fn next_path(&mut self) -> Result<&[u8]> {
        let (shared, rest) = (self.cursor.varint()?, counted(&mut self.cursor)?);
        if shared > self.path.len() as u64 {
            return Err(invalid("takes more of a path than there is"));
        }
        if shared as usize + rest.len() > Dxp::MAX_PATH_LEN {
            return Err(Refusal::LimitExceeded
                .because(format!("a path is longer than {} bytes", Dxp::MAX_PATH_LEN)));
        }
        self.path.truncate(shared as usize);
        self.path.extend_from_slice(rest);
        Ok(&self.path)
    }

    fn fields(&mut self) -> Result<Fields> {
        let (flags, size) = (self.cursor.u8()?, self.cursor.varint()?);
        // Anything this large is out of bounds, and now cannot overflow on its way to that verdict.
        let mut number = || self.cursor.varint().map(|it| it.min(1 << 30) as usize);
        let (block, start) = if size > 0 {
            (number()?, number()?)
        } else {
            (0, 0)
        };
        let place = Place { block, start };
        Ok(Fields { flags, size, place })
    }

    fn row(&self, Fields { flags, size, place }: Fields) -> Result<Row> {
        let (path, kind) = (EntryPath::from_bytes(&self.path)?, kind_of(flags)?);
        let entry = Entry { path, kind, size };
        check_limits(&entry)?;
        Ok(Row { entry, place })
    }
}

/// Looks `path` up, reading the guide and one page.
pub(super) fn find<'a>(blocks: &mut impl Blocks<'a>, path: &str) -> Result<Option<Row>> {
    let (guide_block, pages) = (blocks.access().guide_block(), page_count(blocks.access())?);
    let guide = blocks.content(guide_block, pages * MAX_ROW_SIZE)?;
    let (mut guide, mut passed) = (Reader::new(&guide), 0);
    while passed < pages && guide.next_path()? <= path.as_bytes() {
        passed += 1;
    }
    if passed == 0 {
        return Ok(None);
    }
    let page = blocks.content(guide_block + passed, ROWS_PER_PAGE * MAX_ROW_SIZE)?;
    let mut page = Reader::new(&page);
    while !page.cursor.is_empty() {
        let (is_found, fields) = (page.next_path()? == path.as_bytes(), page.fields()?);
        if is_found {
            return page.row(fields).map(Some);
        }
    }
    Ok(None)
}

/// Gives `each` every row, having checked that the guide leads to its page.
pub(super) fn for_each_row<'a>(
    blocks: &mut impl Blocks<'a>,
    mut each: impl FnMut(Row) -> Result<()>,
) -> Result<()> {
    let (guide_block, pages) = (blocks.access().guide_block(), page_count(blocks.access())?);
    let guide = blocks.content(guide_block, pages * MAX_ROW_SIZE)?;
    let (mut guide, count) = (Reader::new(&guide), blocks.access().facts()?.file_count());
    for number in 0..pages {
        let page = blocks.content(guide_block + 1 + number, ROWS_PER_PAGE * MAX_ROW_SIZE)?;
        let mut page = Reader::new(&page);
        for position in 0..ROWS_PER_PAGE.min(count - number * ROWS_PER_PAGE) {
            let path = page.next_path()?;
            if position == 0 && path != guide.next_path()? {
                return Err(invalid("has a page that no lookup would find"));
            }
            let fields = page.fields()?;
            each(page.row(fields)?)?;
        }
        page.cursor.finish()?;
    }
    guide.cursor.finish()
}

fn invalid(fault: &str) -> Error {
    Refusal::SchemaInvalid.because(format!("the index {fault}"))
}

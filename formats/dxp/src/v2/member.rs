//! Reading one file, through its own blocks and their path to the root.

use std::borrow::Cow;
use std::fs::File;
use std::io::Write;

use dx_core::{Entry, Result};

use super::blocks::{Access, Blocks, Fetcher};
use super::header::Header;
use super::index::{self, Row};
use super::table;

/// A larger file is quicker to map than to copy.
const MAX_COPIED: u64 = 128 << 10;

#[derive(Clone)]
pub(crate) struct Member<'a> {
    pub(super) access: &'a Access,
    pub(super) file: &'a [u8],
    pub(super) row: Row,
}

impl<'a> Member<'a> {
    pub fn entry(&self) -> &Entry {
        &self.row.entry
    }

    pub fn content(&self) -> Result<Cow<'a, [u8]>> {
        content(&mut Fetcher::new(self.access, self.file), &self.row)
    }

    pub fn write_to(&self, out: &mut dyn Write) -> Result<()> {
        let mut blocks = Fetcher::new(self.access, self.file);
        for_each_piece(&mut blocks, &self.row, |piece| Ok(out.write_all(&piece)?))
    }
}

fn content<'a>(blocks: &mut impl Blocks<'a>, row: &Row) -> Result<Cow<'a, [u8]>> {
    let mut whole = Cow::Borrowed(&[][..]);
    for_each_piece(blocks, row, |piece| {
        if whole.is_empty() {
            whole = piece;
        } else {
            whole.to_mut().extend_from_slice(&piece);
        }
        Ok(())
    })?;
    Ok(whole)
}

fn for_each_piece<'a>(
    blocks: &mut impl Blocks<'a>,
    row: &Row,
    mut each: impl FnMut(Cow<'a, [u8]>) -> Result<()>,
) -> Result<()> {
    let first = index::first_data_block(blocks.access())?;
    let extent = table::extent(row, first, |block| Ok(blocks.record(block)?.size()))?;
    for number in extent {
        let record = blocks.record(number)?;
        let part = row.place.start..row.end().min(record.size());
        each(match blocks.decode(number, &record, Vec::new())? {
            whole if whole.len() == part.len() => whole,
            Cow::Borrowed(block) => block[part].into(),
            Cow::Owned(block) => block[part].to_vec().into(),
        })?;
    }
    Ok(())
}

/// Gives up on anything but a small, sound file, and leaves it to the map to say why.
pub(crate) fn copy_small(file: &File, len: u64, path: &str) -> Option<Vec<u8>> {
    let access = Access::new(Header::of_file(file, len).ok()?);
    let mut blocks = Fetcher::new(&access, file);
    let row = index::find(&mut blocks, path).ok()??;
    let content = (row.entry.size <= MAX_COPIED).then(|| content(&mut blocks, &row))?;
    content.ok().map(Cow::into_owned)
}

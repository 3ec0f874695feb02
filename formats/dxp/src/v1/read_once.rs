//! One file out of a package that is not kept open.

use std::fs::File;

use crate::read_at::ReadAt;
use crate::v1::block::{HEAD_SIZE, Head};
use crate::v1::header::Header;
use crate::v1::{Member, index};

/// A larger block is quicker to map than to copy.
const MAX_COPIED: u64 = 128 << 10;

/// Gives up on anything but a sound file in a small block, and leaves it to the map to say why.
pub(crate) fn copy_small(file: &File, len: u64, path: &str) -> Option<Vec<u8>> {
    let header = Header::of_file(file, len).ok()?;
    let mut row = index::find(&header, file, path).ok()??;
    let offset = header.data_offset.get().checked_add(row.place.offset)?;
    let head = Head::parse(file.value_at(offset).ok()?, row.place.compressed_size).ok()?;
    let block_len = HEAD_SIZE as u64 + head.body_size(row.place.compressed_size);
    if block_len.max(row.entry.size) > MAX_COPIED || offset + block_len > header.data_end() {
        return None;
    }
    let mut block = vec![0; block_len as usize];
    file.fill(offset, &mut block).ok()?;
    row.place.offset = 0;
    Some(Member::new(&block, row).content().ok()?.into_owned())
}

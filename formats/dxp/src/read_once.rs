//! One file out of a package that is not kept open.

use std::fs::{File, Metadata};
use std::path::Path;

use dx_core::{IoContext, Result};

use crate::block::{HEAD_SIZE, Head};
use crate::header::Header;
use crate::read_at::ReadAt;
use crate::{Member, Package, index};

/// A larger block is quicker to map than to copy.
const MAX_COPIED: u64 = 128 << 10;

/// The content at `path` in the package at `package`, or `None` if there is no such entry.
///
/// It checks what [`Package::get`] and [`Member::content`] do. For one small file it is several
/// times as quick, because mapping a file and unmapping it cost more than the few reads it takes.
///
/// ```no_run
/// let record = dx_dxp::read("app.dxp", ".dx/build.json")?;
/// # Ok::<(), dx_core::Error>(())
/// ```
pub fn read(package: impl AsRef<Path>, path: &str) -> Result<Option<Vec<u8>>> {
    let package = package.as_ref();
    let file = File::open(package).cannot("open", package)?;
    if let Some(content) = copy_small(&file, path) {
        return Ok(Some(content));
    }
    let package = Package::of_file(file, package)?;
    let content = |member: Member| Ok(member.content()?.into_owned());
    package.get(path)?.map(content).transpose()
}

/// Gives up on anything but a sound file in a small block, and leaves it to [`Package`] to say why.
fn copy_small(file: &File, path: &str) -> Option<Vec<u8>> {
    let metadata = file.metadata().ok().filter(Metadata::is_file)?;
    let header = Header::of_file(file, metadata.len()).ok()?;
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

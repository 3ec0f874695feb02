//! Version 1: a hash index in front of the data, and one signature over all of it.

mod block;
mod header;
mod index;
mod package;
mod read_once;
mod signature;
mod stream;
mod table;
mod unpack;
mod write;

use dx_core::{Metadata, Result};

use self::header::Header;
pub(crate) use self::package::{Member, Package};
pub(crate) use self::read_once::copy_small;
pub(crate) use self::signature::sign;
pub(crate) use self::stream::stream;
pub(crate) use self::write::write;

/// Reads the metadata and the dependencies from `front`, the file up to its data.
fn describe(header: &Header, front: &[u8]) -> Result<Metadata> {
    let sections = &front[header::SIZE..header.index_offset.get() as usize];
    let (own, dependencies) = sections.split_at(header.metadata_size.get() as usize);
    crate::metadata::decode(
        (own, dependencies, header.deps_count.get()),
        [header.name_hash.get(), header.version_num.get()],
    )
}

//! Writing a package: the data first, behind room for the tables that will describe it.

mod data;
mod encoder;
mod plan;

use std::io::SeekFrom;

use dx_core::{Entry, Item, Metadata, Output, Result, Tree, WriteOptions};
use xxhash_rust::{xxh3::Xxh3Default, xxh64::xxh64};
use zerocopy::IntoBytes;

use crate::entry::check_entries;
use crate::metadata;
use crate::v1::header::{self, Header};
use crate::v1::index;

const READ_BACK_SIZE: usize = 256 << 10;

pub(crate) fn write(
    tree: &Tree,
    metadata: &Metadata,
    options: &WriteOptions,
    out: &mut dyn Output,
) -> Result<()> {
    let entries: Vec<&Entry> = tree.items().iter().map(Item::entry).collect();
    check_entries(&entries)?;
    let (mut tables, dependencies, deps_count) = metadata::sections(metadata)?;
    let metadata_size = tables.len();
    tables.extend(dependencies);

    let (index_size, names_size) = index::section_sizes(&entries);
    let index_offset = (header::SIZE + tables.len()) as u64;
    let names_offset = index_offset + index_size as u64;
    let data_offset = names_offset + names_size as u64;
    out.seek(SeekFrom::Start(data_offset))?;
    let (places, data_size) = data::write(tree, options, out)?;
    index::encode(&entries, &places, &mut tables);
    out.seek(SeekFrom::Start(header::SIZE as u64))?;
    out.write_all(&tables)?;

    let mut header = Header::new(places.iter().any(|place| place.compressed_size != 0));
    [header.name_hash, header.version_num] = metadata::header_fields(metadata).map(Into::into);
    header.total_size.set(data_offset + data_size);
    header.index_offset.set(index_offset);
    header.file_count.set(entries.len() as u32);
    header.metadata_offset.set(header::SIZE as u64);
    header.metadata_size.set(metadata_size as u32);
    header
        .deps_offset
        .set((header::SIZE + metadata_size) as u64);
    header.deps_count.set(deps_count);
    header
        .content_hash
        .set(content_hash(&tables, data_size, out)?);
    header.timestamp.set(options.epoch);
    header.names_offset.set(names_offset);
    header.data_offset.set(data_offset);
    header.tables_hash.set(xxh64(&tables, 0));
    // The magic comes last, so that nothing takes an unfinished file for a package.
    out.rewind()?;
    out.write_all(header.seal().as_bytes())?;
    out.seek(SeekFrom::End(0))?;
    Ok(())
}

/// The hash starts with the tables, which are known last, so the data has to be read back.
fn content_hash(tables: &[u8], data_size: u64, out: &mut dyn Output) -> Result<u128> {
    let mut hasher = Xxh3Default::new();
    hasher.update(tables);
    let mut buffer = vec![0; READ_BACK_SIZE];
    for start in (0..data_size).step_by(READ_BACK_SIZE) {
        let piece = &mut buffer[..(data_size - start).min(READ_BACK_SIZE as u64) as usize];
        out.read_exact(piece)?;
        hasher.update(piece);
    }
    Ok(hasher.digest128())
}

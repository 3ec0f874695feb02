//! Version 2: everything is a block, a tree of hashes covers the blocks, and the signature covers
//! the header with the tree's root.

mod assembler;
mod blocks;
mod body;
mod description;
mod encryption;
mod header;
mod index;
mod member;
mod package;
mod stream;
mod table;
mod tree;
mod unpack;
mod write;

use dx_core::keys::SigningKey;
use dx_core::{Output, Result};
use zerocopy::IntoBytes;

pub use self::assembler::encrypt;
pub use self::encryption::MAX_RECIPIENTS;
use self::header::Header;
pub(crate) use self::header::START;
pub(crate) use self::member::{Member, copy_small};
pub(crate) use self::package::Package;
pub(crate) use self::stream::stream;
pub(crate) use self::write::write;
use crate::trailer::Trailer;

pub(crate) fn recognizes(head: &[u8]) -> bool {
    head.starts_with(&START)
}

pub(crate) fn sign(file: &[u8], key: &SigningKey, out: &mut dyn Output) -> Result<()> {
    let header = Header::of_file(file, file.len() as u64)?;
    let signed = header.with_signature(true);
    out.write_all(signed.as_bytes())?;
    out.write_all(header.body_of(file))?;
    Ok(out.write_all(Trailer::new(key, signed.as_bytes()).as_bytes())?)
}

/// The header with the tree, each block, and any signature.
pub(crate) fn pieces(file: &[u8]) -> Result<Vec<&[u8]>> {
    let header = Header::of_file(file, file.len() as u64)?;
    let mut pieces = vec![&file[..header.blocks_offset.get() as usize]];
    for record in tree::records_of_file(&header, file)? {
        pieces.push(&file[record.offset.get() as usize..][..record.stored_size()]);
    }
    pieces.push(&file[header.data_end() as usize..]);
    pieces.retain(|piece| !piece.is_empty());
    Ok(pieces)
}

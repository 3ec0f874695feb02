//! The block that holds the metadata, the dependencies, and any later additions.

use dx_core::{Cursor, Metadata, Refusal, Result};

use super::blocks::Blocks;
use crate::metadata::{self, MAX_DESCRIPTION_SIZE};

/// The sections at their limit, and the numbers between them.
const MAX_SIZE: usize = MAX_DESCRIPTION_SIZE as usize + 16;

pub(super) struct Description {
    pub metadata: Metadata,
    /// Whether tagged fields follow, all of which this version passes over.
    pub has_extensions: bool,
}

pub(super) fn encode(metadata: &Metadata) -> Result<Vec<u8>> {
    let (own, dependencies, count) = metadata::sections(metadata)?;
    let mut out = count.to_le_bytes().to_vec();
    for section in [own, dependencies] {
        Cursor::push_varint(&mut out, section.len() as u64);
        out.extend(section);
    }
    Ok(out)
}

pub(super) fn read<'a>(blocks: &mut impl Blocks<'a>) -> Result<Description> {
    let facts = blocks.access().facts()?;
    let content = blocks.content(blocks.access().description_block(), MAX_SIZE)?;
    let mut cursor = Cursor::new(&content, "the description", Refusal::SchemaInvalid);
    let count = cursor.u16()?;
    let sections = (counted(&mut cursor)?, counted(&mut cursor)?, count);
    let metadata = metadata::decode(sections, [facts.name_hash.get(), facts.version_num.get()])?;
    let has_extensions = !cursor.is_empty();
    while !cursor.is_empty() {
        let (_tag, _value) = (cursor.varint()?, counted(&mut cursor)?);
    }
    Ok(Description {
        metadata,
        has_extensions,
    })
}

/// A length, and that many bytes.
pub(super) fn counted<'a>(cursor: &mut Cursor<'a>) -> Result<&'a [u8]> {
    let len = cursor.varint()?;
    cursor.take(len)
}

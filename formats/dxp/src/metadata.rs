//! The metadata section, and the counts and strings that it shares with the dependencies.

use dx_core::{Cursor, Metadata, Refusal, Result};
use xxhash_rust::xxh64::xxh64;

use crate::header::{self, Header};
use crate::{dependencies, version};

/// The licence byte is the position here plus one, or 0 for any other text.
const LICENSES: [&str; 10] = [
    "MIT",
    "Apache-2.0",
    "MIT OR Apache-2.0",
    "BSD-2-Clause",
    "BSD-3-Clause",
    "ISC",
    "MPL-2.0",
    "GPL-2.0-only",
    "GPL-3.0-only",
    "Unlicense",
];

/// The width of a count or length. All ones means that the real value follows in four bytes.
#[derive(Clone, Copy)]
enum Width {
    Byte = 1,
    Word = 2,
}

impl Width {
    fn escape(self) -> usize {
        (1 << (8 * self as usize)) - 1
    }

    fn push(self, out: &mut Vec<u8>, value: usize) {
        out.extend(&value.min(self.escape()).to_le_bytes()[..self as usize]);
        if value >= self.escape() {
            // The writer refuses a section this long before any of it is used.
            out.extend(u32::try_from(value).unwrap_or(u32::MAX).to_le_bytes());
        }
    }

    fn take(self, cursor: &mut Cursor) -> Result<u64> {
        let short = match self {
            Self::Byte => cursor.u8()?.into(),
            Self::Word => cursor.u16()?,
        };
        if usize::from(short) == self.escape() {
            cursor.u32().map(u64::from)
        } else {
            Ok(short.into())
        }
    }
}

pub(crate) fn push_string(out: &mut Vec<u8>, text: &str) {
    Width::Word.push(out, text.len());
    out.extend(text.as_bytes());
}

pub(crate) fn take_string(cursor: &mut Cursor) -> Result<String> {
    let len = Width::Word.take(cursor)?;
    cursor.str(len).map(str::to_owned)
}

fn push_pairs(out: &mut Vec<u8>, pairs: &[(String, String)]) {
    for (key, value) in pairs {
        push_string(out, key);
        push_string(out, value);
    }
}

fn take_pair(cursor: &mut Cursor) -> Result<(String, String)> {
    Ok((take_string(cursor)?, take_string(cursor)?))
}

/// The metadata section, which leaves out the dependencies.
pub(crate) fn encode(metadata: &Metadata) -> Vec<u8> {
    let mut out = Vec::new();
    for text in [&metadata.name, &metadata.version, &metadata.description] {
        push_string(&mut out, text);
    }
    Width::Byte.push(&mut out, metadata.authors.len());
    for author in &metadata.authors {
        push_string(&mut out, author);
    }
    let license = LICENSES.iter().position(|name| *name == metadata.license);
    out.push(license.map_or(0, |at| at as u8 + 1));
    Width::Byte.push(&mut out, metadata.scripts.len());
    push_pairs(&mut out, &metadata.scripts);
    let mut exports = Vec::new();
    push_pairs(&mut exports, &metadata.exports);
    Width::Word.push(&mut out, exports.len());
    out.extend(exports);
    push_string(&mut out, &metadata.license);
    out
}

/// Reads the metadata and the dependencies from `front`, the file up to its data.
pub(crate) fn decode(header: &Header, front: &[u8]) -> Result<Metadata> {
    let sections = &front[header::SIZE..header.index_offset.get() as usize];
    let (section, dependencies) = sections.split_at(header.metadata_size.get() as usize);
    let mut cursor = Cursor::new(section, "the metadata", Refusal::SchemaInvalid);
    let mut metadata = Metadata {
        name: take_string(&mut cursor)?,
        version: take_string(&mut cursor)?,
        description: take_string(&mut cursor)?,
        ..Metadata::default()
    };
    for _ in 0..Width::Byte.take(&mut cursor)? {
        metadata.authors.push(take_string(&mut cursor)?);
    }
    let _license_hint = cursor.u8()?;
    for _ in 0..Width::Byte.take(&mut cursor)? {
        metadata.scripts.push(take_pair(&mut cursor)?);
    }
    let exports_len = Width::Word.take(&mut cursor)?;
    let exports = cursor.take(exports_len)?;
    let mut exports = Cursor::new(exports, "the exports map", Refusal::SchemaInvalid);
    while !exports.is_empty() {
        metadata.exports.push(take_pair(&mut exports)?);
    }
    metadata.license = take_string(&mut cursor)?;
    cursor.finish()?;

    if header.name_hash != xxh64(metadata.name.as_bytes(), 0)
        || header.version_num != version::pack(&metadata.version)
    {
        return Err(Refusal::InvalidHeader
            .because("the header and the metadata name different packages or versions"));
    }
    metadata.dependencies = dependencies::decode(dependencies, header.deps_count.get())?;
    Ok(metadata)
}

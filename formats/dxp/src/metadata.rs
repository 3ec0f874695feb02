//! The metadata section, and the counts and strings that it shares with the dependencies.

use dx_core::{Cursor, Metadata, Refusal, Result};
use xxhash_rust::xxh64::xxh64;

use crate::{dependencies, version};

/// The most that the metadata and the dependencies may take together.
pub(crate) const MAX_DESCRIPTION_SIZE: u64 = 4 << 20;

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

/// The metadata section, the dependency section and the number of dependencies.
pub(crate) fn sections(metadata: &Metadata) -> Result<(Vec<u8>, Vec<u8>, u16)> {
    let (own, needed) = (
        encode(metadata),
        dependencies::encode(&metadata.dependencies),
    );
    let count = u16::try_from(metadata.dependencies.len())
        .ok()
        .filter(|_| (own.len() + needed.len()) as u64 <= MAX_DESCRIPTION_SIZE)
        .ok_or_else(|| {
            Refusal::LimitExceeded.because(format!(
                "DXP holds at most {} dependencies and {MAX_DESCRIPTION_SIZE} bytes of metadata",
                u16::MAX
            ))
        })?;
    Ok((own, needed, count))
}

fn encode(metadata: &Metadata) -> Vec<u8> {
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

/// The header's `name_hash` and `version_num`.
pub(crate) fn header_fields(metadata: &Metadata) -> [u64; 2] {
    [
        xxh64(metadata.name.as_bytes(), 0),
        version::pack(&metadata.version),
    ]
}

/// Reads what [`sections`] gave, for a header with these [`header_fields`].
pub(crate) fn decode(
    (section, dependencies, count): (&[u8], &[u8], u16),
    fields: [u64; 2],
) -> Result<Metadata> {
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

    if fields != header_fields(&metadata) {
        return Err(Refusal::InvalidHeader
            .because("the header and the metadata name different packages or versions"));
    }
    metadata.dependencies = dependencies::decode(dependencies, count)?;
    Ok(metadata)
}

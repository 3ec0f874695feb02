//! Text files as people really save them.

use std::borrow::Cow;
use std::path::Path;

use crate::error::one_line;
use crate::{IoContext, Refusal, Result};

/// Decodes UTF-8, UTF-16 or UTF-32, dropping a byte-order mark and turning CRLF or CR into LF.
///
/// Without a mark, the wide encodings are told by the zero bytes of an ASCII first character.
pub fn decode(bytes: &[u8]) -> Result<Cow<'_, str>> {
    let text = match bytes {
        [0xff, 0xfe, 0, 0, ..] | [1..=0x7f, 0, 0, 0, ..] => {
            utf32(bytes, u32::from_le_bytes).map(Cow::Owned)
        }
        [0, 0, 0xfe, 0xff, ..] | [0, 0, 0, 1..=0x7f, ..] => {
            utf32(bytes, u32::from_be_bytes).map(Cow::Owned)
        }
        [0xff, 0xfe, ..] | [1..=0x7f, 0, ..] => utf16(bytes, u16::from_le_bytes).map(Cow::Owned),
        [0xfe, 0xff, ..] | [0, 1..=0x7f, ..] => utf16(bytes, u16::from_be_bytes).map(Cow::Owned),
        _ => str::from_utf8(bytes).ok().map(Cow::Borrowed),
    };
    let text = text.ok_or_else(|| {
        Refusal::SchemaInvalid
            .because("the text is neither UTF-8 nor UTF-16")
            .with_hint("save the file as UTF-8")
    })?;
    const MARK: char = '\u{feff}';
    if !text.starts_with(MARK) && !text.contains('\r') {
        return Ok(text);
    }
    Ok(text
        .trim_start_matches(MARK)
        .replace("\r\n", "\n")
        .replace('\r', "\n")
        .into())
}

/// Reads the file at `path` through [`decode`].
pub fn read(path: &Path) -> Result<String> {
    let bytes = std::fs::read(path).cannot("read", path)?;
    decode(&bytes)
        .map(Cow::into_owned)
        .map_err(|error| error.context(format_args!("`{}`", one_line(path))))
}

fn utf16(bytes: &[u8], unit: fn([u8; 2]) -> u16) -> Option<String> {
    let (units, []) = bytes.as_chunks() else {
        return None;
    };
    char::decode_utf16(units.iter().copied().map(unit))
        .map(Result::ok)
        .collect()
}

fn utf32(bytes: &[u8], unit: fn([u8; 4]) -> u32) -> Option<String> {
    let (units, []) = bytes.as_chunks() else {
        return None;
    };
    units
        .iter()
        .copied()
        .map(unit)
        .map(char::from_u32)
        .collect()
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn every_common_encoding_reads_alike() {
        for text in ["a é\n", "\u{feff}a é\r\n"] {
            let little: Vec<u8> = text.encode_utf16().flat_map(u16::to_le_bytes).collect();
            let big: Vec<u8> = text.encode_utf16().flat_map(u16::to_be_bytes).collect();
            for bytes in [text.as_bytes(), &little, &big] {
                assert_eq!(decode(bytes).unwrap(), "a é\n");
            }
        }
        assert!(decode(b"a \xe9\n").is_err());
    }
}

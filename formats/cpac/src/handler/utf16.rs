//! Lets the handlers read UTF-16, by way of UTF-8.

use std::borrow::Cow;

use dx_core::{Cursor, Result};

use crate::transform::malformed;
use crate::transform::wire::{Fields, Output, Writer};

#[derive(Clone, Copy, PartialEq)]
pub(super) enum Encoding {
    /// Any encoding that keeps ASCII as it is. It need not be valid.
    Bytes = 0,
    Utf16Le = 1,
    Utf16Be = 2,
}

impl Encoding {
    /// The input as text without zero bytes, or `None` if it is binary. Unless `lossy`, broken
    /// UTF-16 counts as binary, since it could not be restored.
    pub fn narrow(input: &[u8], lossy: bool) -> Option<(Encoding, Cow<'_, [u8]>)> {
        if memchr::memchr(0, input).is_none() {
            return Some((Encoding::Bytes, Cow::Borrowed(input)));
        }
        let (units, odd_byte) = input.as_chunks::<2>();
        let zeros = |side: usize| units.iter().filter(|unit| unit[side] == 0).count();
        let (encoding, high) = if zeros(1) >= zeros(0) {
            (Encoding::Utf16Le, 1)
        } else {
            (Encoding::Utf16Be, 0)
        };
        if zeros(high) * 3 < units.len() || !(lossy || odd_byte.is_empty()) {
            return None;
        }
        let units = units
            .iter()
            .map(|unit| u16::from_be_bytes([unit[high], unit[1 - high]]));
        let characters = char::decode_utf16(units).map(|character| match character {
            Ok('\0') => None,
            Ok(character) => Some(character),
            Err(_) => lossy.then_some(char::REPLACEMENT_CHARACTER),
        });
        Some((
            encoding,
            Cow::Owned(characters.collect::<Option<String>>()?.into_bytes()),
        ))
    }

    pub fn write(self, narrow_len: usize, out: &mut Writer) {
        out.byte(self as u8);
        if self != Encoding::Bytes {
            out.size(narrow_len);
        }
    }

    /// Reads what `write` wrote, and puts the text from `read_text` back in its encoding.
    pub fn restore(
        input: &mut Cursor,
        output: &mut Output,
        read_text: fn(&mut Cursor, &mut Output) -> Result<()>,
    ) -> Result<()> {
        let unit_bytes = match input.u8()? {
            0 => return read_text(input, output),
            1 => u16::to_le_bytes,
            2 => u16::to_be_bytes,
            _ => return Err(malformed("the text encoding is unknown")),
        };
        let text = Output::filled(input.size(output.room() / 2 * 3)?, |text| {
            read_text(input, text)
        })?;
        let text = str::from_utf8(&text).map_err(|_| malformed("UTF-16 text is not valid"))?;
        text.encode_utf16()
            .try_for_each(|unit| output.push(&unit_bytes(unit)))
    }
}

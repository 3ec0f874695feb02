//! Turns UTF-16, and lines that end in a bare carriage return, into text that the parsers read.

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
    /// As `Bytes`, with carriage returns and line feeds exchanged.
    CarriageReturns = 3,
}

impl Encoding {
    /// The input as text without zero bytes, or `None` if it is binary. Unless `lossy`, broken
    /// UTF-16 counts as binary, since it could not be restored.
    pub fn narrow(input: &[u8], lossy: bool) -> Option<(Encoding, Cow<'_, [u8]>)> {
        if memchr::memchr(0, input).is_none() {
            let count = |byte| memchr::memchr_iter(byte, input).count();
            return Some(if count(b'\r') > 2 * count(b'\n') + 1 {
                (
                    Encoding::CarriageReturns,
                    Cow::Owned(exchange_line_ends(input)),
                )
            } else {
                (Encoding::Bytes, Cow::Borrowed(input))
            });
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
        if matches!(self, Encoding::Utf16Le | Encoding::Utf16Be) {
            out.size(narrow_len);
        }
    }

    /// Reads what `write` wrote, and puts the text from `read_text` back in its encoding.
    pub fn restore(
        input: &mut Cursor,
        output: &mut Output,
        read_text: impl Fn(&mut Cursor, &mut Output) -> Result<()>,
    ) -> Result<()> {
        let unit_bytes = match input.u8()? {
            0 => return read_text(input, output),
            1 => u16::to_le_bytes,
            2 => u16::to_be_bytes,
            3 => {
                let text = Output::filled(output.room(), |text| read_text(input, text))?;
                return output.push(&exchange_line_ends(&text));
            }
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

fn exchange_line_ends(text: &[u8]) -> Vec<u8> {
    let exchange = |&byte| match byte {
        b'\r' => b'\n',
        b'\n' => b'\r',
        other => other,
    };
    text.iter().map(exchange).collect()
}

//! Finds timestamps, so that one that holds spaces or slashes stays a single field.

use super::table::skip_while;

/// `0` is a digit, `a` a letter, and `_` a digit or a space. Longer shapes come first.
const SHAPES: [&[u8]; 7] = [
    b"0000-00-00T00:00:00",
    b"0000-00-00 00:00:00",
    b"0000/00/00 00:00:00",
    b"00/aaa/0000:00:00:00",
    b"aaa aaa _0 00:00:00",
    b"aaa _0 00:00:00",
    b"00:00:00",
];

/// The length of the timestamp that `text` starts with, with any fraction of a second.
pub(super) fn len_at_start(text: &[u8]) -> Option<usize> {
    let fits = |(&wanted, &byte): (&u8, &u8)| match wanted {
        b'0' => byte.is_ascii_digit(),
        b'a' => byte.is_ascii_alphabetic(),
        b'_' => byte.is_ascii_digit() || byte == b' ',
        _ => byte == wanted,
    };
    let has_colon = |shape: &[u8]| text.len() >= shape.len() && text[shape.len() - 3] == b':';
    let len = SHAPES
        .iter()
        .find(|shape| has_colon(shape) && shape.iter().zip(text).all(fits))?
        .len();
    Some(match text[len..] {
        [b'.' | b',', b'0'..=b'9', ..] => skip_while(text, len + 1, |byte| byte.is_ascii_digit()),
        _ => len,
    })
}

//! The numbers and the name in a tar header.
//!
//! The tar crate takes a sign before a number and drops the high bytes of a binary one. Other
//! readers do neither, and so would look for the next header somewhere else.

use tar::Header;

use super::{MAGIC, PREFIX};

/// Octal digits, with spaces around them and anything after a NUL.
pub(super) fn octal(field: &[u8]) -> Option<u64> {
    let words = until_nul(field).split(|&byte| byte == b' ');
    let mut words = words.filter(|word| !word.is_empty());
    let (Some(digits), None) = (words.next(), words.next()) else {
        return None;
    };
    digits.iter().try_fold(0_u64, |value, &digit| {
        let digit = char::from(digit).to_digit(8)?;
        Some(value.checked_mul(8)? + u64::from(digit))
    })
}

/// An octal number, or a positive one in base 256.
pub(super) fn number(field: &[u8]) -> Option<u64> {
    let [0x80, digits @ ..] = field else {
        return octal(field);
    };
    digits.iter().try_fold(0_u64, |value, &digit| {
        Some(value.checked_mul(256)? + u64::from(digit))
    })
}

/// The name, after the prefix if the magic is that of POSIX. The version has no say.
pub(super) fn path(header: &Header) -> Vec<u8> {
    let name = until_nul(&header.as_old().name);
    match prefix(header) {
        prefix @ [_, ..] if header.as_bytes()[MAGIC].starts_with(b"ustar\0") => {
            [prefix, b"/", name].concat()
        }
        _ => name.to_vec(),
    }
}

/// What stands where ustar has its prefix.
pub(super) fn prefix(header: &Header) -> &[u8] {
    until_nul(&header.as_bytes()[PREFIX])
}

pub(super) fn until_nul(field: &[u8]) -> &[u8] {
    field.split(|&byte| byte == 0).next().unwrap_or(field)
}

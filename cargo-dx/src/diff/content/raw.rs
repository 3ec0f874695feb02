//! Bytes that mean nothing more to us.

use super::{Difference, Kind, Weight, byte_count, common_prefix};

const SHOWN: usize = 16;

/// The first bytes that differ, in hex.
pub(super) fn first_difference(sides: [&[u8]; 2]) -> Difference {
    let offset = common_prefix(sides[0], sides[1]);
    let describe = |bytes: &[u8]| {
        let hex: Vec<_> = bytes[offset..]
            .iter()
            .take(SHOWN)
            .map(|byte| format!("{byte:02x}"))
            .collect();
        let mut text = if hex.is_empty() {
            "the end".to_owned()
        } else {
            hex.join(" ")
        };
        if sides[0].len() != sides[1].len() {
            text += &format!(" (of {})", byte_count(bytes.len()));
        }
        Some(text)
    };
    Difference {
        offset: Some(offset),
        ..Difference::new(Kind::Bytes, Weight::Possible, sides.map(describe))
    }
}

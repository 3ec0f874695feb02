//! Finding which of many pieces of bytes occur in a few large files, in one pass over each.

use std::collections::HashMap;
use std::ops::Range;

use dx_core::Sha256;

/// The length of the part by which a piece is looked up. A shorter piece is too often found by chance.
const ANCHOR: usize = 8;
/// How many different bytes an anchor needs, unless it is text. Small numbers are everywhere.
const VARIETY: usize = 5;
/// The size of the table that spares most positions a look-up, as a power of two.
const FILTER_BITS: u32 = 23;

/// Bytes that a crate may have put in a product.
#[derive(Clone, Debug)]
pub(super) struct Piece {
    bytes: Vec<u8>,
    /// The parts that the linker leaves as they are.
    kept: Vec<Range<usize>>,
    /// Where the anchor starts, if there is one.
    anchor: Option<usize>,
    /// What the holes of a table point to, which counts in its digest.
    targets: Vec<u8>,
}

impl Piece {
    /// `None` unless the bytes are so particular that to find them means something.
    pub fn new(bytes: &[u8]) -> Option<Self> {
        Self::with_holes(bytes, &[], ANCHOR)
    }

    /// A piece however short. Each of these costs a pass of its own.
    pub fn short(bytes: &[u8]) -> Self {
        Self {
            bytes: bytes.to_vec(),
            kept: std::iter::once(0..bytes.len()).collect(),
            anchor: None,
            targets: Vec::new(),
        }
    }

    /// As [`new`](Self::new), if at least `least` bytes are outside the `holes`, which the linker
    /// may fill as it likes. They are sorted by their starts.
    pub fn with_holes(bytes: &[u8], holes: &[Range<usize>], least: usize) -> Option<Self> {
        let kept = outside(holes, bytes.len());
        if kept.iter().map(Range::len).sum::<usize>() < least {
            return None;
        }
        let worth = |at: usize| {
            let window = &bytes[at..at + ANCHOR];
            let variety = (0..ANCHOR)
                .filter(|at| !window[..*at].contains(&window[*at]))
                .count();
            let is_text = window.iter().all(u8::is_ascii_graphic);
            (variety >= VARIETY || is_text).then_some((variety, at))
        };
        // From the end, since functions begin alike.
        let starts = |part: &Range<usize>| part.start..(part.end + 1).saturating_sub(ANCHOR);
        let candidates = kept
            .iter()
            .flat_map(starts)
            .rev()
            .step_by(3)
            .filter_map(worth);
        let (_, anchor) = candidates.take(8).max()?;
        Some(Self {
            bytes: bytes.to_vec(),
            kept,
            anchor: Some(anchor),
            targets: Vec::new(),
        })
    }

    /// A table of the addresses and lengths of strings, which are `targets` when joined. It is known
    /// by its lengths, and its digest shows the order of the strings, wherever the linker puts them.
    pub fn table(bytes: &[u8], holes: &[Range<usize>], targets: Vec<u8>) -> Option<Self> {
        let kept = outside(holes, bytes.len());
        let words = kept.iter().filter(|part| part.len() >= ANCHOR);
        // The longest string has the rarest length.
        let word = |at: &usize| bytes[*at..].first_chunk().map(|it| u64::from_le_bytes(*it));
        Some(Self {
            anchor: Some(words.map(|part| part.start).max_by_key(word)?),
            bytes: bytes.to_vec(),
            kept,
            targets,
        })
    }

    pub fn is_short(&self) -> bool {
        self.anchor.is_none()
    }

    pub fn digest(&self) -> Sha256 {
        let parts = self.kept.iter().map(|part| &self.bytes[part.clone()]);
        Sha256::of(&Vec::from_iter(parts.chain([&self.targets[..]])).concat())
    }

    fn starts(&self, rest: &[u8]) -> bool {
        let is_there = |part: &Range<usize>| rest[part.clone()] == self.bytes[part.clone()];
        rest.len() >= self.bytes.len() && self.kept.iter().all(is_there)
    }
}

/// The parts of `len` bytes that are in none of the sorted `holes`.
fn outside(holes: &[Range<usize>], len: usize) -> Vec<Range<usize>> {
    let (mut kept, mut start) = (Vec::new(), 0);
    for hole in holes.iter().chain([&(len..len)]) {
        let part = start..hole.start.min(len);
        kept.extend((!part.is_empty()).then_some(part));
        start = start.max(hole.end);
    }
    kept
}

/// For each of `pieces`, whether one of `files` has it.
pub(super) fn find(pieces: &[&Piece], files: &[&[u8]]) -> Vec<bool> {
    let slot =
        |word: u64| (word.wrapping_mul(0x9e37_79b9_7f4a_7c15) >> (64 - FILTER_BITS)) as usize;
    let mut found = vec![false; pieces.len()];
    let mut waiting = HashMap::<u64, Vec<(usize, usize)>>::new();
    let mut filter = vec![0u8; 1 << (FILTER_BITS - 3)];
    for (index, piece) in pieces.iter().enumerate() {
        match piece
            .anchor
            .and_then(|at| Some((at, piece.bytes[at..].first_chunk()?)))
        {
            Some((at, anchor)) => {
                let word = u64::from_be_bytes(*anchor);
                filter[slot(word) / 8] |= 1 << (slot(word) % 8);
                waiting.entry(word).or_default().push((index, at));
            }
            None => {
                let has = |file: &&[u8]| memchr::memmem::find(file, &piece.bytes).is_some();
                found[index] = files.iter().any(has);
            }
        }
    }
    if waiting.is_empty() {
        return found;
    }
    for file in files {
        let mut word = 0u64;
        for (last, byte) in file.iter().enumerate() {
            word = word << 8 | u64::from(*byte);
            let slot = slot(word);
            if filter[slot / 8] & 1 << (slot % 8) == 0 {
                continue;
            }
            if let Some(candidates) = waiting.get_mut(&word) {
                candidates.retain(|&(index, anchor)| {
                    let start = (last + 1).checked_sub(anchor + ANCHOR);
                    found[index] = start.is_some_and(|start| pieces[index].starts(&file[start..]));
                    !found[index]
                });
            }
        }
    }
    found
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_piece_is_found_whatever_is_in_its_holes_and_only_whole() {
        let holed = |bytes: &[u8]| Piece::with_holes(bytes, &[3..5, 4..7, 19..30], 8).unwrap();
        let pieces = [
            holed(b"abc....defghijklmno."),
            holed(b"abX....defghijklmno."),
            Piece::new(b"the very end").unwrap(),
            Piece::new(b"the very end!").unwrap(),
            Piece::short(b"very"),
            Piece::short(b"vary"),
        ];
        let files: [&[u8]; 2] = [b"abc1234defghijklmno?", b"at the very end"];
        assert_eq!(
            find(&pieces.each_ref(), &files),
            [true, false, true, false, true, false]
        );
        assert_eq!(pieces[0].digest(), holed(b"abc1234defghijklmno?").digest());
    }

    #[test]
    fn what_could_be_anywhere_is_no_piece() {
        assert!(Piece::new(&16u64.to_le_bytes()).is_none());
        assert!(Piece::new(b"main").is_none());
        assert!(Piece::new(b"1700000000").is_some());
    }
}

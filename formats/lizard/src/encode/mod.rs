//! Cuts the input into sub-blocks, and has the level's parser choose the matches of each.

mod fast;
mod finder;
mod lazy;
mod optimal;
mod prices;
mod streams;

use std::ops::Range;

use crate::{Level, wire};
use finder::Finder;
use streams::Streams;

/// The reference decoder copies 8 bytes at a time, and silently garbles closer matches.
const MIN_OFFSET: usize = 8;
/// The reference decoder needs this many literals at the end of each compressed sub-block.
const TAIL_LEN: usize = 16;

/// Encodes `input` as one block.
///
/// The bytes depend on the input and the level alone. Incompressible input grows by one byte,
/// plus four for every 128 KiB begun.
pub fn compress(input: &[u8], level: Level) -> Vec<u8> {
    let mut out = vec![level.get()];
    let mut parser = parser_for(level, input.len());
    let mut streams = Streams::new(level);
    for (index, plain) in input.chunks(wire::SUB_BLOCK_LEN).enumerate() {
        let header_at = out.len();
        if plain.len() > TAIL_LEN {
            let start = index * wire::SUB_BLOCK_LEN;
            let span = Span {
                input,
                range: start..start + plain.len() - TAIL_LEN,
            };
            streams.restart(start);
            parser.parse(&span, &mut streams);
            streams.finish(&span);
            streams.write(&mut out);
            if out.len() - header_at < plain.len() {
                continue;
            }
            out.truncate(header_at);
        }
        out.push(wire::STORED);
        wire::put_number::<3>(&mut out, plain.len());
        out.extend_from_slice(plain);
    }
    out
}

/// Chooses matches. It sees the sub-blocks of one input in order.
trait Parser {
    fn parse(&mut self, span: &Span, streams: &mut Streams);
}

fn parser_for(level: Level, input_len: usize) -> Box<dyn Parser> {
    let finder = |depth| Finder::new(level, input_len, depth);
    match level.effort() {
        0 => Box::new(fast::Fast::new(level, input_len, 13, 5)),
        1 => Box::new(fast::Fast::new(level, input_len, 17, 7)),
        effort @ 2..=6 => Box::new(lazy::Lazy(finder(1 << (effort - 1)))),
        7 => Box::new(optimal::Optimal::new(level, finder(16), 32, 1)),
        8 => Box::new(optimal::Optimal::new(level, finder(64), 96, 2)),
        _ => Box::new(optimal::Optimal::new(level, finder(512), 256, 3)),
    }
}

/// `len` bytes that repeat those `offset` bytes before them.
#[derive(Debug, Clone, Copy, Default)]
struct Match {
    offset: usize,
    len: usize,
}

/// The part of a sub-block that matches may cover: all but its tail. Thanks to the tail, 16
/// bytes can be read at any position in `range`.
struct Span<'a> {
    input: &'a [u8],
    range: Range<usize>,
}

impl Span<'_> {
    #[inline(always)]
    fn word(&self, at: usize) -> u64 {
        let mut bytes = [0; 8];
        bytes.copy_from_slice(&self.input[at..at + 8]);
        u64::from_le_bytes(bytes)
    }

    /// The match, perhaps empty, at `at` with this offset.
    #[inline(always)]
    fn match_at(&self, at: usize, offset: usize) -> Match {
        let room = self.range.end - at;
        let mut len = 0;
        while len < room {
            let difference = self.word(at + len) ^ self.word(at + len - offset);
            if difference != 0 {
                len += difference.trailing_zeros() as usize / 8;
                break;
            }
            len += 8;
        }
        let len = len.min(room);
        Match { offset, len }
    }

    /// Grows a match to the left, no further than `floor`. Returns it with its new start.
    #[inline(always)]
    fn extend_back(&self, mut at: usize, mut found: Match, floor: usize) -> (usize, Match) {
        let floor = floor.max(found.offset);
        while at > floor && self.input[at - 1] == self.input[at - 1 - found.offset] {
            at -= 1;
            found.len += 1;
        }
        (at, found)
    }
}

/// The top `bits` bits of a multiplicative hash.
#[inline(always)]
fn hash(key: u64, bits: u32) -> usize {
    (key.wrapping_mul(0x9e37_79b1_85eb_ca87) >> (64 - bits)) as usize
}

/// Index bits for a table of up to `2^most` slots that is not wastefully large for `entries`.
fn table_bits(entries: usize, most: u32) -> u32 {
    (entries.max(16).ilog2() + 1).min(most)
}

/// Tables keep the low 32 bits of a position. Offsets are far smaller, so they survive the
/// wrap-around, and a stale entry is only a candidate that fails to match.
#[inline(always)]
fn offset_to(entry: u32, at: usize) -> usize {
    (at as u32).wrapping_sub(entry) as usize
}

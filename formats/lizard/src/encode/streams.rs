//! Spells matches as tokens, and writes the streams of a compressed sub-block.

use super::{MIN_OFFSET, Match, Span, TAIL_LEN};
use crate::level::Tokens;
use crate::wire::{self, put_extension, put_number};
use crate::{Level, huffman};

pub struct Streams {
    level: Level,
    pub offsets16: Vec<u8>,
    pub offsets24: Vec<u8>,
    pub tokens: Vec<u8>,
    pub literals: Vec<u8>,
    /// The first input position that no token covers yet.
    pub anchor: usize,
    /// The offset that a repeat token would use; 0 if there is none.
    pub last_offset: usize,
}

/// The kinds of token that can carry a match.
#[derive(Clone, Copy)]
pub enum Kind {
    FastLz4,
    Near,
    Far,
    Repeat,
}

impl Kind {
    #[inline(always)]
    pub fn of(level: Level, offset: usize, last_offset: usize) -> Self {
        match level.tokens() {
            Tokens::FastLz4 => Self::FastLz4,
            Tokens::LizV1 if offset == last_offset => Self::Repeat,
            Tokens::LizV1 if offset <= wire::MAX_NEAR_OFFSET => Self::Near,
            Tokens::LizV1 => Self::Far,
        }
    }

    #[inline(always)]
    pub fn min_len(self) -> usize {
        match self {
            Self::FastLz4 | Self::Near => wire::MIN_MATCH,
            Self::Far => wire::MIN_FAR_MATCH,
            Self::Repeat => 1,
        }
    }

    /// The match length from which the token needs an extension.
    #[inline(always)]
    pub fn extended_len(self) -> usize {
        match self {
            Self::FastLz4 => wire::MIN_MATCH + wire::LZ4_FIELD_MAX,
            Self::Near | Self::Repeat => wire::LIZ_MATCH_MAX,
            Self::Far => wire::MIN_FAR_MATCH + wire::LIZ_FAR_MAX,
        }
    }

    /// The token for `literals` literals and then a match. A far token has no room for the
    /// literals, which go in a repeat token of length 0 before it.
    #[inline(always)]
    pub fn token(self, literals: usize, len: usize) -> u8 {
        let len = len.min(self.extended_len());
        let liz = len << 3 | literals.min(wire::LIZ_LITERALS_MAX);
        (match self {
            Self::FastLz4 => (len - wire::MIN_MATCH) << 4 | literals.min(wire::LZ4_FIELD_MAX),
            Self::Near => liz,
            Self::Repeat => liz | wire::LIZ_REPEAT,
            Self::Far => len - wire::MIN_FAR_MATCH,
        }) as u8
    }
}

/// The literal count from which a token needs an extension.
#[inline(always)]
pub fn extended_literals(level: Level) -> usize {
    match level.tokens() {
        Tokens::FastLz4 => wire::LZ4_FIELD_MAX,
        Tokens::LizV1 => wire::LIZ_LITERALS_MAX,
    }
}

impl Streams {
    pub fn new(level: Level) -> Self {
        Self {
            level,
            offsets16: Vec::new(),
            offsets24: Vec::new(),
            tokens: Vec::new(),
            literals: Vec::new(),
            anchor: 0,
            last_offset: 0,
        }
    }

    /// Begins a sub-block at input position `start`.
    pub fn restart(&mut self, start: usize) {
        self.offsets16.clear();
        self.offsets24.clear();
        self.tokens.clear();
        self.literals.clear();
        self.anchor = start;
        self.last_offset = 0;
    }

    /// The kind of token that the next match would get.
    #[inline(always)]
    pub fn kind(&self, offset: usize) -> Kind {
        Kind::of(self.level, offset, self.last_offset)
    }

    /// Adds the literals from the anchor up to `at`, then the match that starts there.
    #[inline(always)]
    pub fn push(&mut self, span: &Span, at: usize, Match { offset, len }: Match) {
        let kind = self.kind(offset);
        debug_assert!(offset >= MIN_OFFSET && offset <= self.level.max_offset());
        debug_assert!(len >= kind.min_len() && at + len <= span.range.end);
        let count = at - self.anchor;
        put_extension(&mut self.literals, count, extended_literals(self.level));
        if count <= TAIL_LEN {
            // A copy of fixed size is much cheaper than one of the exact size.
            let end = self.literals.len() + count;
            (self.literals).extend_from_slice(&span.input[self.anchor..][..TAIL_LEN]);
            self.literals.truncate(end);
        } else {
            (self.literals).extend_from_slice(&span.input[self.anchor..at]);
        }
        match kind {
            Kind::FastLz4 => put_number::<2>(&mut self.literals, offset),
            Kind::Near => put_number::<2>(&mut self.offsets16, offset),
            Kind::Repeat => {}
            Kind::Far => {
                if count > 0 {
                    self.tokens.push(Kind::Repeat.token(count, 0));
                }
                put_number::<3>(&mut self.offsets24, offset);
            }
        }
        self.tokens.push(kind.token(count, len));
        put_extension(&mut self.literals, len, kind.extended_len());
        self.anchor = at + len;
        self.last_offset = offset;
    }

    /// Adds the rest of the sub-block as literals.
    pub fn finish(&mut self, span: &Span) {
        let tail = &span.input[self.anchor..span.range.end + TAIL_LEN];
        self.literals.extend_from_slice(tail);
    }

    pub fn write(&self, out: &mut Vec<u8>) {
        let header_at = out.len();
        // The header, then the lengths stream, which is always empty.
        out.extend_from_slice(&[0; 4]);
        for (stream, huffman_bit) in [
            (&self.offsets16, wire::HUFFMAN_OFFSETS16),
            (&self.offsets24, wire::HUFFMAN_OFFSETS24),
            (&self.tokens, wire::HUFFMAN_TOKENS),
            (&self.literals, wire::HUFFMAN_LITERALS),
        ] {
            put_number::<3>(out, stream.len());
            if self.level.uses_huffman()
                && let Some(payload) = huffman::encode(stream)
            {
                out[header_at] |= huffman_bit;
                put_number::<3>(out, payload.len());
                out.extend_from_slice(&payload);
            } else {
                out.extend_from_slice(stream);
            }
        }
    }
}

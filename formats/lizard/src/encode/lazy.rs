//! Efforts 2 to 6: the best match at a position is taken unless the next position has a better one.

use super::finder::Finder;
use super::streams::{Kind, Streams};
use super::{Match, Parser, Span};

/// A match this long ends the search.
const ENOUGH: usize = 128;

pub struct Lazy(pub Finder);

#[derive(Default)]
struct Choice {
    found: Match,
    /// Bytes saved over literals.
    gain: usize,
}

impl Lazy {
    fn best_at(&mut self, span: &Span, at: usize, streams: &Streams) -> Choice {
        let mut best = Choice::default();
        let mut consider = |found: Match| {
            let cost = match streams.kind(found.offset) {
                Kind::Repeat => 1,
                Kind::FastLz4 | Kind::Near => 3,
                Kind::Far => 5,
            };
            let gain = found.len.saturating_sub(cost);
            if gain > best.gain {
                best = Choice { found, gain };
            }
        };
        if streams.last_offset != 0 {
            consider(span.match_at(at, streams.last_offset));
        }
        self.0.search(span, at, ENOUGH, consider);
        best
    }
}

impl Parser for Lazy {
    fn parse(&mut self, span: &Span, streams: &mut Streams) {
        let mut at = span.range.start;
        while at < span.range.end {
            let mut best = self.best_at(span, at, streams);
            if best.gain == 0 {
                // Hurry through data that has stopped matching.
                at += 1 + ((at - streams.anchor) >> 9);
                continue;
            }
            while best.found.len < ENOUGH {
                let next = self.best_at(span, at + 1, streams);
                if next.gain <= best.gain {
                    break;
                }
                best = next;
                at += 1;
            }
            let (start, found) = span.extend_back(at, best.found, streams.anchor);
            streams.push(span, start, found);
            at = streams.anchor;
        }
    }
}

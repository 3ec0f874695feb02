//! Efforts 7 to 9: the cheapest path through all the matches of a sub-block.

use super::finder::Finder;
use super::prices::Prices;
use super::streams::{Kind, Streams};
use super::{Match, Parser, Span};
use crate::Level;
use crate::level::Tokens;

pub struct Optimal {
    level: Level,
    finder: Finder,
    /// A match this long is taken without weighing it, which keeps long runs linear.
    enough: usize,
    /// Each pass parses with the Huffman codes that the one before it led to.
    passes: usize,
    prices: Prices,
    /// The matches at position `i` of the span are `matches[bounds[i]..bounds[i + 1]]`.
    matches: Vec<Match>,
    bounds: Vec<usize>,
    steps: Vec<Step>,
}

/// The cheapest known way to reach a position.
#[derive(Clone, Copy)]
struct Step {
    price: u32,
    /// Length of the match that ends here; 0 after a literal.
    len: u32,
    /// Offset of the latest match on the path.
    offset: u32,
    /// Literals since that match.
    run: u32,
}

impl Step {
    const START: Self = Self {
        price: 0,
        len: 0,
        offset: 0,
        run: 0,
    };
    const UNREACHED: Self = Self {
        price: u32::MAX,
        ..Self::START
    };

    #[inline(always)]
    fn improve(&mut self, other: Self) {
        if other.price < self.price {
            *self = other;
        }
    }
}

impl Optimal {
    pub fn new(level: Level, finder: Finder, enough: usize, passes: usize) -> Self {
        Self {
            level,
            finder,
            enough,
            passes: if level.uses_huffman() { passes } else { 1 },
            prices: Prices::plain(level),
            matches: Vec::new(),
            bounds: Vec::new(),
            steps: Vec::new(),
        }
    }

    fn gather_matches(&mut self, span: &Span) {
        self.matches.clear();
        self.bounds.clear();
        self.bounds.push(0);
        let mut longest = Match::default();
        for at in span.range.clone() {
            if longest.len > self.enough {
                longest.len -= 1;
                self.matches.push(longest);
            } else {
                longest.len = 0;
                self.finder.search(span, at, self.enough, |found| {
                    longest = found;
                    self.matches.push(found);
                });
            }
            self.bounds.push(self.matches.len());
        }
    }

    fn find_cheapest_path(&mut self, span: &Span) {
        self.steps.clear();
        self.steps.resize(span.range.len() + 1, Step::UNREACHED);
        self.steps[0] = Step::START;
        let mut index = 0;
        while index < span.range.len() {
            let longest = self.step_from(span, index);
            index += if longest >= self.enough { longest } else { 1 };
        }
    }

    /// Tries every way on from `index`, and returns the length of the longest match there.
    #[inline(always)]
    fn step_from(&mut self, span: &Span, index: usize) -> usize {
        let at = span.range.start + index;
        let steps = &mut self.steps[index..];
        let here = steps[0];
        let (run, last_offset) = (here.run as usize, here.offset as usize);
        steps[1].improve(Step {
            price: here.price + self.prices.literal(span.input[at], run),
            len: 0,
            offset: here.offset,
            run: here.run + 1,
        });

        // Cheap offsets come first, so each match is tried only for the lengths that it adds.
        let mut longest = 0;
        let mut weigh = |found: Match| {
            let kind = Kind::of(self.level, found.offset, last_offset);
            let price = here.price + self.prices.offset(kind, run, found.offset);
            let shortest = if found.len >= self.enough {
                found.len
            } else {
                kind.min_len().max(longest + 1)
            };
            for (len, step) in steps[..=found.len].iter_mut().enumerate().skip(shortest) {
                step.improve(Step {
                    price: price + self.prices.length(kind, run, len),
                    len: len as u32,
                    offset: found.offset as u32,
                    run: 0,
                });
            }
            longest = longest.max(found.len);
        };
        if self.level.tokens() == Tokens::LizV1 && last_offset != 0 {
            weigh(span.match_at(at, last_offset));
        }
        let matches = &self.matches[self.bounds[index]..self.bounds[index + 1]];
        matches.iter().copied().for_each(weigh);
        longest
    }

    fn emit_path(&self, span: &Span, streams: &mut Streams) {
        let mut path = Vec::new();
        let mut index = span.range.len();
        while index > 0 {
            let step = self.steps[index];
            let (offset, len) = (step.offset as usize, step.len as usize);
            index -= len.max(1);
            if len > 0 {
                path.push((span.range.start + index, Match { offset, len }));
            }
        }
        streams.restart(span.range.start);
        for (at, found) in path.into_iter().rev() {
            streams.push(span, at, found);
        }
    }
}

impl Parser for Optimal {
    fn parse(&mut self, span: &Span, streams: &mut Streams) {
        self.gather_matches(span);
        for _ in 0..self.passes {
            self.find_cheapest_path(span);
            self.emit_path(span, streams);
            if self.level.uses_huffman() {
                self.prices.learn(streams);
            }
        }
    }
}

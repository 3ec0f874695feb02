//! Reduced-offset LZ. A match may only start where the byte before it equals the byte before
//! the current position, so it is named by its rank among those places: a much smaller
//! number than a distance.

use dx_core::{Cursor, Result};

use super::matches::{self, Finder, Matches, common_prefix};
use super::wire::{Output, Writer};
use crate::memory;

const MIN_MATCH: usize = 4;
const SEARCH_DEPTH: usize = 32;

#[derive(Clone, Copy)]
struct Match {
    len: usize,
    rank: usize,
}

impl Match {
    /// Roughly the bits saved over literals.
    fn gain(self) -> isize {
        5 * self.len as isize - (self.rank + 1).ilog2() as isize
    }
}

struct Index<'a> {
    input: &'a [u8],
    finder: Finder,
    /// By position, how many earlier positions have the same context.
    serials: Vec<u32>,
}

impl<'a> Index<'a> {
    fn new(input: &'a [u8]) -> Self {
        let mut finder = Finder::new(input.len());
        let mut serials = vec![0; input.len()];
        let mut seen = [0; 256];
        for (before, key) in input.windows(1 + MIN_MATCH).enumerate() {
            finder.insert(before + 1, key);
            serials[before + 1] = seen[usize::from(key[0])];
            seen[usize::from(key[0])] += 1;
        }
        Index {
            input,
            finder,
            serials,
        }
    }

    fn best_match(&self, at: usize) -> Option<Match> {
        const GOOD_ENOUGH: usize = 256;
        let mut best: Option<Match> = None;
        for earlier in self.finder.before(at).take(SEARCH_DEPTH) {
            let with_context = common_prefix(&self.input[earlier - 1..], &self.input[at - 1..]);
            if with_context <= MIN_MATCH {
                continue;
            }
            let rank = (self.serials[at] - self.serials[earlier] - 1) as usize;
            let found = Match {
                len: with_context - 1,
                rank,
            };
            if best.is_none_or(|best| found.gain() > best.gain()) {
                best = Some(found);
            }
            if found.len >= GOOD_ENOUGH {
                break;
            }
        }
        best
    }
}

pub(super) fn encode(input: &[u8]) -> Option<Writer> {
    let index = Index::new(input);
    let mut matches = Matches::new(input, 1);
    let mut at = 1;
    while at + MIN_MATCH <= input.len() {
        let better_next = |now: &Match| {
            index
                .best_match(at + 1)
                .is_some_and(|next| next.gain() > now.gain() + 4)
        };
        match index.best_match(at).filter(|now| !better_next(now)) {
            Some(found) => {
                matches.push(at, found.len, found.rank);
                at += found.len;
            }
            None => at += 1,
        }
    }
    Some(Writer::with(|out| matches.write(out)))
}

pub(super) fn decode(input: &mut Cursor, output: &mut Output) -> Result<()> {
    let mut places = vec![Vec::<u32>::new(); 256];
    let mut indexed = 1;
    matches::decode(input, 1, output, |rank, restored| {
        for at in indexed..restored.len() {
            memory::push(&mut places[usize::from(restored[at - 1])], at as u32)?;
        }
        indexed = restored.len();
        let place = restored
            .last()
            .and_then(|&context| places[usize::from(context)].iter().nth_back(rank));
        Ok(place.map(|&place| restored.len() - place as usize))
    })
}

//! Choosing the copies. It works on the content with its addresses blanked, so that code which has
//! only moved is equal.
//!
//! A reader needs none of this, and any choice gives a correct delta.

mod index;

use dx_core::{Bytes, Result};

use self::index::Index;
use crate::content::{Span, span_at};
use crate::plan::{Copy, MAX_COPIES, RecentOffsets};
use crate::spill::Spill;

/// What a match must have to be worth a change of offset.
#[derive(Clone, Copy)]
struct Worth {
    len: usize,
    /// Bytes of it that the current offset gets wrong.
    gain: usize,
}

/// A recent offset is cheaper to name than a new one.
const RECENT: Worth = Worth { len: 12, gain: 6 };
const DISTANT: Worth = Worth { len: 20, gain: 9 };

/// What a wrong byte takes off the score of a copy, to which a right one adds 1.
const PENALTY: isize = 2;
/// A copy ends where its score has fallen by this much.
const DEFICIT: isize = 24;
/// The positions tried in each index.
const DEPTH: usize = 32;
/// Longer matches are not told apart.
const LONGEST: usize = 2048;

/// Content with its spans.
type Side<'a> = (&'a [u8], &'a [Span]);

/// The copies that make `new` out of `old`, in order.
pub(crate) fn copies(old: Side, new: Side) -> Result<Vec<Copy>> {
    let blanked = (blanked(old)?, blanked(new)?);
    let pair = Pair {
        old: &blanked.0,
        new: &blanked.1,
    };
    let (mut copies, anchors) = (Vec::new(), pair.anchors());
    pair.grow(&anchors, |mut copy| {
        while copy.len > 0 && copies.len() < MAX_COPIES {
            let room = |spans, at| span_at(spans, at).map_or(u32::MAX, |span| span.end() - at);
            let len = (copy.len.min(room(old.1, copy.old))).min(room(new.1, copy.new));
            copies.push(Copy { len, ..copy });
            (copy.new, copy.old, copy.len) = (copy.new + len, copy.old + len, copy.len - len);
        }
    });
    Ok(copies)
}

fn blanked((content, spans): Side) -> Result<Bytes> {
    let mut spill = Spill::new();
    for span in spans {
        let mut bytes = content[span.range()].to_vec();
        for reference in span.model.references(span.address, &bytes) {
            let word = bytes[reference.at as usize..].first_chunk_mut();
            let word = word.expect("a reference lies within its span");
            *word = reference
                .form
                .set(u32::from_le_bytes(*word), 0)
                .to_le_bytes();
        }
        spill.append(&bytes)?;
    }
    spill.into_bytes()
}

/// From `start` on, the new content follows the old at another offset.
#[derive(Clone, Copy)]
struct Anchor {
    start: u32,
    offset: u32,
}

struct Pair<'a> {
    old: &'a [u8],
    new: &'a [u8],
}

impl Pair<'_> {
    /// The old content from where `offset` takes the new position `at`.
    #[inline]
    fn old_from(&self, at: usize, offset: u32) -> &[u8] {
        let start = (at as u32).wrapping_add(offset) as usize;
        self.old.get(start..).unwrap_or_default()
    }

    #[inline]
    fn is_equal(&self, at: usize, offset: u32) -> bool {
        self.old_from(at, offset).first() == Some(&self.new[at])
    }

    #[inline]
    fn equal_run(&self, at: usize, offset: u32, most: usize) -> usize {
        let (old, new) = (self.old_from(at, offset), &self.new[at..]);
        let new = &new[..new.len().min(most)];
        let words = old.as_chunks::<8>().0.iter().zip(new.as_chunks().0);
        let whole = 8 * words.take_while(|(old, new)| old == new).count();
        let bytes = old[whole..].iter().zip(&new[whole..]);
        whole + bytes.take_while(|(old, new)| old == new).count()
    }

    /// Keeps to one offset until another is better by enough bytes to pay for the change.
    fn anchors(&self) -> Vec<Anchor> {
        let (long, short) = (Index::<32>::new(self.old), Index::<8>::new(self.old));
        let mut anchors = vec![Anchor {
            start: 0,
            offset: 0,
        }];
        let (mut recent, mut at, mut misses) = (RecentOffsets::default(), 0, 0);
        while anchors.len() < MAX_COPIES {
            let current = recent.0[0];
            let equal = self.equal_run(at, current, usize::MAX);
            at += equal;
            if at >= self.new.len() {
                break;
            }
            let longest = |offsets: &mut dyn Iterator<Item = u32>| {
                let distance = |offset: u32| (offset.wrapping_sub(current) as i32).unsigned_abs();
                let scored = offsets.map(|it| (self.equal_run(at, it, LONGEST), !distance(it), it));
                scored
                    .max()
                    .map_or((0, 0), |(len, _, offset)| (len, offset))
            };
            let is_worth = |(len, _), worth: Worth| {
                let mut wrong = (at..at + len).filter(|&at| !self.is_equal(at, current));
                len >= worth.len && wrong.nth(worth.gain - 1).is_some()
            };
            let near = longest(&mut recent.0[1..].iter().copied());
            let far = longest(&mut self.offsets(&long, at).chain(self.offsets(&short, at)));
            let (len, offset) = if near.0 + 4 >= far.0 && is_worth(near, RECENT) {
                near
            } else if is_worth(far, DISTANT) {
                far
            } else {
                // Compressed data has nothing to find, so hurry through it.
                misses = if equal >= 8 { 0 } else { misses + 1 };
                at = self.new.len().min(at + 1 + (misses >> 10).min(30) * 2);
                continue;
            };
            let start = at as u32;
            anchors.push(Anchor { start, offset });
            recent.encode(offset);
            (at, misses) = (at + len, 0);
        }
        anchors
    }

    /// The offsets at which `index` has seen what follows `at`.
    fn offsets<const KEY: usize>(
        &self,
        index: &Index<KEY>,
        at: usize,
    ) -> impl Iterator<Item = u32> {
        let probes = index.stride.min(4);
        (at..self.new.len().min(at + probes)).flat_map(move |probe| {
            let found = index.candidates(&self.new[probe..]).take(DEPTH / probes);
            found.map(move |old| (old as u32).wrapping_sub(probe as u32))
        })
    }

    /// What a byte adds to the worth of a copy.
    #[inline]
    fn score(&self, at: usize, offset: u32) -> isize {
        if self.is_equal(at, offset) {
            1
        } else {
            -PENALTY
        }
    }

    /// Divides the content between the anchors, and gives `each` the parts that are worth copying.
    fn grow(&self, anchors: &[Anchor], mut each: impl FnMut(Copy)) {
        let mut start = 0;
        for (number, anchor) in anchors.iter().enumerate() {
            let end = match anchors.get(number + 1) {
                Some(next) => self.handover(start, anchor.offset, *next),
                None => self.new.len(),
            };
            self.worthwhile_parts(start..end, anchor.offset, &mut each);
            start = end;
        }
    }

    /// The earliest position, from `earliest` on, that it pays to give to `next`.
    fn handover(&self, earliest: usize, offset: u32, next: Anchor) -> usize {
        let (mut best, mut gain, mut own) = ((0, next.start as usize), 0, 0);
        for at in (earliest..next.start as usize).rev() {
            let (score, other) = (self.score(at, next.offset), self.score(at, offset));
            gain += (score - other).signum();
            own = (own + score).min(0);
            if own < -DEFICIT {
                break;
            }
            if gain > best.0 {
                best = (gain, at);
            }
        }
        best.1
    }

    /// Cuts out the stretches that differ so much that they are cheaper as fresh bytes.
    fn worthwhile_parts(
        &self,
        range: std::ops::Range<usize>,
        offset: u32,
        each: &mut impl FnMut(Copy),
    ) {
        let mut at = range.start;
        while at < range.end {
            let (start, mut score, mut best) = (at, 0, (0, at));
            while at < range.end && score >= 0 && score + DEFICIT >= best.0 {
                let run = self.equal_run(at, offset, range.end - at);
                score += (run as isize).max(1) * self.score(at, offset);
                at += run.max(1);
                if score > best.0 {
                    best = (score, at);
                }
            }
            if best.0 >= RECENT.len as isize {
                each(Copy {
                    new: start as u32,
                    old: (start as u32).wrapping_add(offset),
                    len: (best.1 - start) as u32,
                });
            }
        }
    }
}

//! The text inside binary data.

use std::collections::HashMap;
use std::ops::Range;
use std::time::Instant;

use similar::Algorithm;

use super::{Difference, Kind, Weight, clip, common_prefix};

/// The table of strings takes about as much memory as the data.
const MAX_DATA: usize = 128 << 20;
/// Shorter runs of printable bytes are mostly chance.
const MIN_LEN: usize = 4;
const MIN_LEN_ALONE: usize = 8;
/// How many strings of the other side are tried as a string's counterpart.
const CANDIDATES: usize = 64;
const CONTEXT: usize = 24;
const MAX_SHOWN: usize = 160;

#[derive(Clone, Copy)]
struct Run<'a> {
    offset: usize,
    text: &'a str,
}

/// The strings that only one side has, with their counterparts where they have one.
pub(super) fn compare(sides: [&[u8]; 2], deadline: Instant) -> Vec<Difference> {
    if sides.iter().any(|bytes| bytes.len() > MAX_DATA) {
        return Vec::new();
    }
    let (removed, mut added) = (only_in(sides[0], sides[1]), only_in(sides[1], sides[0]));
    added.reverse();
    let mut differences = Vec::new();
    for left in removed {
        let nearest = added.iter().enumerate().rev().take(CANDIDATES);
        let best = nearest
            .map(|(index, right)| (likeness(left, *right), index))
            .max();
        match best.filter(|(likeness, _)| *likeness >= MIN_LEN) {
            Some((_, index)) => differences.extend(edits(left, added.remove(index), deadline)),
            None => differences.extend(alone(left, 0)),
        }
    }
    differences.extend(added.into_iter().rev().filter_map(|right| alone(right, 1)));
    differences
}

fn runs(bytes: &[u8]) -> impl Iterator<Item = Run<'_>> {
    let texts = bytes
        .utf8_chunks()
        .flat_map(|chunk| chunk.valid().split(char::is_control));
    texts.filter(|text| text.len() >= MIN_LEN).map(|text| Run {
        offset: text.as_ptr().addr() - bytes.as_ptr().addr(),
        text,
    })
}

fn only_in<'a>(bytes: &'a [u8], other: &'a [u8]) -> Vec<Run<'a>> {
    let mut counts = HashMap::<&str, usize>::new();
    runs(other).for_each(|run| *counts.entry(run.text).or_default() += 1);
    let is_unmatched = |run: &Run| {
        counts
            .get_mut(run.text)
            .filter(|count| **count > 0)
            .map(|count| *count -= 1)
            .is_none()
    };
    runs(bytes).filter(is_unmatched).collect()
}

/// How many bytes two strings share at their ends. A long one in the same place is alike as well.
fn likeness(left: Run, right: Run) -> usize {
    let (a, b) = (left.text.bytes(), right.text.bytes());
    let same_place = left.offset == right.offset && a.len().min(b.len()) >= MIN_LEN_ALONE;
    common_prefix(a.clone(), b.clone())
        + common_prefix(a.rev(), b.rev())
        + if same_place { MIN_LEN } else { 0 }
}

fn alone(run: Run, side: usize) -> Option<Difference> {
    let plain = run
        .text
        .chars()
        .filter(|c| c.is_alphanumeric() || " ./_-:".contains(*c))
        .count();
    let mut sides = [None, None];
    sides[side] = Some(clip(run.text, 0, MAX_SHOWN));
    let difference = Difference {
        offset: Some(run.offset),
        ..Difference::new(Kind::String, Weight::Likely, sides)
    };
    (plain >= MIN_LEN_ALONE && plain * 5 >= run.text.chars().count() * 4).then_some(difference)
}

/// Rust stores its strings end to end, so one run may be very long and differ in several places.
fn edits(left: Run, right: Run, deadline: Instant) -> Vec<Difference> {
    let letters = [left, right].map(|run| run.text.chars().collect::<Vec<_>>());
    let operations = similar::capture_diff_slices_deadline(
        Algorithm::Myers,
        &letters[0],
        &letters[1],
        Some(deadline),
    );
    let show = |letters: &[char], range: Range<usize>| {
        let start = if range.start > 0 { "…" } else { "" };
        let shown = range.start..range.end.min(range.start + MAX_SHOWN);
        let end = if shown.end < letters.len() { "…" } else { "" };
        Some(format!(
            "{start}{}{end}",
            String::from_iter(&letters[shown])
        ))
    };
    let (mut letters_passed, mut offset) = (0, left.offset);
    let mut differences = Vec::new();
    for group in similar::group_diff_ops(operations, CONTEXT) {
        let (Some(first), Some(last)) = (group.first(), group.last()) else {
            continue;
        };
        let old = first.old_range().start..last.old_range().end;
        let new = first.new_range().start..last.new_range().end;
        let context = if first.tag() == similar::DiffTag::Equal {
            first.old_range().len()
        } else {
            0
        };
        offset += letters[0][letters_passed..old.start + context]
            .iter()
            .map(|c| c.len_utf8())
            .sum::<usize>();
        letters_passed = old.start + context;
        let sides = [show(&letters[0], old), show(&letters[1], new)];
        differences.push(Difference {
            offset: Some(offset),
            ..Difference::new(Kind::String, Weight::Cause, sides)
        });
    }
    differences
}

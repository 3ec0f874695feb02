//! Line by line, for text in any common encoding.

use std::borrow::Cow;
use std::time::Instant;

use serde::Serialize;
use similar::{Algorithm, DiffOp, DiffTag};

use super::{Difference, Explanation, Kind, Weight, clip, common_prefix};

/// Matching lines takes several times their size in memory.
const MAX_LEN: usize = 16 << 20;
const CONTEXT_LINES: usize = 3;
/// A longer line is shown from a little before the place where it differs.
const MAX_LINE: usize = 200;
const LEAD_IN: usize = 40;

/// Changed lines with their neighbours, as in a unified diff.
#[derive(Clone, Debug, PartialEq, Serialize)]
pub(crate) struct Hunk {
    /// The number of the first line on each side, from 1.
    pub left_line: usize,
    pub right_line: usize,
    pub lines: Vec<Line>,
}

#[derive(Clone, Debug, PartialEq, Serialize)]
pub(crate) struct Line {
    pub side: Side,
    pub text: String,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize)]
#[serde(rename_all = "lowercase")]
pub(crate) enum Side {
    Both,
    Left,
    Right,
}

impl Hunk {
    pub(super) fn first_change(&self) -> Difference {
        let before = self
            .lines
            .iter()
            .take_while(|line| line.side == Side::Both)
            .count();
        let changed = || {
            self.lines[before..]
                .iter()
                .take_while(|line| line.side != Side::Both)
        };
        let first = |side| {
            changed()
                .find(|line| line.side == side)
                .map(|line| line.text.clone())
        };
        let sides = [Side::Left, Side::Right].map(first);
        Difference {
            line: Some(self.left_line + before),
            ..Difference::new(Kind::Line, Weight::Cause, sides)
        }
    }
}

/// Text with its line endings made uniform, and in words how it was saved.
struct Decoded<'a> {
    text: Cow<'a, str>,
    form: String,
}

fn decode(bytes: &[u8]) -> Option<Decoded<'_>> {
    let encoding = match bytes {
        _ if bytes.len() > MAX_LEN => return None,
        [0xef, 0xbb, 0xbf, ..] => "UTF-8 with a byte-order mark",
        [0xff, 0xfe, ..] => "UTF-16LE",
        [0xfe, 0xff, ..] => "UTF-16BE",
        _ if bytes.contains(&0) => return None,
        _ if str::from_utf8(bytes).is_ok() => "UTF-8",
        _ => "an 8-bit encoding",
    };
    let latin_1 = || {
        let text: String = bytes.iter().copied().map(char::from).collect();
        Cow::Owned(text.replace("\r\n", "\n").replace('\r', "\n"))
    };
    let text = dx_core::text::decode(bytes).unwrap_or_else(|_| latin_1());
    let is_odd = |byte: &u8| byte.is_ascii_control() && !b"\t\n\x0c\x1b".contains(byte);
    if text.bytes().filter(is_odd).count() * 100 > text.len() {
        return None;
    }
    let count = |wanted: u8| bytes.iter().filter(|byte| **byte == wanted).count();
    let endings = match (count(b'\r'), count(b'\n')) {
        (0, _) => "LF",
        (_, 0) => "CR",
        (returns, feeds) if returns == feeds => "CRLF",
        _ => "mixed",
    };
    let last = if text.is_empty() || text.ends_with('\n') {
        ""
    } else {
        ", none after the last line"
    };
    Some(Decoded {
        form: format!("{encoding}, {endings} line endings{last}"),
        text,
    })
}

/// `None` unless both sides are text, and differ in a way that text can show.
pub(super) fn explain(
    sides: [&[u8]; 2],
    mut room: usize,
    deadline: Instant,
) -> Option<Explanation> {
    let (left, right) = (decode(sides[0])?, decode(sides[1])?);
    let lines = [&left, &right].map(|side| side.text.lines().collect::<Vec<_>>());
    let operations = similar::capture_diff_slices_deadline(
        Algorithm::Patience,
        &lines[0],
        &lines[1],
        Some(deadline),
    );
    let (mut hunks, mut omitted) = (Vec::new(), 0);
    for group in similar::group_diff_ops(operations, CONTEXT_LINES) {
        let mut shown = Vec::new();
        for operation in &group {
            let changed = if operation.tag() == DiffTag::Equal {
                0
            } else {
                operation.old_range().len() + operation.new_range().len()
            };
            let before = shown.len();
            if room > 0 {
                push_lines(&mut shown, operation, &lines, room);
            }
            let taken = (shown.len() - before).min(changed);
            (room, omitted) = (room.saturating_sub(taken), omitted + changed - taken);
        }
        if let Some(first) = group.first().filter(|_| !shown.is_empty()) {
            hunks.push(Hunk {
                left_line: first.old_range().start + 1,
                right_line: first.new_range().start + 1,
                lines: shown,
            });
        }
    }
    let form = (left.form != right.form).then(|| [left.form.clone(), right.form.clone()]);
    (form.is_some() || !hunks.is_empty()).then_some(Explanation::Text {
        form,
        hunks,
        omitted,
    })
}

/// Adds the lines of one operation. If there is no `room` for all, both sides still get some.
fn push_lines(out: &mut Vec<Line>, operation: &DiffOp, lines: &[Vec<&str>; 2], room: usize) {
    let (old, new) = (
        &lines[0][operation.old_range()],
        &lines[1][operation.new_range()],
    );
    if operation.tag() == DiffTag::Equal {
        return out.extend(old.iter().map(|text| Line {
            side: Side::Both,
            text: clip(text, 0, MAX_LINE),
        }));
    }
    for (side, own, other) in [(Side::Left, old, new), (Side::Right, new, old)] {
        let share = room.saturating_sub(other.len()).max(room.div_ceil(2));
        for (index, text) in own.iter().enumerate().take(share) {
            let alike = other
                .get(index)
                .map_or(0, |other| common_prefix(text.chars(), other.chars()));
            let skip = if alike + LEAD_IN > MAX_LINE {
                alike - LEAD_IN
            } else {
                0
            };
            out.push(Line {
                side,
                text: clip(text, skip, MAX_LINE),
            });
        }
    }
}

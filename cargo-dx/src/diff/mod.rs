//! Explaining how two trees, or two files, differ.

mod content;
mod fields;
mod verdict;

use std::collections::BTreeMap;

use dx_core::{EntryKind, EntryPath, Item, Tree};
use serde::Serialize;

use crate::error::Result;

pub(crate) use content::{Difference, Explanation, Hunk, Kind, Side, clip, explain};
pub(crate) use fields::{FieldChange, compare_fields};
pub(crate) use verdict::Verdict;

/// How much of each explanation is given unless all of it is asked for; see [`explain`].
pub(crate) const DEFAULT_LIMIT: usize = 10;

/// One path on which two trees disagree.
#[derive(Clone, Debug, Serialize)]
pub(crate) struct Change {
    pub path: EntryPath,
    pub change: ChangeKind,
    pub left: Option<Shape>,
    pub right: Option<Shape>,
    #[serde(skip_serializing_if = "Option::is_none")]
    pub explanation: Option<Explanation>,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Serialize, serde::Deserialize)]
#[serde(rename_all = "lowercase")]
pub(crate) enum ChangeKind {
    Added,
    Removed,
    /// The content is the same.
    Mode,
    Changed,
}

#[derive(Clone, Copy, Debug, Serialize)]
pub(crate) struct Shape {
    pub kind: EntryKind,
    pub size: u64,
}

impl Change {
    /// How two items at one path differ, if they do.
    pub fn between(sides: [Option<&Item>; 2], limit: usize) -> Result<Option<Self>> {
        let (item, change, explanation) = match sides {
            [None, None] => return Ok(None),
            [None, Some(right)] => (right, ChangeKind::Added, None),
            [Some(left), None] => (left, ChangeKind::Removed, None),
            [Some(left), Some(right)] => {
                match explain(&left.content().bytes()?, &right.content().bytes()?, limit) {
                    None if left.kind() == right.kind() => return Ok(None),
                    None => (right, ChangeKind::Mode, None),
                    explanation => (right, ChangeKind::Changed, explanation),
                }
            }
        };
        let [left, right] = sides.map(|side| {
            side.map(|item| Shape {
                kind: item.kind(),
                size: item.content().len(),
            })
        });
        Ok(Some(Self {
            path: item.path().clone(),
            change,
            left,
            right,
            explanation,
        }))
    }
}

/// What it takes to get from `left` to `right`, by path.
pub(crate) fn compare(left: &Tree, right: &Tree, limit: usize) -> Result<Vec<Change>> {
    let mut pairs = BTreeMap::<_, [Option<&Item>; 2]>::new();
    for (side, tree) in [left, right].into_iter().enumerate() {
        for item in tree.items() {
            pairs.entry(item.path()).or_default()[side] = Some(item);
        }
    }
    pairs
        .into_values()
        .filter_map(|sides| Change::between(sides, limit).transpose())
        .collect()
}

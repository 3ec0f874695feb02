//! Finds what the values of a column, or of a binary array, have in common.
//!
//! The findings decide which codings are tried, and give RangePack its range.

mod array;
mod column;
mod dependency;
mod notation;

use std::fmt;

use serde::Serialize;

pub(crate) use array::Array;
pub(crate) use column::{Column, Values};
pub(crate) use dependency::{Predictor, Relation};
pub(crate) use notation::Notation;

/// A column with more different values than this is not reported as an enum.
const MAX_ENUM: usize = 256;

/// A rule that every value of a column obeys.
#[derive(Clone, Debug, PartialEq, Eq, Serialize)]
#[serde(tag = "kind", rename_all = "snake_case")]
#[non_exhaustive]
pub enum Constraint {
    /// All values are the same.
    Constant {
        /// That value.
        value: String,
    },
    /// The values come from a small set.
    Enum {
        /// The size of the set.
        distinct: usize,
    },
    /// The values are numbers or timestamps between two bounds.
    Range {
        /// The least, as it is written.
        min: String,
        /// The greatest, as it is written.
        max: String,
    },
    /// The values are sorted.
    Monotonic {
        /// Whether they never fall, as opposed to never rise.
        rising: bool,
    },
    /// The value follows from that of an earlier column.
    Dependency {
        /// The name of that column.
        on: String,
    },
}

/// Text from the input is escaped, so it is safe on a terminal.
impl fmt::Display for Constraint {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match self {
            Constraint::Constant { value } => write!(f, "constant {value:?}"),
            Constraint::Enum { distinct } => write!(f, "enum of {distinct}"),
            Constraint::Range { min, max } => {
                write!(f, "range {} to {}", min.escape_debug(), max.escape_debug())
            }
            Constraint::Monotonic { rising: true } => f.write_str("rising"),
            Constraint::Monotonic { rising: false } => f.write_str("falling"),
            Constraint::Dependency { on } => write!(f, "depends on {on:?}"),
        }
    }
}

/// What was found in one column.
#[derive(Clone, Debug, PartialEq, Eq, Serialize)]
#[non_exhaustive]
pub struct ColumnReport {
    /// The header, key or tag that names the column, or else its position.
    pub name: String,
    /// How many values it has.
    pub values: usize,
    /// The rules that all of them obey.
    pub constraints: Vec<Constraint>,
}

#[derive(Clone, Copy, PartialEq)]
pub(crate) enum Direction {
    Rising,
    Falling,
}

/// The range and order of a list of integers.
#[derive(Clone, Copy)]
pub(crate) struct Numbers {
    pub min: i64,
    pub max: i64,
    pub direction: Option<Direction>,
}

impl Numbers {
    pub fn of(values: &[i64]) -> Numbers {
        let min = values.iter().copied().min().unwrap_or(0);
        let max = values.iter().copied().max().unwrap_or(0);
        let direction = if values.is_sorted() {
            Some(Direction::Rising)
        } else {
            values
                .iter()
                .rev()
                .is_sorted()
                .then_some(Direction::Falling)
        };
        Numbers {
            min,
            max,
            direction,
        }
    }

    pub fn span(self) -> u64 {
        self.max.abs_diff(self.min)
    }

    /// `written` gives the text of a value.
    fn constraints(self, written: impl Fn(i64) -> String) -> Vec<Constraint> {
        if self.span() == 0 {
            return vec![Constraint::Constant {
                value: written(self.min),
            }];
        }
        let range = Constraint::Range {
            min: written(self.min),
            max: written(self.max),
        };
        let order = self.direction.map(|direction| Constraint::Monotonic {
            rising: direction == Direction::Rising,
        });
        [range].into_iter().chain(order).collect()
    }
}

fn is_enum(distinct: usize, values: usize) -> bool {
    (2..=MAX_ENUM).contains(&distinct) && distinct * 4 <= values
}

//! Sorting locations as npm does.

use std::cmp::Ordering;

use super::fields::Form;

/// The order in which npm writes locations: English collation. A tree has a folder's own packages
/// before its siblings, so there `/` sorts first.
pub fn collate(form: Form, left: &str, right: &str) -> Ordering {
    let rank = |c: char| match "_-,;:!?.'\"()[]{}@*/".find(c) {
        _ if c == '/' && form == Form::Tree => 0,
        Some(punctuation) => punctuation as u32 + 1,
        None => u32::from(c.to_ascii_lowercase()) + 32,
    };
    let primary = left.chars().map(rank).cmp(right.chars().map(rank));
    primary.then_with(|| right.cmp(left))
}

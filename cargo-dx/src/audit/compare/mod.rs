//! Stage 3: pairing the calls of the two builds into units, and finding the units whose output differs.

pub(super) mod graph;
pub(super) mod output;
pub(super) mod unit;

pub(super) use crate::build::dep_info;

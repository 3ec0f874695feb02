//! Holding published crates to their repositories.

mod published;

pub(crate) use published::{CrateCheck, PublishedCrate};

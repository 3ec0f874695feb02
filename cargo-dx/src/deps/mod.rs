//! Holding published crates to their repositories.
//!
//! A crate is source, so nothing is built. Nor is cargo run on it or on its repository: both are only read,
//! the repository through git's objects.

mod compare;
mod locate;
mod package;
mod published;
mod remarks;
mod single;
mod source;
pub(crate) mod survey;

pub(crate) use published::PublishedCrate;
pub(crate) use single::CrateCheck;

/// How a lock file names crates.io, whichever protocol is used to reach it.
const CRATES_IO: &str = "registry+https://github.com/rust-lang/crates.io-index";

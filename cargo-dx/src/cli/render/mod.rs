//! The engines' results, as people read them.

mod attestations;
pub(super) mod audit;
pub(super) mod deps;
pub(super) mod diff;
mod foreign;
pub(super) mod github;
pub(super) mod info;
pub(super) mod page;
pub(super) mod verify;

//! `Cargo.lock`.

mod edit;
mod export;
mod import;
mod names;
mod syntax;

pub use edit::{from_crates, replace};
pub use export::export;
pub use import::import;
pub use names::{Namesakes, by_name, split_id};

//! `package-lock.json` and `npm-shrinkwrap.json`.

mod export;
mod fields;
pub mod hints;
mod import;
mod order;
mod workspaces;

pub use export::export;
pub use fields::{Form, complete};
pub use import::import;
pub use order::collate;
pub use workspaces::Workspaces;

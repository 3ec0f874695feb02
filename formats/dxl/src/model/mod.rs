//! A lock file in memory, apart from how any file spells it.

mod checksum;
mod contents;
mod ecosystem;
pub(crate) mod node_modules;
mod package;
pub(crate) mod pairing;

pub use checksum::{Algorithm, Checksum};
pub use contents::Contents;
pub(crate) use contents::Document;
pub use ecosystem::Ecosystem;
pub(crate) use package::Field;
pub use package::{DependencyKind, Package, Requirement};

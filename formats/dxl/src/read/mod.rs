//! Reading a DXL file. Every offset in it is untrusted.

mod chain;
mod entry;
mod expand;
mod export;
mod heap;
mod index;
mod lock;
mod log;
mod lookup;
mod package_ref;
mod sequence;
mod verify;

pub(crate) use entry::Entry;
pub(crate) use heap::Heap;
pub(crate) use index::Index;
pub use lock::Lock;
pub use log::{LogEntry, Logged, Operation, Revision};
pub use package_ref::{Edge, PackageRef};

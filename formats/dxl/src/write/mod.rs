//! Writing a DXL file: an import, or a new revision of one.

mod draft;
mod editor;
mod guard;
mod heap;
mod import;
mod link;
mod resolve;
mod storage;

pub use editor::{Editor, Reason};
pub use guard::WriteGuard;

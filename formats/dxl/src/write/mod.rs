//! Writing a DXL file: an import, or a new revision of one.

mod draft;
mod editor;
mod guard;
mod heap;
mod index;
mod link;
mod resolve;

use dx_core::{Error, Refusal, Result};

pub use editor::{Editor, Reason};
pub use guard::WriteGuard;
pub(crate) use index::Index;

use crate::layout::MAX_NAME_LEN;
use crate::{Contents, Lock};
use draft::Draft;

pub(crate) fn import(contents: &Contents) -> Result<Lock> {
    let mut draft = Draft::new(contents.ecosystem);
    draft.document = draft.heap.document(&contents.document)?;
    for package in &contents.packages {
        let row = draft.new_row(package)?;
        draft.rows.push(row);
    }
    let lock = draft.finish()?;
    // Only a reader knows whether the file stays within the allowance for shared items.
    lock.check_tables()?;
    Ok(lock)
}

/// Passes a name, version or location that is within the limit.
#[inline]
pub(crate) fn check_length<'a>(what: &str, text: &'a str) -> Result<&'a str> {
    match text.len() {
        ..=MAX_NAME_LEN => Ok(text),
        _ => Err(too_long(what, text)),
    }
}

#[cold]
fn too_long(what: &str, text: &str) -> Error {
    let start: String = text.chars().take(40).collect();
    Refusal::LimitExceeded.because(format!(
        "the {what} `{start}...` is longer than {MAX_NAME_LEN} bytes"
    ))
}

fn too_large(what: &str) -> Error {
    Refusal::LimitExceeded.because(format!("the lock file has more {what} than DXL can hold"))
}

//! Copying what a build reads into the fixed place, in a form that is the same on every machine.

pub(super) mod crates;
pub(super) mod history;
mod placeholder;
pub(super) mod rust;
pub(super) mod source;
pub(super) mod system;

use std::fs;
use std::path::Path;

use dx_core::IoContext;

use crate::error::Result;

/// Gives the file `original` a second name if the system allows it, and copies it otherwise. Unlike a
/// symlink, neither lets a program find the first name.
pub(super) fn link_or_copy(original: &Path, copy: &Path) -> Result<()> {
    let made = original.canonicalize().and_then(|original| {
        fs::create_dir_all(copy.parent().unwrap_or(copy))?;
        fs::hard_link(&original, copy).or_else(|_| fs::copy(&original, copy).map(drop))
    });
    Ok(made.cannot("copy", original)?)
}

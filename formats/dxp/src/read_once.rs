//! One file out of a package that is not kept open.

use std::fs::{File, Metadata};
use std::path::Path;

use dx_core::{IoContext, Result};

use crate::{Member, Package, v1, v2};

/// The content at `path` in the package at `package`, or `None` if there is no such entry.
///
/// It checks what [`Package::get`] and [`Member::content`] do. For one small file it is several
/// times as quick, because mapping a file and unmapping it cost more than the few reads it takes.
///
/// ```no_run
/// let record = dx_dxp::read("app.dxp", ".dx/build.json")?;
/// # Ok::<(), dx_core::Error>(())
/// ```
pub fn read(package: impl AsRef<Path>, path: &str) -> Result<Option<Vec<u8>>> {
    let package = package.as_ref();
    let file = File::open(package).cannot("open", package)?;
    let len = file
        .metadata()
        .ok()
        .filter(Metadata::is_file)
        .map(|it| it.len());
    let copy = |len| v2::copy_small(&file, len, path).or_else(|| v1::copy_small(&file, len, path));
    if let Some(content) = len.and_then(copy) {
        return Ok(Some(content));
    }
    let package = Package::of_file(file, package)?;
    let content = |member: Member| Ok(member.content()?.into_owned());
    package.get(path)?.map(content).transpose()
}

//! Reading a file of attestations, and adding to one.

use std::path::Path;
use std::{fs, io};

use dx_attest::{Bundle, Statement};
use dx_core::keys::SigningKey;
use dx_core::{AtomicFile, IoContext, Refusal};

use super::output::lock_directory_of;
use crate::error::{Failure, Result};

/// Room for a thousand statements of a project with hundreds of dependencies.
const MAX_LEN: u64 = 128 << 20;

/// The attestations at `path`, or `None` if there is no such file.
pub(crate) fn read(path: &Path) -> Result<Option<Bundle>> {
    let metadata = match fs::metadata(path) {
        Err(error) if error.kind() == io::ErrorKind::NotFound => return Ok(None),
        found => found.cannot("read", path)?,
    };
    if metadata.len() > MAX_LEN {
        let message = format!("`{}` is larger than {MAX_LEN} bytes", path.display());
        return Err(Refusal::LimitExceeded.because(message).into());
    }
    Ok(Some(Bundle::parse(&fs::read(path).cannot("read", path)?)))
}

/// Fails where [`add`] would, so that this is not found out after a long build.
pub(crate) fn check_writable(path: &Path) -> Result<()> {
    read_to_change(path)?;
    Ok(AtomicFile::create(path).map(drop)?)
}

/// Signs `statement` and adds it to the file at `path`, keeping what others have put there.
pub(crate) fn add(path: &Path, statement: &Statement, key: &SigningKey) -> Result<()> {
    // Two rebuilders who share a folder must not lose each other's line.
    let _turn = lock_directory_of(path);
    let mut bundle = read_to_change(path)?;
    bundle.add(statement, key);
    Ok(AtomicFile::write_whole(path, bundle.as_str().as_bytes())?)
}

/// A slip such as naming the artifact or the key must not cost that file.
fn read_to_change(path: &Path) -> Result<Bundle> {
    let bundle = read(path)?.unwrap_or_default();
    let mut first_line = bundle.as_str().lines().take(1);
    if first_line.all(|line| line.starts_with('{') && line.ends_with('}')) {
        return Ok(bundle);
    }
    let message = format!("`{}` is not a file of attestations", path.display());
    Err(Failure::usage(message).with_hint("move it away, or give another name"))
}

//! Where the user's own data is kept. Unlike the cache, it cannot be fetched again.

use std::path::PathBuf;

use etcetera::BaseStrategy;

use crate::error::{Code, Failure, Result};

const VARIABLE: &str = "DX_DATA_DIR";

/// The directory `name` among the user's data. It may not exist yet.
pub(crate) fn directory(name: &str) -> Result<PathBuf> {
    if let Some(chosen) = std::env::var_os(VARIABLE).filter(|value| !value.is_empty()) {
        return Ok(PathBuf::from(chosen).join(name));
    }
    let places = etcetera::base_strategy::choose_native_strategy().map_err(|_| {
        Failure::new(Code::Unusable, "this user has no data directory").with_hint(format!(
            "set {VARIABLE} to a directory that you can write to"
        ))
    })?;
    Ok(places.data_dir().join("cargo-dx").join(name))
}

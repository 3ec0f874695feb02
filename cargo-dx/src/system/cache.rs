//! Where downloads and clones are kept between runs.

use std::path::PathBuf;

use dx_core::IoContext;
use etcetera::BaseStrategy;

use super::paths;
use crate::error::{Code, Failure, Result};

const VARIABLE: &str = "DX_CACHE_DIR";

/// The directory `name` in the cache, created if need be. Its path is absolute and has no symlinks.
#[allow(dead_code)]
pub(crate) fn directory(name: &str) -> Result<PathBuf> {
    let hint = format!("set {VARIABLE} to a directory that you can write to");
    let chosen = std::env::var_os(VARIABLE).filter(|value| !value.is_empty());
    let users = || {
        Some(
            etcetera::base_strategy::choose_native_strategy()
                .ok()?
                .cache_dir()
                .join("cargo-dx"),
        )
    };
    let Some(cache) = chosen.map(PathBuf::from).or_else(users) else {
        return Err(
            Failure::new(Code::Unusable, "this user has no cache directory").with_hint(hint),
        );
    };
    let directory = cache.join(name);
    std::fs::create_dir_all(&directory)
        .cannot("create", &directory)
        .map_err(|error| error.with_hint(hint))?;
    paths::resolve(&directory)
}

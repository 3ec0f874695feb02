//! Where downloads and clones are kept between runs.

use std::path::{Path, PathBuf};
use std::sync::LazyLock;

use dx_core::IoContext;
use etcetera::BaseStrategy;

use super::paths;
use crate::error::{Code, Failure, Result};

const VARIABLE: &str = "DX_CACHE_DIR";

/// The cache's own directory, which need not exist yet. Its path is absolute.
pub(crate) fn location() -> Option<&'static Path> {
    static LOCATION: LazyLock<Option<PathBuf>> = LazyLock::new(|| {
        let chosen = std::env::var_os(VARIABLE).filter(|value| !value.is_empty());
        let users = || {
            let strategy = etcetera::base_strategy::choose_native_strategy().ok()?;
            Some(strategy.cache_dir().join("cargo-dx"))
        };
        let cache = std::path::absolute(chosen.map(PathBuf::from).or_else(users)?).ok()?;
        Some(paths::resolve(&cache).unwrap_or(cache))
    });
    LOCATION.as_deref()
}

/// The directory `name` in the cache, created if need be. Its path is absolute and has no symlinks.
pub(crate) fn directory(name: &str) -> Result<PathBuf> {
    let hint = format!("set {VARIABLE} to a directory that you can write to");
    let Some(cache) = location() else {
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

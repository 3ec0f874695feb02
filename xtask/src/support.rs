//! What the tasks share: the checkout, cargo and outside tools.

use std::env;
use std::path::{Path, PathBuf};

use anyhow::{Context, Result};
use serde_json::Value;
use xshell::{Cmd, Shell};

/// The root of the checkout.
pub fn root() -> &'static Path {
    Path::new(env!("CARGO_MANIFEST_DIR"))
        .parent()
        .expect("xtask lies in the workspace")
}

/// A shell at the root of the checkout.
pub fn shell() -> Result<Shell> {
    let sh = Shell::new()?;
    sh.change_dir(root());
    Ok(sh)
}

/// The cargo that runs this task.
pub fn cargo(sh: &Shell) -> Cmd<'_> {
    // `cargo run` describes xtask itself in these variables. Build scripts that watch them would
    // run again, here and in the user's next build.
    let own = env::vars_os().map(|(name, _)| name).filter(|name| {
        name.to_str().is_some_and(|name| {
            name.starts_with("CARGO_PKG_") || name.starts_with("CARGO_MANIFEST_")
        })
    });
    own.fold(
        sh.cmd(env::var_os("CARGO").unwrap_or_else(|| "cargo".into())),
        Cmd::env_remove,
    )
}

/// Runs a `cargo build` command and returns the path of the program `name` that it made.
pub fn build(command: Cmd<'_>, name: &str) -> Result<PathBuf> {
    let messages = command
        .arg("--message-format=json-render-diagnostics")
        .read()?;
    messages
        .lines()
        .filter_map(|line| serde_json::from_str::<Value>(line).ok())
        .filter(|message| message["target"]["name"] == name)
        .find_map(|message| message["executable"].as_str().map(PathBuf::from))
        .with_context(|| format!("cargo built no program `{name}`"))
}

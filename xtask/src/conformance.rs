//! `cargo xtask conformance`: builds the runner and hands it the arguments.

use std::ffi::OsString;
use std::path::PathBuf;
use std::process::Command;

use anyhow::{Context, Result};
use xshell::Shell;

use crate::support;

#[derive(Debug, clap::Args)]
#[command(disable_help_flag = true)]
pub struct Args {
    #[arg(trailing_var_arg = true, allow_hyphen_values = true)]
    arguments: Vec<OsString>,
}

/// Builds the runner.
pub fn runner(sh: &Shell) -> Result<PathBuf> {
    let build = support::cargo(sh).args(["build", "--quiet", "--package", "dx-conformance"]);
    support::build(build, "dx-conformance")
}

pub fn run(sh: &Shell, args: &Args) -> Result<bool> {
    // It runs in the user's directory, to which the paths among the arguments are relative.
    let status = Command::new(runner(sh)?)
        .args(&args.arguments)
        .status()
        .context("cannot start the runner")?;
    match status.code() {
        Some(code @ (0 | 1)) => Ok(code == 0),
        // The runner has said what was wrong.
        Some(code) => std::process::exit(code),
        None => anyhow::bail!("the runner died: {status}"),
    }
}

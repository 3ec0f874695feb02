//! What the tasks share: the checkout, cargo and outside tools.

use std::env;
use std::ffi::OsString;
use std::path::{Path, PathBuf};
use std::process::Command;

use anyhow::{Context, Result, bail};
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

/// Where tasks keep what they make.
pub fn target_dir() -> PathBuf {
    root().join(env::var_os("CARGO_TARGET_DIR").unwrap_or_else(|| "target".into()))
}

/// A command for a program that is cargo, or that starts it.
pub fn command(sh: &Shell, program: impl AsRef<Path>) -> Cmd<'_> {
    // `cargo run` describes xtask itself in these variables. Build scripts that watch them would
    // run again, here and in the user's next build.
    let own = env::vars_os().map(|(name, _)| name).filter(|name| {
        name.to_str().is_some_and(|name| {
            name.starts_with("CARGO_PKG_") || name.starts_with("CARGO_MANIFEST_")
        })
    });
    own.fold(sh.cmd(program), Cmd::env_remove)
}

/// The cargo that runs this task.
pub fn cargo(sh: &Shell) -> Cmd<'_> {
    command(sh, env::var_os("CARGO").unwrap_or_else(|| "cargo".into()))
}

/// The rustc that cargo calls.
pub fn rustc(sh: &Shell) -> Cmd<'_> {
    sh.cmd(env::var_os("RUSTC").unwrap_or_else(|| "rustc".into()))
}

/// One line of `rustc -vV`, such as `host`.
pub fn rustc_fact(sh: &Shell, name: &str) -> Result<String> {
    let facts = rustc(sh).arg("-vV").read()?;
    let value = facts
        .lines()
        .find_map(|line| line.strip_prefix(name)?.strip_prefix(": "));
    Ok(value
        .with_context(|| format!("`rustc -vV` names no {name}"))?
        .to_owned())
}

/// Runs a program that exits with 0 for yes and 1 for no, and reports its own failures.
pub fn verdict(command: impl Into<Command>) -> Result<bool> {
    let mut command = command.into();
    let status = command
        .status()
        .with_context(|| format!("cannot start {:?}", command.get_program()))?;
    match status.code() {
        Some(code @ (0 | 1)) => Ok(code == 0),
        Some(code) => std::process::exit(code),
        None => bail!("{:?} died: {status}", command.get_program()),
    }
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

/// Builds one of the workspace's programs, with further `options` for cargo.
pub fn build_helper(sh: &Shell, name: &str, options: &[&str]) -> Result<PathBuf> {
    // With `--workspace` all helpers agree on the features of their dependencies, and share them.
    let command = cargo(sh).args(["build", "--workspace", "--bin", name]);
    build(command.args(options), name)
}

/// Finds the program `name` on `PATH`, or says how to install it.
pub fn tool(name: &str, install: &str) -> Result<PathBuf> {
    find_on_path(name).with_context(|| format!("`{name}` is missing; install it with `{install}`"))
}

/// Where the program `name` is on `PATH`.
pub fn find_on_path(name: &str) -> Option<PathBuf> {
    let file = format!("{name}{}", env::consts::EXE_SUFFIX);
    env::split_paths(&env::var_os("PATH")?)
        .map(|dir| dir.join(&file))
        .find(|path| path.is_file())
}

/// The arguments of a task that a helper program carries out. It answers `--help` too.
#[derive(Debug, clap::Args)]
#[command(disable_help_flag = true)]
pub struct Forwarded {
    #[arg(trailing_var_arg = true, allow_hyphen_values = true)]
    pub arguments: Vec<OsString>,
}

impl Forwarded {
    /// Runs `helper` in the user's directory, to which the paths among the arguments are relative.
    pub fn run(&self, helper: &Path) -> Result<bool> {
        let mut command = Command::new(helper);
        command.args(&self.arguments);
        verdict(command)
    }
}

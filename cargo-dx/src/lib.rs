//! The `cargo dx` plugin: packs a Rust project into a deterministic, signed artifact, rebuilds it
//! bit for bit, and names the crate and the cause when the rebuild differs.
//!
//! The command line is the interface. To read or write artifacts from Rust, use `dx-core` and the
//! format crates.
//!
//! ```
//! let command = cargo_dx::cli::command();
//! assert!(command.find_subcommand("verify").is_some());
//! ```

mod artifact;
mod audit;
mod build;
pub mod cli;
mod commands;
mod context;
mod convert;
mod diff;
mod epoch;
mod failure;
mod formats;
mod git;
mod interrupt;
mod paths;
mod process;
mod project;
mod rebuild;
mod record;
mod release;
mod report;
mod shell;
mod signing;
mod snapshot;
mod toolchain;
mod units;

use std::ffi::OsString;
use std::process::ExitCode;

/// Runs the command line `args`, program name first, and gives the exit status: 0 for success, 1 if
/// a check said no, 2 for wrong usage or a job that could not be done.
///
/// Builds call the current executable as their rustc wrapper, so its `main` must come here.
pub fn run(args: Vec<OsString>) -> ExitCode {
    if let Some(status) =
        audit::run_if_called(&args).or_else(|| build::wrapper::run_if_called(&args))
    {
        return status;
    }
    let cli = match cli::parse(args) {
        Ok(cli) => cli,
        Err(status) => return status,
    };
    interrupt::install(shell::Shell::new(&cli.global));
    let context = context::Context::new(&cli.global);
    report::conclude(&context.shell, cli.command.run(&context))
}

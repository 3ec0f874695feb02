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

// From the top layer down. Each uses only those after it; see docs/architecture.md.
pub mod cli;

mod audit;

mod rebuild;

mod deps;

mod release;

mod build;

mod project;

mod artifact;

mod diff;

mod system;

mod error;

use std::ffi::OsString;
use std::process::ExitCode;

/// Runs the command line `args`, program name first, and gives the exit status: 0 for success, 1 if
/// a check said no, 2 for wrong usage or a job that could not be done.
///
/// Builds call the current executable as their rustc wrapper, so its `main` must come here.
pub fn run(args: Vec<OsString>) -> ExitCode {
    if let Some(status) =
        audit::run_if_called(&args).or_else(|| build::linking::dlltool::run_if_called(&args))
    {
        return status;
    }
    if let Some(status) = build::hermetic::run_if_called(&args) {
        return status;
    }
    // A build script that runs `cargo dx` inherits the wrapper's variable too.
    if !cli::is_command_line(&args)
        && let Some(status) =
            build::wrapper::run_if_called(&args).or_else(|| rebuild::foreign::run_if_called(&args))
    {
        return status;
    }
    cli::run(args)
}

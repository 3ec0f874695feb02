//! The program behind `cargo xtask conformance`.

use std::process::ExitCode;

use clap::Parser;
use dx_conformance::cli;

fn main() -> ExitCode {
    match cli::run(
        &cli::Options::parse(),
        dx_conformance::suites(),
        &mut std::io::stdout(),
    ) {
        Ok(true) => ExitCode::SUCCESS,
        Ok(false) => ExitCode::FAILURE,
        Err(error) => {
            eprintln!("error: {error:#}");
            ExitCode::from(2)
        }
    }
}

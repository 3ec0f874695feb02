//! `cargo xtask wine`: builds for Windows, and runs under Wine all that needs no cargo or git there.

mod commands;
mod prefix;
mod tests;

use std::env::consts::{ARCH, OS};

use anyhow::{Result, ensure};
use clap::ValueEnum;
use xshell::Shell;

use self::prefix::Wine;
use crate::cross::{self, Built, OPTIONAL_FORMATS, WINDOWS};
use crate::support;

#[derive(Debug, clap::Args)]
#[command(after_help = "Example:\n  cargo xtask wine --only tests store::")]
pub struct Args {
    /// Only the tests and conformance cases with this in their name
    filter: Option<String>,
    /// Only these parts [default: all]
    #[arg(long, value_name = "PART,...", value_delimiter = ',')]
    only: Vec<Part>,
    /// If Rust lacks the Windows target, unpack Debian's compiler under target/cross (1 GB)
    #[arg(long)]
    fetch_rust: bool,
}

#[derive(Clone, Copy, Debug, PartialEq, ValueEnum)]
enum Part {
    /// The archive commands, which must write and print what they do on Linux
    Commands,
    /// Goldens and determinism
    Conformance,
    /// The tests of cargo-dx and the format libraries
    Tests,
}

pub fn run(sh: &Shell, args: &Args) -> Result<bool> {
    ensure!(
        (OS, ARCH) == ("linux", "x86_64"),
        "this needs Linux on x86-64"
    );
    let mut wine = Wine::find()?;
    let cargo = cross::cargo(sh, "build", WINDOWS, args.fetch_rust)?;
    let built = Built::by(cargo.args(["--workspace", "--bins", "--tests", OPTIONAL_FORMATS]))?;
    ensure!(built.succeeded, "the build for Windows failed");

    let is_wanted = |part| args.only.is_empty() || args.only.contains(&part);
    // Naming a test gives the dependencies the features that `cargo test` has built them with.
    let native = || support::build_helper(sh, "cargo-dx", &["--test=layers", OPTIONAL_FORMATS]);
    let native = is_wanted(Part::Commands).then(native).transpose()?;

    wine.start(sh)?;
    let mut passed = true;
    if let Some(native) = native {
        passed &= commands::compare(&native, &wine, built.program("cargo-dx")?)?;
    }
    if is_wanted(Part::Conformance) {
        let mut runner = wine.command(built.program("dx-conformance")?);
        runner.current_dir(support::root()).args(&args.filter);
        passed &= runner.status()?.success();
    }
    if is_wanted(Part::Tests) {
        passed &= tests::run(&wine, &built, args.filter.as_deref())?;
    }
    Ok(passed)
}

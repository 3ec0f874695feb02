//! `cargo xtask platforms`: the workspace and its tests compile for Windows and macOS without a warning.

use anyhow::Result;
use clap::ValueEnum;
use xshell::Shell;

use crate::cross::{self, Built, MACOS, OPTIONAL_FORMATS, WINDOWS};

#[derive(Debug, clap::Args)]
#[command(after_help = "Example:\n  cargo xtask platforms --only windows --fetch-rust")]
pub struct Args {
    /// Only this platform
    #[arg(long, value_name = "PLATFORM")]
    only: Option<Platform>,
    /// If Rust lacks a target, unpack Debian's compiler under target/cross (1 GB)
    #[arg(long)]
    fetch_rust: bool,
}

#[derive(Clone, Copy, Debug, PartialEq, ValueEnum)]
enum Platform {
    Windows,
    Macos,
}

pub fn run(sh: &Shell, args: &Args) -> Result<bool> {
    let mut is_clean = true;
    let is_wanted = |platform: &&Platform| args.only.is_none_or(|only| only == **platform);
    for platform in Platform::value_variants().iter().filter(is_wanted) {
        // Windows is linked too, which `cargo xtask wine` then need not do again.
        let (action, target) = match platform {
            Platform::Windows => ("build", WINDOWS),
            Platform::Macos => ("check", MACOS),
        };
        for (features, title) in [
            (None, "default features"),
            (Some(OPTIONAL_FORMATS), "dompkg and cpac"),
        ] {
            let mut cargo = cross::cargo(sh, action, target, args.fetch_rust)?;
            if *platform == Platform::Macos {
                // Apple's headers are not to be had, and a check needs no object from the C libraries.
                cargo = cargo.envs(["CC", "AR"].map(|tool| (format!("{tool}_{MACOS}"), "true")));
            }
            let cargo = cargo.args(["--workspace", "--all-targets", "--keep-going"]);
            let built = Built::by(cargo.args(features))?;
            let result = match (built.succeeded, built.warnings) {
                (false, _) => "FAILED".to_owned(),
                (true, 0) => "passed".to_owned(),
                (true, warnings) => format!("FAILED with {warnings} warnings"),
            };
            println!("{target}, {title}: {result}");
            is_clean &= built.succeeded && built.warnings == 0;
        }
    }
    Ok(is_clean)
}

//! Chores for cargo-dx: `cargo xtask --help` lists them. Each task is one module.

mod bench;
mod conformance;
mod corpus;
mod cross;
mod dist;
mod elsewhere;
mod fuzz;
mod old_artifacts;
mod package;
mod pgo;
mod platforms;
mod promises;
mod runtime;
mod simd_matrix;
mod support;
mod wine;

use std::process::ExitCode;

use clap::Parser;
use xshell::Shell;

/// Chores for cargo-dx.
#[derive(Debug, Parser)]
#[command(bin_name = "cargo xtask")]
enum Task {
    /// Measure against the peers, and write docs/benchmarks.md
    Bench(bench::Args),
    /// Run every format's goldens, determinism checks and interop steps
    Conformance(support::Forwarded),
    /// List, fetch and verify the data sets of corpora.yaml
    Corpus(support::Forwarded),
    /// Pack and rebuild our own release, with man pages and completions, into target/dist
    Dist(dist::Args),
    /// Pack with `--hermetic` here, and rebuild in a Debian 13 root as another user
    Elsewhere(elsewhere::Args),
    /// Fuzz the readers and writers, starting from the goldens
    Fuzz(fuzz::Args),
    /// Rebuild what an earlier release packs, in each format
    OldArtifacts(old_artifacts::Args),
    /// Make crates that can be published, install cargo-dx from them alone, and try it
    Package(package::Args),
    /// Build with profile-guided optimisation and measure the gain
    Pgo(pgo::Args),
    /// Compile everything for Windows and macOS, and fail on a warning
    Platforms(platforms::Args),
    /// Check that the libraries still have every public item that was released
    Promises(promises::Args),
    /// Describe the C runtime of a build image, for rebuilding what was linked there
    Runtime(support::Forwarded),
    /// Test every SIMD tier, natively or under qemu, and compare the bytes they write
    SimdMatrix(simd_matrix::Args),
    /// Run the Windows build under Wine, and compare its bytes with those of Linux
    Wine(wine::Args),
}

impl Task {
    /// Runs the task with `sh` at the root of the checkout. `Ok(false)` means that a check said no.
    fn run(self, sh: &Shell) -> anyhow::Result<bool> {
        match self {
            Self::Bench(args) => bench::run(sh, &args),
            Self::Conformance(args) => conformance::run(sh, args),
            Self::Corpus(args) => corpus::run(sh, &args),
            Self::Dist(args) => dist::run(sh, &args),
            Self::Elsewhere(args) => elsewhere::run(sh, &args),
            Self::Fuzz(args) => fuzz::run(sh, &args),
            Self::OldArtifacts(args) => old_artifacts::run(sh, &args),
            Self::Package(args) => package::run(sh, &args),
            Self::Pgo(args) => pgo::run(sh, &args),
            Self::Platforms(args) => platforms::run(sh, &args),
            Self::Promises(args) => promises::run(sh, &args),
            Self::Runtime(args) => runtime::run(sh, &args),
            Self::SimdMatrix(args) => simd_matrix::run(sh, &args),
            Self::Wine(args) => wine::run(sh, &args),
        }
    }
}

fn main() -> ExitCode {
    if let Some(status) = promises::run_if_rustdoc() {
        return status;
    }
    let task = Task::parse();
    match support::shell().and_then(|sh| task.run(&sh)) {
        Ok(true) => ExitCode::SUCCESS,
        Ok(false) => ExitCode::FAILURE,
        Err(error) => {
            eprintln!("error: {error:#}");
            ExitCode::from(2)
        }
    }
}

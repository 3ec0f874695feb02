//! `cargo xtask fuzz`: runs cargo-fuzz from the goldens and keeps what it finds.

use std::path::{Path, PathBuf};

use anyhow::{Context, Result, bail, ensure};
use serde::Deserialize;
use xshell::{Cmd, Shell};

use crate::{conformance, support};

const FUZZ_DIR: &str = "conformance/fuzz";

/// A single input may take this many seconds before it counts as a hang.
const HANG_SECONDS: u32 = 25;

#[derive(Debug, clap::Args)]
#[command(after_help = "Example:\n  cargo xtask fuzz dxl --time 600")]
pub struct Args {
    /// The targets to run, one after another [default: all]
    targets: Vec<String>,
    /// How long to run each target
    #[arg(long, value_name = "SECONDS", default_value_t = 120, value_parser = clap::value_parser!(u32).range(1..))]
    time: u32,
    /// Any sanitizer but `none` needs nightly: `cargo +nightly xtask fuzz`
    #[arg(long, default_value = "none", value_parser = ["none", "address", "leak", "memory", "thread"])]
    sanitizer: String,
    /// Print the names of the targets as a JSON list, and run nothing
    #[arg(long)]
    list: bool,
}

#[derive(Deserialize)]
struct Target {
    name: String,
    seeds: Vec<PathBuf>,
}

pub fn run(sh: &Shell, args: &Args) -> Result<bool> {
    let listing = sh
        .cmd(conformance::runner(sh, false)?)
        .arg("--fuzz-targets")
        .read()?;
    let mut targets: Vec<Target> = serde_json::from_str(&listing)?;
    let names: Vec<_> = targets.iter().map(|target| target.name.as_str()).collect();
    if args.list {
        println!("{}", serde_json::to_string(&names)?);
        return Ok(true);
    }
    for name in &args.targets {
        ensure!(
            names.contains(&name.as_str()),
            "no fuzz target `{name}`; there are: {}",
            names.join(", ")
        );
    }
    targets.retain(|target| args.targets.is_empty() || args.targets.contains(&target.name));

    support::tool("cargo-fuzz", "cargo install --locked cargo-fuzz")?;
    sh.copy_file("Cargo.lock", Path::new(FUZZ_DIR).join("Cargo.lock"))?;
    let mut results = Vec::new();
    for target in &targets {
        results.push((&target.name, fuzz(sh, args, target)?));
    }

    println!();
    for (name, findings) in &results {
        match findings[..] {
            [] => println!("{name}: nothing found in {} s", args.time),
            _ => findings
                .iter()
                .for_each(|path| println!("{name}: FAILED on {}", path.display())),
        }
    }
    let failed = results
        .iter()
        .filter(|(_, findings)| !findings.is_empty())
        .count();
    if failed > 0 {
        println!("`cargo test -p dx-conformance replay` replays these; commit them with the fix.");
    }
    println!("{} passed, {failed} failed", results.len() - failed);
    Ok(failed == 0)
}

/// Runs one target and returns the regression cases that it added.
fn fuzz(sh: &Shell, args: &Args, target: &Target) -> Result<Vec<PathBuf>> {
    let [corpus, artifacts, regressions] = ["corpus", "artifacts", "regressions"]
        .map(|part| Path::new(FUZZ_DIR).join(part).join(&target.name));
    sh.create_dir(&corpus)?;
    let past_findings = sh.read_dir(&regressions).unwrap_or_default();
    for (index, seed) in target.seeds.iter().chain(&past_findings).enumerate() {
        sh.copy_file(seed, corpus.join(format!("seed-{index}")))?;
    }

    cargo_fuzz(sh, "build", args, target)
        .run()
        .context("cannot build the target; libFuzzer needs a C++ compiler")?;
    let outcome = cargo_fuzz(sh, "run", args, target)
        .args([
            "--",
            "-verbosity=0",
            "-print_final_stats=1",
            "-print_funcs=0",
        ])
        .arg(format!("-max_total_time={}", args.time))
        .arg(format!("-timeout={HANG_SECONDS}"))
        .run();
    let Err(error) = outcome else {
        return Ok(Vec::new());
    };

    let mut findings = Vec::new();
    for artifact in sh.read_dir(&artifacts)? {
        let name = artifact.file_name().unwrap_or_default();
        if !name.to_string_lossy().starts_with("slow-unit-") {
            let kept = sh.create_dir(&regressions)?.join(name);
            std::fs::rename(&artifact, &kept)?;
            findings.push(kept);
        }
    }
    if findings.is_empty() {
        bail!("the fuzzer failed without naming an input: {error}");
    }
    Ok(findings)
}

fn cargo_fuzz<'a>(sh: &'a Shell, verb: &str, args: &Args, target: &Target) -> Cmd<'a> {
    support::cargo(sh)
        .args(["fuzz", verb, "--fuzz-dir", FUZZ_DIR, "--codegen-units=16"])
        .args(["--sanitizer", &args.sanitizer, &target.name])
}

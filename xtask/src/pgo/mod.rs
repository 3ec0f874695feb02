//! `cargo xtask pgo`: builds cargo-dx with profile-guided optimisation and measures what it gains.

mod gain;
mod workload;

use std::env::{self, consts::EXE_SUFFIX};
use std::path::{Path, PathBuf};

use anyhow::{Context, Result, ensure};
use xshell::{Shell, cmd};

use self::gain::Gain;
use self::workload::{Inputs, Job, jobs};
use crate::support;

#[derive(Debug, clap::Args)]
#[command(after_help = "Example:\n  cargo xtask pgo --features cpac --runs 20")]
pub struct Args {
    /// Features of cargo-dx to build with
    #[arg(long, value_delimiter = ',')]
    features: Vec<String>,
    /// How often to time each command with each binary
    #[arg(long, default_value_t = 10, value_parser = clap::value_parser!(u32).range(5..))]
    runs: u32,
}

pub fn run(sh: &Shell, args: &Args) -> Result<bool> {
    let host = support::rustc_fact(sh, "host")?;
    let sysroot = PathBuf::from(support::rustc(sh).arg("--print=sysroot").read()?);
    let profdata = find_profdata(sh, &sysroot, &host)?;
    let with_cpac = args.features.iter().any(|feature| feature == "cpac");
    let home = support::target_dir().join("pgo");
    let work = home.join("work");
    sh.remove_path(&work)?;
    let build = |name: &str, flag| build(sh, args, &host, flag, &sh.create_dir(home.join(name))?);

    let plain = build("plain", None)?;
    let raw = sh.create_dir(work.join("profiles"))?;
    let instrumented = build(
        "instrumented",
        Some(format!("-Cprofile-generate={}", raw.display())),
    )?;

    eprintln!("Training on this checkout");
    for tree in [support::root().join("formats"), home.join("plain")] {
        let inputs = Inputs {
            tree,
            file: plain.clone(),
            lock_file: support::root().join("Cargo.lock"),
        };
        for job in jobs(&inputs, with_cpac) {
            job.run(sh, &instrumented, &work.join("training"))?;
        }
    }
    let merged = home.join("merged.profdata");
    cmd!(sh, "{profdata} merge --output {merged} {raw}").run()?;
    let optimised = build(
        "optimised",
        Some(format!("-Cprofile-use={}", merged.display())),
    )?;

    // Apart from the lock file, these are not what it was trained on.
    eprintln!("Measuring on the toolchain's binaries");
    let (tree, lock_file) = (sysroot.join("bin"), support::root().join("Cargo.lock"));
    let inputs = Inputs {
        file: tree.join(format!("rustdoc{EXE_SUFFIX}")),
        tree,
        lock_file,
    };
    let sides = [
        (plain, work.join("plain")),
        (optimised, work.join("optimised")),
    ];
    println!(
        "{:<24}{:>10}{:>10}  speed-up (95% interval)",
        "command", "plain ms", "PGO ms"
    );
    for job in jobs(&inputs, with_cpac) {
        let pairs = time(sh, &job, &sides, args.runs)?;
        let mean_ms = |side: usize| {
            pairs.iter().map(|pair| pair[side]).sum::<f64>() * 1e3 / pairs.len() as f64
        };
        println!(
            "{:<24}{:>10.1}{:>10.1}  {}",
            job.label,
            mean_ms(0),
            mean_ms(1),
            Gain::of(&pairs)
        );
    }

    let [(_, expected), (optimised, found)] = &sides;
    let is_same = same_outputs(sh, expected, found)?;
    if is_same {
        println!("The optimised binary is {}", optimised.display());
        sh.remove_path(&work)?;
    }
    Ok(is_same)
}

/// Builds cargo-dx with one more compiler flag, and copies it into `dir`.
fn build(sh: &Shell, args: &Args, host: &str, flag: Option<String>, dir: &Path) -> Result<PathBuf> {
    let own = env::var("RUSTFLAGS").unwrap_or_default();
    let flags: Vec<_> = own.split_whitespace().chain(flag.as_deref()).collect();
    // With `--target` the flags do not reach build scripts, which would write profiles too.
    let command = support::cargo(sh)
        .args(["build", "--release", "--package=cargo-dx", "--target", host])
        .args(["--features", &args.features.join(",")])
        .env("CARGO_TARGET_DIR", support::target_dir().join("pgo/build"))
        .env("CARGO_ENCODED_RUSTFLAGS", flags.join("\x1f"));
    let copy = dir.join(format!("cargo-dx{EXE_SUFFIX}"));
    sh.copy_file(support::build(command, "cargo-dx")?, &copy)?;
    Ok(copy)
}

/// The `llvm-profdata` of rustc's own LLVM; others refuse its profiles.
fn find_profdata(sh: &Shell, sysroot: &Path, host: &str) -> Result<PathBuf> {
    let version = support::rustc_fact(sh, "LLVM version")?;
    let major = version.split('.').next().unwrap_or_default();
    let component = sysroot.join(format!("lib/rustlib/{host}/bin/llvm-profdata{EXE_SUFFIX}"));
    let found = component.is_file().then_some(component);
    found.or_else(|| support::find_on_path(&format!("llvm-profdata-{major}"))).with_context(|| {
        format!(
            "llvm-profdata {major} is missing; install it with `rustup component add llvm-tools` \
             or `apt-get install llvm-{major}`"
        )
    })
}

/// Times `job` on both sides, taking turns at going first. The first pair only warms the caches.
fn time(
    sh: &Shell,
    job: &Job,
    sides: &[(PathBuf, PathBuf); 2],
    runs: u32,
) -> Result<Vec<[f64; 2]>> {
    let mut pairs = vec![[0.0; 2]; runs as usize + 1];
    for (round, pair) in pairs.iter_mut().enumerate() {
        for side in [round % 2, 1 - round % 2] {
            let (binary, dir) = &sides[side];
            pair[side] = job.run(sh, binary, dir)?;
        }
    }
    Ok(pairs.split_off(1))
}

fn same_outputs(sh: &Shell, expected: &Path, found: &Path) -> Result<bool> {
    let files = sh.read_dir(expected)?;
    ensure!(!files.is_empty(), "the commands wrote nothing to compare");
    let mut differing = 0;
    for file in &files {
        let twin = found.join(file.file_name().unwrap_or_default());
        if sh.read_binary_file(file)? != sh.read_binary_file(&twin)? {
            println!("FAILED: {} differs from {}", twin.display(), file.display());
            differing += 1;
        }
    }
    println!(
        "\n{} of {} output files are the same bytes from both binaries.",
        files.len() - differing,
        files.len()
    );
    Ok(differing == 0)
}

//! `cargo xtask simd-matrix`: runs the tests in `formats/cpac/tests/simd.rs` on every SIMD tier,
//! and checks that all tiers write the same frames.

use std::env::consts::{ARCH, OS};
use std::ffi::OsString;
use std::path::PathBuf;

use anyhow::{Context, Result, bail, ensure};
use xshell::{Cmd, Shell};

use crate::cross::{self, DebianRust};
use crate::support;

const TIERS: [&str; 6] = ["scalar", "sse2", "sse4.1", "avx2", "avx512", "neon"];

/// Old CPUs, each with its best tier and the tier above that. qemu has no AVX-512.
const OLD_X86: [(&str, &str, &str); 3] = [
    ("core2duo", "sse2", "sse4.1"),
    ("Nehalem", "sse4.1", "avx2"),
    ("Haswell", "avx2", "avx512"),
];
const AARCH64: &str = "aarch64-unknown-linux-gnu";
const INSTALL_QEMU: &str = "apt-get install qemu-user";

/// The test that writes frames and prints their digest.
const WRITER: &str = "frames_round_trip";

#[derive(Debug, clap::Args)]
#[command(after_help = "Example:\n  cargo xtask simd-matrix --tier sse2,neon --require")]
pub struct Args {
    /// Only these tiers [default: all]
    #[arg(long, value_name = "TIER,...", value_delimiter = ',', value_parser = TIERS)]
    tier: Vec<String>,
    /// Count a skipped row as failed
    #[arg(long)]
    require: bool,
    /// If Rust lacks the AArch64 target, unpack Debian's compiler under target/cross (1 GB)
    #[arg(long)]
    fetch_rust: bool,
}

enum Outcome {
    /// With the digest of the frames written.
    Passed(String),
    Skipped(String),
    Failed(String),
}

struct Row {
    tier: &'static str,
    /// The emulated CPU, if it is not this machine's.
    emulated: Option<&'static str>,
    outcome: Outcome,
}

/// The test program, and the emulator and its arguments before it.
struct Program<'a> {
    sh: &'a Shell,
    words: Vec<OsString>,
}

/// What one run of the program printed, on both streams.
struct Run {
    passed: bool,
    text: String,
}

impl Program<'_> {
    /// Without a tier, the program picks its own.
    fn run(&self, tier: Option<&str>, filter: &[&str]) -> Result<Run> {
        let command = self
            .sh
            .cmd(&self.words[0])
            .args(&self.words[1..])
            .args(filter)
            .arg("--nocapture");
        let output = command
            .env_remove("DX_SIMD")
            .envs(tier.map(|tier| ("DX_SIMD", tier)))
            .ignore_status()
            .output()?;
        let text = String::from_utf8_lossy(&[output.stdout, output.stderr].concat()).into_owned();
        Ok(Run {
            passed: output.status.success(),
            text: format!("{text}\n{}", output.status),
        })
    }

    fn refuses(&self, tier: &str) -> Result<bool> {
        Ok(self
            .run(Some(tier), &[WRITER])?
            .text
            .contains("this CPU lacks"))
    }

    /// Runs the kernel tests and goldens, and returns the digest of the frames written.
    fn test(&self, tier: &str) -> Result<String> {
        // That test starts the program again, which would escape the emulator.
        self.run(Some(tier), &["--skip", "override_"])?
            .digest_on(tier)
    }

    /// Also checks that the CPU is found to have `tier` and to lack `above`.
    fn test_emulated(&self, tier: &str, above: &str) -> Result<String> {
        let digest = self.test(tier)?;
        self.run(None, &[WRITER])?
            .digest_on(tier)
            .context("without DX_SIMD")?;
        ensure!(self.refuses(above)?, "DX_SIMD={above} was not refused");
        Ok(digest)
    }
}

impl Run {
    fn digest_on(&self, tier: &str) -> Result<String> {
        if !self.passed {
            eprintln!("{}", self.text);
            let mut after_panic = self
                .text
                .lines()
                .skip_while(|line| !line.contains("panicked at"))
                .skip(1);
            bail!(
                "{}",
                after_panic
                    .next()
                    .or(self.text.lines().last())
                    .unwrap_or_default()
            );
        }
        let report = self
            .text
            .split_once("written on ")
            .context("the tests wrote no frames")?
            .1;
        match report.split_whitespace().take(3).collect::<Vec<_>>()[..] {
            [used, "as", digest] if used == tier => Ok(digest.to_owned()),
            ref words => bail!("the tests ran on {}", words.first().unwrap_or(&"no tier")),
        }
    }
}

/// Builds the tests. The kernels are optimised, since that is the code that users run.
fn build(cargo: Cmd<'_>, profile: &str, selection: &[&str]) -> Result<PathBuf> {
    let cargo = cargo.args(["test", "--no-run", "--test", "simd", "--profile", profile]);
    let optimised = format!("--config=profile.{profile}.package.dx-cpac.opt-level=2");
    support::build(cargo.arg(optimised).args(selection), "simd")
}

fn judged(result: Result<String>) -> Outcome {
    result.map_or_else(
        |error| Outcome::Failed(format!("{error:#}")),
        Outcome::Passed,
    )
}

fn old_x86(native: &Program, (cpu, tier, above): (&str, &str, &str)) -> Outcome {
    if (OS, ARCH) != ("linux", "x86_64") {
        return Outcome::Skipped("needs Linux on x86-64".into());
    }
    match support::tool("qemu-x86_64", INSTALL_QEMU) {
        Ok(qemu) => {
            let words = vec![
                qemu.into(),
                "-cpu".into(),
                cpu.into(),
                native.words[0].clone(),
            ];
            judged(
                Program {
                    sh: native.sh,
                    words,
                }
                .test_emulated(tier, above),
            )
        }
        Err(missing) => Outcome::Skipped(missing.to_string()),
    }
}

fn emulated_neon(sh: &Shell, args: &Args) -> Result<Outcome> {
    if OS != "linux" {
        return Ok(Outcome::Skipped(
            "needs Linux, or an AArch64 machine".into(),
        ));
    }
    let gcc = support::tool(
        "aarch64-linux-gnu-gcc",
        "apt-get install gcc-aarch64-linux-gnu libc6-dev-arm64-cross",
    );
    let (qemu, gcc) = match (support::tool("qemu-aarch64", INSTALL_QEMU), gcc) {
        (Ok(qemu), Ok(gcc)) => (qemu, gcc),
        (Err(missing), _) | (_, Err(missing)) => return Ok(Outcome::Skipped(missing.to_string())),
    };
    let mut cargo = support::cargo(sh).env("CARGO_TARGET_AARCH64_UNKNOWN_LINUX_GNU_LINKER", gcc);
    if !cross::has_target(sh, AARCH64) {
        let Some(rust) = DebianRust::find(sh, args.fetch_rust)? else {
            return Ok(Outcome::Skipped(cross::how_to_get(AARCH64)));
        };
        cargo = rust.configure(cargo);
    }
    // The dependencies are built for this one program, so none of them is optimised.
    let selection = [
        "-p",
        "dx-cpac",
        "--target",
        AARCH64,
        "--config=profile.release.opt-level=0",
    ];
    Ok(judged(build(cargo, "release", &selection).and_then(
        |program| {
            let words = vec![
                qemu.into(),
                "-L".into(),
                "/usr/aarch64-linux-gnu".into(),
                program.into(),
            ];
            Program { sh, words }.test_emulated("neon", "sse2")
        },
    )))
}

pub fn run(sh: &Shell, args: &Args) -> Result<bool> {
    // `--workspace` gives the dependencies the features that they are already built with.
    let native = Program {
        sh,
        words: vec![build(support::cargo(sh), "dev", &["--workspace"])?.into()],
    };
    // Scalar always runs: its frames are what the others must match.
    let wanted = |tier: &&str| {
        *tier == "scalar" || args.tier.is_empty() || args.tier.iter().any(|named| named == tier)
    };
    let mut rows = Vec::new();
    for tier in TIERS.into_iter().filter(wanted) {
        eprintln!("testing {tier}");
        let (emulated, outcome) = match (native.refuses(tier)?, tier) {
            (false, _) => (None, judged(native.test(tier))),
            (true, "neon") => (Some("aarch64"), emulated_neon(sh, args)?),
            (true, _) => (None, Outcome::Skipped("this CPU lacks it".into())),
        };
        rows.push(Row {
            tier,
            emulated,
            outcome,
        });
        for old in OLD_X86.into_iter().filter(|old| old.1 == tier) {
            rows.push(Row {
                tier,
                emulated: Some(old.0),
                outcome: old_x86(&native, old),
            });
        }
    }
    let (table, passed) = tabulate(&rows, args.require);
    print!("{table}");
    Ok(passed)
}

/// The table, and whether all is well. The first row's digest is the one to match.
fn tabulate(rows: &[Row], require: bool) -> (String, bool) {
    let line = |tier, cpu, result, note| format!("{tier:8}{cpu:15}{result:10}{note}\n");
    let mut table = line("tier", "cpu", "result", "frames".to_owned());
    let (mut passed, mut failed, mut skipped) = (0, 0, 0);
    let differs = |digest| matches!(&rows[0].outcome, Outcome::Passed(first) if first != digest);
    for row in rows {
        let (count, result, note) = match &row.outcome {
            Outcome::Passed(digest) if differs(digest) => (
                &mut failed,
                "FAILED",
                format!("{digest:.16} differs from scalar"),
            ),
            Outcome::Passed(digest) if row.emulated.is_some() => {
                (&mut passed, "emulated", format!("{digest:.16}"))
            }
            Outcome::Passed(digest) => (&mut passed, "ran", format!("{digest:.16}")),
            Outcome::Skipped(why) if require => (
                &mut failed,
                "FAILED",
                format!("required, but skipped: {why}"),
            ),
            Outcome::Skipped(why) => (&mut skipped, "skipped", why.clone()),
            Outcome::Failed(why) => (&mut failed, "FAILED", why.clone()),
        };
        *count += 1;
        table += &line(
            row.tier,
            row.emulated.unwrap_or("this machine"),
            result,
            note,
        );
    }
    (
        format!("{table}\n{passed} passed, {failed} failed, {skipped} skipped\n"),
        failed == 0,
    )
}

#[cfg(test)]
mod tests {
    use super::*;

    fn passes(second: Outcome, require: bool) -> bool {
        let row = |tier, outcome| Row {
            tier,
            emulated: None,
            outcome,
        };
        tabulate(
            &[
                row("scalar", Outcome::Passed("aa".into())),
                row("avx2", second),
            ],
            require,
        )
        .1
    }

    #[test]
    fn other_bytes_fail_and_a_skip_fails_only_if_required() {
        assert!(passes(Outcome::Passed("aa".into()), true));
        assert!(!passes(Outcome::Passed("bb".into()), false));
        assert!(passes(Outcome::Skipped("no qemu".into()), false));
        assert!(!passes(Outcome::Skipped("no qemu".into()), true));
    }
}

//! `cargo xtask old-artifacts`: what an earlier release packs, today's code rebuilds bit for bit.

use std::path::{Path, PathBuf};

use anyhow::Result;
use serde_json::Value;
use xshell::{Shell, cmd};

use crate::support;

const FORMATS: [&str; 7] = ["dxp", "tar.gz", "tar.zst", "zip", "arcx", "dompkg", "cpar"];

/// A program with debug information and C code from a registry.
const MANIFEST: &str = "\
[package]
name = 'sample'
version = '0.1.0'
edition = '2021'

[dependencies]
bzip2-sys = { version = '=0.1.13', features = ['static'] }

[profile.release]
debug = true
opt-level = 0

[workspace]
";
const MAIN: &str = r#"fn main() { println!("{:p}", bzip2_sys::BZ2_bzCompress as *const ()) }"#;

#[derive(Debug, clap::Args)]
pub struct Args {
    /// The release, as a commit of this repository
    #[arg(long, default_value = "7c6ed11")]
    release: String,
    /// A cargo-dx that was built from it with the features dompkg and cpac, to save building one
    #[arg(long, value_name = "PATH")]
    released_binary: Option<PathBuf>,
}

pub fn run(sh: &Shell, args: &Args) -> Result<bool> {
    let scratch = tempfile::tempdir()?;
    let old = match &args.released_binary {
        Some(binary) => std::path::absolute(binary)?,
        None => build_release(sh, &args.release, &scratch.path().join("release"))?,
    };
    let new = support::build_helper(sh, "cargo-dx", &["--all-features"])?;

    let project = scratch.path().join("sample");
    sh.write_file(project.join("Cargo.toml"), MANIFEST)?;
    sh.write_file(project.join("src/main.rs"), MAIN)?;
    let _inside = sh.push_dir(&project);
    support::cargo(sh)
        .args(["generate-lockfile", "--quiet"])
        .run()?;
    let pack = |program: &Path, format: &str| {
        let artifact = scratch.path().join(format!("sample.{format}"));
        let pack = support::command(sh, program).args(["pack", "--quiet", "-o"]);
        pack.arg(&artifact).quiet().run().map(|()| artifact)
    };
    let verify = |program: &Path, artifact: PathBuf| -> Result<Value> {
        let verify = support::command(sh, program).args([
            "verify",
            "--rebuild",
            "--exact",
            "--json",
            "--quiet",
        ]);
        Ok(serde_json::from_slice(
            &verify.arg(artifact).ignore_status().output()?.stdout,
        )?)
    };

    let mut is_kept = true;
    for format in FORMATS {
        let answer = verify(&new, pack(&old, format)?)?;
        println!(
            "{format}: {}",
            answer.get("message").unwrap_or(&answer["verdict"])
        );
        is_kept &= answer["verdict"] == "identical";
    }
    // The other way round, the release must not take a new artifact for a false one.
    for format in &FORMATS[..2] {
        let answer = verify(&old, pack(&new, format)?)?;
        println!(
            "a new {format} in the release: {}",
            answer.get("hint").unwrap_or(&answer["verdict"])
        );
        is_kept &= answer["ok"] == true || answer["code"] == "refuse.unsupported_version";
    }
    Ok(is_kept)
}

fn build_release(sh: &Shell, commit: &str, place: &Path) -> Result<PathBuf> {
    cmd!(sh, "git clone --quiet --shared --no-checkout . {place}").run()?;
    let _inside = sh.push_dir(place);
    cmd!(sh, "git checkout --quiet --detach {commit}").run()?;
    let build = support::cargo(sh).args([
        "build",
        "--locked",
        "--features=dompkg,cpac",
        "--target-dir",
    ]);
    support::build(
        build.arg(support::target_dir().join("released")),
        "cargo-dx",
    )
}

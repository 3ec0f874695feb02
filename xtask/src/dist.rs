//! `cargo xtask dist`: our own release, packed by cargo-dx and rebuilt by the binary in it.
//!
//! The manuals are generated, so they go in an archive of their own. The main one then holds only
//! what anyone can rebuild from the commit with `verify --rebuild`.

use std::env::consts::EXE_SUFFIX;
use std::path::Path;

use anyhow::Result;
use xshell::{Shell, cmd};

use crate::support;

const VERSION: &str = env!("CARGO_PKG_VERSION");
const EXTENSION: &str = if cfg!(windows) { "zip" } else { "tar.gz" };

#[derive(Debug, clap::Args)]
pub struct Args {
    /// Pack although files differ from the last commit
    #[arg(long)]
    allow_dirty: bool,
}

pub fn run(sh: &Shell, args: &Args) -> Result<bool> {
    let packer = support::build_helper(sh, "cargo-dx", &[])?;
    let manuals = support::build_helper(sh, "dx-manuals", &[])?;
    let name = format!("cargo-dx-{VERSION}-{}", support::rustc_fact(sh, "host")?);

    // Only a release that has been rebuilt reaches `target/dist`.
    let target = support::target_dir();
    let work = target.join("dist-work");
    sh.remove_path(&work)?;
    let staged = sh.create_dir(work.join("dist"))?;
    let archive = staged.join(format!("{name}.{EXTENSION}"));

    support::command(sh, &packer)
        .args(["pack", "--package=cargo-dx", "--hermetic", "--level=max"])
        .args(args.allow_dirty.then_some("--allow-dirty"))
        .args([Path::new("--output"), &archive])
        .run()?;
    let unpacked = work.join("unpacked");
    cmd!(sh, "{packer} extract {archive} {unpacked}").run()?;
    let released = unpacked.join(name).join(format!("cargo-dx{EXE_SUFFIX}"));
    let rebuild = support::command(sh, &released)
        .arg("verify")
        .arg(&archive)
        .args(["--rebuild", "--exact"]);
    if !support::verdict(rebuild)? {
        return Ok(false);
    }

    let (tree, name) = (work.join("manuals"), format!("cargo-dx-{VERSION}-manuals"));
    let (prefix, output) = (tree.join(&name), staged.join(format!("{name}.tar.gz")));
    cmd!(sh, "{manuals} {prefix}").run()?;
    cmd!(
        sh,
        "{released} pack --level=max --dir {tree} --output {output}"
    )
    .run()?;

    let dist = target.join("dist");
    sh.remove_path(&dist)?;
    std::fs::rename(&staged, &dist)?;
    sh.remove_path(&work)?;
    for file in sh.read_dir(&dist)? {
        println!("{}", file.display());
    }
    Ok(true)
}

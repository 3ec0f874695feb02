//! `cargo xtask package`: crates that can be published, and proof that they install and work.
//!
//! Cargo wants even optional dependencies to be in the registry, and the restricted formats may not
//! be. So the crates are made from a copy of the checkout in which nothing names them.

use std::fs;
use std::path::{Path, PathBuf};

use anyhow::{Context, Result};
use serde_json::json;
use sha2::{Digest, Sha256};
use toml::{Table, Value};
use xshell::{Shell, cmd};

use crate::support;

const PLUGIN: &str = "cargo-dx";

#[derive(Debug, clap::Args)]
pub struct Args {
    /// Only make the crates, and do not install from them
    #[arg(long)]
    no_install: bool,
}

pub fn run(sh: &Shell, args: &Args) -> Result<bool> {
    // Outside the checkout, where cargo finds neither its workspace nor its repository.
    let scratch = tempfile::tempdir()?;
    let (copy, output) = (
        scratch.path().join("source"),
        support::target_dir().join("publish"),
    );
    copy_publishable(sh, &copy)?;
    sh.remove_path(&output)?;
    {
        let _inside = sh.push_dir(&copy);
        let package =
            support::cargo(sh).args(["package", "--workspace", "--no-verify", "--target-dir"]);
        package.arg(scratch.path()).run()?;
    }
    let mut crates = sh.read_dir(scratch.path().join("package"))?;
    crates.retain(|file| file.extension().is_some_and(|it| it == "crate"));
    for file in &crates {
        sh.copy_file(file, sh.create_dir(&output)?)?;
    }
    // `cargo publish` makes its own crates, so it needs the workspace.
    copy_publishable(sh, &output.join("workspace"))?;
    println!("{} crates are in {}", crates.len(), output.display());
    if args.no_install {
        return Ok(true);
    }
    let program = install(sh, &copy, &crates, scratch.path())?;
    packs_and_rebuilds(sh, &program, scratch.path())
}

/// Copies the plugin and each library that may be published to a workspace at `place`.
fn copy_publishable(sh: &Shell, place: &Path) -> Result<()> {
    let read = |directory: &Path| -> Result<Table> {
        Ok(sh.read_file(directory.join("Cargo.toml"))?.parse()?)
    };
    let (mut members, mut restricted) = (vec![PLUGIN.to_owned()], Vec::new());
    for directory in sh.read_dir("formats")? {
        let package = &read(&directory)?["package"];
        if package.get("publish") == Some(&Value::Boolean(false)) {
            restricted.extend(package["name"].as_str().map(str::to_owned));
        } else {
            members.push(format!(
                "formats/{}",
                directory.file_name().unwrap_or_default().display()
            ));
        }
    }
    let copy = |from: &str, to: &Path| -> Result<()> {
        sh.create_dir(to.parent().context("a file has no directory")?)?;
        Ok(sh.copy_file(from, to)?)
    };
    // The plugin's tests read the rest of the checkout.
    let directories = &members;
    let listed = cmd!(
        sh,
        "git ls-files -z -- Cargo.lock {directories...} :!cargo-dx/tests"
    );
    for file in listed.quiet().read()?.split_terminator('\0') {
        copy(file, &place.join(file))?;
    }
    for member in &members {
        for licence in ["LICENSE-APACHE", "LICENSE-MIT"] {
            copy(licence, &place.join(member).join(licence))?;
        }
    }
    copy("README.md", &place.join(PLUGIN).join("README.md"))?;

    let (mut root, mut plugin) = (read(Path::new("."))?, read(Path::new(PLUGIN))?);
    root["workspace"]["members"] = members.into();
    // These name packages that the copy lacks, and are not published anyway.
    root.remove("profile");
    let features = leave_out(&mut plugin, &restricted);
    let known = format!("cfg(feature, values({}))", features.join(", "));
    let lint = toml::toml! { level = "warn" check-cfg = [known] };
    let lints = root["workspace"]["lints"]["rust"]
        .as_table_mut()
        .context("there are no lints")?;
    lints.insert("unexpected_cfgs".to_owned(), lint.into());
    sh.write_file(place.join("Cargo.toml"), root.to_string())?;
    Ok(sh.write_file(place.join(PLUGIN).join("Cargo.toml"), plugin.to_string())?)
}

/// Takes the `restricted` crates out of the plugin's manifest, with the features that need them and
/// its tests. Gives the quoted names of those features.
fn leave_out(manifest: &mut Table, restricted: &[String]) -> Vec<String> {
    let is_restricted = |text: &str| restricted.iter().any(|name| text.contains(name));
    let mut dropped = Vec::new();
    if let Some(Value::Table(features)) = manifest.get_mut("features") {
        features.retain(|name, needs| {
            let is_dropped = is_restricted(&needs.to_string());
            dropped.extend(is_dropped.then(|| format!("{name:?}")));
            !is_dropped
        });
    }
    if let Some(Value::Table(dependencies)) = manifest.get_mut("dependencies") {
        dependencies.retain(|name, _| !is_restricted(name));
    }
    manifest.retain(|key, _| !["test", "dev-dependencies"].contains(&key));
    dropped
}

/// Installs the plugin from a stand-in for the registry that holds `crates` and their dependencies.
fn install(sh: &Shell, copy: &Path, crates: &[PathBuf], scratch: &Path) -> Result<PathBuf> {
    let registry = scratch.join("registry");
    let _inside = sh.push_dir(copy);
    let vendor = support::cargo(sh).args([
        "vendor",
        "--quiet",
        "--versioned-dirs",
        "--respect-source-config",
    ]);
    vendor.arg(&registry).ignore_stdout().run()?;
    for file in crates {
        cmd!(sh, "tar -xzf {file} -C {registry}").quiet().run()?;
        let folder = registry.join(file.file_stem().unwrap_or_default());
        let checksum = hex::encode(Sha256::digest(fs::read(file)?));
        let checksums = json!({ "files": {}, "package": checksum });
        sh.write_file(folder.join(".cargo-checksum.json"), checksums.to_string())?;
    }
    let _outside = sh.push_dir(scratch);
    let directory = Value::from(&*registry.to_string_lossy());
    support::cargo(sh)
        .args([
            "install",
            PLUGIN,
            "--locked",
            "--offline",
            "--debug",
            "--root=installed",
        ])
        .arg("--config=source.crates-io.replace-with='packages'")
        .arg(format!("--config=source.packages.directory={directory}"))
        .env("CARGO_PROFILE_DEV_DEBUG", "false")
        .run()?;
    Ok(scratch.join("installed/bin").join(PLUGIN))
}

fn packs_and_rebuilds(sh: &Shell, program: &Path, scratch: &Path) -> Result<bool> {
    let project = scratch.join("hello");
    support::cargo(sh)
        .args(["new", "--quiet", "--vcs=none"])
        .arg(&project)
        .run()?;
    let _inside = sh.push_dir(project);
    support::cargo(sh)
        .args(["generate-lockfile", "--offline"])
        .run()?;
    support::command(sh, program)
        .args(["pack", "-o", "../hello.dxp"])
        .run()?;
    support::verdict(support::command(sh, program).args([
        "verify",
        "../hello.dxp",
        "--rebuild",
        "--exact",
    ]))
}

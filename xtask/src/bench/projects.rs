//! The cargo projects that commands are timed in: directories, or crates from the registry.

use std::path::{Path, PathBuf};

use anyhow::{Context, Result};
use serde_json::Value;
use xshell::{Shell, cmd};

use crate::support;

/// The project to take if none is named.
const USUAL: &str = "hexyl@0.17.0";

/// A crate from the registry is built with this in place of its own release profile. Builds are
/// then short, and what cargo-dx adds to one weighs the most.
const LIGHT_PROFILE: &str = "[release]\nopt-level = 0";

/// Gives `row` the root of each project, with its dependencies downloaded, and collects the results
/// behind the projects' names.
pub fn rows(
    sh: &Shell,
    named: &[String],
    mut row: impl FnMut(&Path) -> Result<Vec<String>>,
) -> Result<Vec<Vec<String>>> {
    let mut rows = Vec::new();
    let usual = named.is_empty().then_some(USUAL);
    for project in named.iter().map(String::as_str).chain(usual) {
        eprintln!("measuring in {project}");
        let folder = tempfile::tempdir()?;
        let (label, root) = match project.split_once('@') {
            Some((name, version)) if !Path::new(project).exists() => (
                format!("{name} {version}"),
                check_out(sh, name, version, folder.path())?,
            ),
            _ => {
                let root = super::found(Path::new(project))?.canonicalize()?;
                let name = root.file_name().unwrap_or_default();
                (name.to_string_lossy().into_owned(), root)
            }
        };
        let _there = sh.push_dir(&root);
        let fetch = support::cargo(sh).args(["fetch", "--locked"]);
        fetch.quiet().run()?;
        rows.push([vec![label], row(&root)?].concat());
    }
    Ok(rows)
}

/// Makes a git repository in `folder` of the source of a published crate.
fn check_out(sh: &Shell, name: &str, version: &str, folder: &Path) -> Result<PathBuf> {
    let _there = sh.push_dir(folder);
    let wanting = format!(
        "[package]\nname = \"wanting\"\nedition = \"2024\"\n[lib]\npath = \"lib.rs\"\n\
         [dependencies]\n{name} = {{ version = \"={version}\", default-features = false }}\n"
    );
    sh.write_file("wanting/Cargo.toml", wanting)?;
    sh.write_file("wanting/lib.rs", "")?;
    let metadata = support::cargo(sh)
        .args(["metadata", "--quiet", "--format-version=1"])
        .arg("--manifest-path=wanting/Cargo.toml");
    let metadata: Value = serde_json::from_str(&metadata.read()?)?;
    let source = (metadata["packages"].as_array().into_iter().flatten())
        .find(|package| package["name"] == name && package["version"] == version)
        .and_then(|package| Path::new(package["manifest_path"].as_str()?).parent())
        .with_context(|| format!("cargo did not download {name} {version}"))?;

    let root = folder.join(name);
    cmd!(sh, "cp -R {source} {root}").quiet().run()?;
    let _there = sh.push_dir(&root);
    let mut manifest: toml::Table = sh.read_file("Cargo.toml")?.parse()?;
    let profile: toml::Table = LIGHT_PROFILE.parse()?;
    manifest.insert("profile".to_owned(), profile.into());
    sh.write_file("Cargo.toml", manifest.to_string())?;
    let author = [
        "-c",
        "user.name=bench",
        "-c",
        "user.email=bench@example.invalid",
    ];
    for step in [
        "init --quiet",
        "add .",
        "commit --quiet --no-gpg-sign -m Source",
    ] {
        let step = step.split(' ');
        cmd!(sh, "git {author...} {step...}").quiet().run()?;
    }
    Ok(root)
}

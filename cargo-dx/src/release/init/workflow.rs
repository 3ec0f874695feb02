//! The GitHub workflow that `init` writes.

use std::env;

use super::Proposal;
use super::survey::Survey;
use crate::artifact::record::without_credentials;
use crate::error::{Failure, Result};
use crate::project::{Settings, Triple};
use crate::system::paths::{self, shell_quote};

const USUAL_TARGETS: [&str; 5] = [
    "x86_64-unknown-linux-gnu",
    "aarch64-unknown-linux-gnu",
    "x86_64-apple-darwin",
    "aarch64-apple-darwin",
    "x86_64-pc-windows-msvc",
];

/// The workflow for `targets`. What it leaves to the user is added to `proposal`.
pub(super) fn text(
    survey: &Survey<'_>,
    targets: &[String],
    proposal: &mut Proposal,
) -> Result<String> {
    let rows = rows(survey, targets, &mut proposal.notes)?;
    let matrix =
        |line: &dyn Fn(&Row) -> String| rows.iter().map(line).collect::<Vec<_>>().join("\n");
    let project = survey.project;
    let directory = paths::below(&survey.top, &project.root);
    let directory = quoted(directory.as_ref().map_or(".", |it| it.as_str()))?;
    let packages = survey
        .released
        .iter()
        .filter(|_| project.metadata.packages.len() > 1);
    let packages: String = packages
        .map(|it| format!(" -p {}", shell_quote(&it.name)))
        .collect();
    let has_submodules = survey.top.join(".gitmodules").exists();

    let pins_toolchain = project
        .root
        .ancestors()
        .take_while(|it| it.starts_with(&survey.top))
        .any(|place| {
            place.join("rust-toolchain.toml").exists() || place.join("rust-toolchain").exists()
        });
    let (mut variables, install) = installation(&mut proposal.next_steps)?;
    if !pins_toolchain {
        let name = project.toolchain.version.rustup_name();
        variables.push("# A rebuild needs the very compiler that made the release.".to_owned());
        variables.push(format!(
            "RUSTUP_TOOLCHAIN: {}",
            quoted(name.as_deref().unwrap_or("stable"))?
        ));
    }
    proposal.next_steps.extend([
        "run `cargo dx keygen ~/.ssh/release`, and publish `release.pub`".to_owned(),
        "on GitHub, make the environment `release`, with the text of the private key as its secret DX_SIGNING_KEY".to_owned(),
    ]);

    let values = [
        ("SET-UP", include_str!("set-up.yml").trim_end().to_owned()),
        (
            "INSTALL-STEP",
            include_str!("install.yml").trim_end().to_owned(),
        ),
        ("VARIABLES", variables.join("\n  ")),
        (
            "PACK-MATRIX",
            matrix(&|row| {
                format!(
                    "          - {{ target: {}, os: {}, flags: \"{}\" }}",
                    row.target, row.packer, row.flags
                )
            }),
        ),
        (
            "REBUILD-MATRIX",
            matrix(&|row| {
                format!(
                    "          - {{ target: {}, os: {} }}",
                    row.target, row.rebuilder
                )
            }),
        ),
        (
            "SUBMODULES",
            if has_submodules { "recursive" } else { "false" }.to_owned(),
        ),
        (
            "TOOLCHAIN",
            if pins_toolchain {
                ""
            } else {
                " \"$RUSTUP_TOOLCHAIN\" --profile minimal"
            }
            .to_owned(),
        ),
        ("DX-RUST", env!("CARGO_PKG_RUST_VERSION").to_owned()),
        ("DX-SOURCE", install.to_owned()),
        (
            "TARGET-FLAG",
            if survey.builds {
                " --target \"$TARGET\""
            } else {
                ""
            }
            .to_owned(),
        ),
        ("PACKAGES", packages),
        ("DIRECTORY", directory),
    ];
    let template = include_str!("release.yml").to_owned();
    let filled = values.iter().fold(template, |text, (name, value)| {
        text.replace(&format!("<{name}>"), value)
    });
    // The templates are checked out with CRLF on some machines.
    Ok(filled.replace("\r\n", "\n"))
}

/// One target, with the runner that packs it and the one that rebuilds it.
struct Row {
    target: String,
    packer: &'static str,
    rebuilder: &'static str,
    flags: &'static str,
}

fn rows(survey: &Survey<'_>, asked: &[String], notes: &mut Vec<String>) -> Result<Vec<Row>> {
    if !survey.builds {
        notes.push(
            "there is no binary, cdylib or staticlib, so the sources are released".to_owned(),
        );
        return Ok(vec![Row {
            target: USUAL_TARGETS[0].to_owned(),
            packer: "ubuntu-24.04",
            rebuilder: "ubuntu-22.04",
            flags: "--source",
        }]);
    }
    let settings = Settings::of(survey.project, &survey.released)?;
    let configured = settings.into_iter().find_map(|table| table.targets);
    let candidates = [asked.to_vec(), configured.unwrap_or_default()];
    let targets = candidates.into_iter().find(|targets| !targets.is_empty());
    let targets = targets.unwrap_or_else(|| USUAL_TARGETS.map(str::to_owned).to_vec());
    if let Some(name) = survey.system_crate {
        notes.push(format!(
            "Linux is not built with `--hermetic`, because `{name}` links a library of the system: add a step that installs it to both jobs"
        ));
    }
    let mut rows: Vec<Row> = Vec::new();
    for target in targets {
        let is_plain = |c: char| c.is_ascii_alphanumeric() || "-_.".contains(c);
        if !target.chars().all(is_plain) || survey.project.cfgs(&target).is_err() {
            return Err(Failure::usage(format!("rustc has no target {target:?}"))
                .with_hint("`rustc --print target-list` names them"));
        }
        if rows.iter().all(|row| row.target != target) {
            rows.push(row(target, survey.system_crate.is_none(), notes));
        }
    }
    Ok(rows)
}

/// Only a hermetic build gives the same bytes on another image. The others get a second runner.
fn row(target: String, may_be_hermetic: bool, notes: &mut Vec<String>) -> Row {
    let triple = Triple(&target);
    let [newer, older] = match triple.arch() {
        "aarch64" => ["ubuntu-24.04-arm", "ubuntu-22.04-arm"],
        _ => ["ubuntu-24.04", "ubuntu-22.04"],
    };
    let (packer, rebuilder, flags) = match triple.os() {
        "linux" if may_be_hermetic => (newer, older, "--hermetic"),
        _ if target.contains("-apple-") => ("macos-15", "macos-15", ""),
        "windows" => ("windows-2025", "windows-2025", ""),
        _ => {
            if !USUAL_TARGETS.contains(&target.as_str()) && !target.starts_with("wasm") {
                notes.push(format!("the runner may have no linker for {target}: add a step that installs one to both jobs"));
            }
            // The older C library lets the binary run on more systems.
            (older, older, "")
        }
    };
    Row {
        target,
        packer,
        rebuilder,
        flags,
    }
}

/// The variables and the arguments of `cargo install` that give the runners this same cargo-dx.
fn installation(next_steps: &mut Vec<String>) -> Result<(Vec<String>, &'static str)> {
    let from_git = "--git \"${CARGO_DX_GIT:?}\" --rev \"${CARGO_DX_REV:?}\"";
    let source = own_source().unwrap_or_default();
    let git = source
        .strip_prefix("git+")
        .and_then(|it| it.rsplit_once('#'));
    let (url, revision) = match git {
        Some((url, revision)) if url.starts_with("https://") => {
            (quoted(&without_credentials(url))?, quoted(revision)?)
        }
        _ if source.ends_with("/rust-lang/crates.io-index") => {
            let version = format!("CARGO_DX_VERSION: \"{}\"", env!("CARGO_PKG_VERSION"));
            return Ok((vec![version], "--version \"$CARGO_DX_VERSION\""));
        }
        // Whatever a registry has under this name may be someone else's, and it would see the key.
        _ => {
            next_steps.push("on GitHub, set the variables CARGO_DX_GIT and CARGO_DX_REV to the repository and the commit to install cargo-dx from".to_owned());
            (
                "${{ vars.CARGO_DX_GIT }}".to_owned(),
                "${{ vars.CARGO_DX_REV }}".to_owned(),
            )
        }
    };
    let variables = vec![
        format!("CARGO_DX_GIT: {url}"),
        format!("CARGO_DX_REV: {revision}"),
    ];
    Ok((variables, from_git))
}

/// Where `cargo install` says that this executable came from.
fn own_source() -> Option<String> {
    let list = env::current_exe()
        .ok()?
        .parent()?
        .with_file_name(".crates.toml");
    let list: toml::Table = dx_core::text::read(&list).ok()?.parse().ok()?;
    let start = concat!("cargo-dx ", env!("CARGO_PKG_VERSION"), " (");
    let mut installed = list.get("v1")?.as_table()?.keys();
    installed.find_map(|id| Some(id.strip_prefix(start)?.strip_suffix(')')?.to_owned()))
}

/// `text` as a string of YAML. GitHub evaluates `${{` inside any string, so that cannot be quoted.
fn quoted(text: &str) -> Result<String> {
    match text.contains("${{") {
        true => Err(
            Failure::usage(format!("{text:?} cannot be written in a workflow"))
                .with_hint("rename it"),
        ),
        false => Ok(serde_json::Value::from(text).to_string()),
    }
}

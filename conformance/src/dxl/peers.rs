//! Real lock files, and what cargo and npm themselves make of the edges.

use std::collections::{BTreeMap, BTreeSet};
use std::fs;
use std::path::Path;

use anyhow::{Context, Result, ensure};
use dx_dxl::{Graph, Package};
use serde_json::{Value, json};

use super::samples::{NPM_V1, NPM_V2, NPM_V3};
use super::{export, import};
use crate::Suite;
use crate::kit::{self, Tool};

const NPM: Tool = Tool {
    name: "npm",
    install: "apt-get install npm",
};
const CARGO: Tool = Tool {
    name: "cargo",
    install: "rustup default stable",
};
const GIT: Tool = Tool {
    name: "git",
    install: "apt-get install git",
};

/// Each with its number of packages, counted by other means.
const REAL_FILES: [(&str, usize); 10] = [
    ("npm-v1-ipfs-webui", 5784),
    ("npm-v1-mocha", 2050),
    ("npm-v2-lerna", 1765),
    ("npm-v3-socketio", 1296),
    ("npm-v3-otel-contrib", 2762),
    ("cargo-v1-alacritty", 142),
    ("cargo-v2-nushell", 696),
    ("cargo-v3-reth", 916),
    ("cargo-v4-reth", 1130),
    ("cargo-v4-greptimedb", 1266),
];

/// For each package, those that it leads to.
type Edges = BTreeMap<String, BTreeSet<String>>;

pub fn add(suite: &mut Suite) {
    for (name, count) in REAL_FILES {
        suite.example(format!("round-trip-{name}"), move || {
            round_trip(name, count)
        });
        if name.starts_with("npm") {
            suite.interop(format!("npm-ls-{name}"), move || {
                agrees_with_npm(&real_file(name)?)
            });
        }
    }
    for sample in [NPM_V1, NPM_V2, NPM_V3] {
        suite.interop(format!("npm-ls-{}", sample.name), move || {
            agrees_with_npm(sample.text)
        });
    }
    suite.interop("cargo-metadata-this-workspace", || {
        agrees_with_cargo(kit::repository(), &["--locked"])
    });
    suite.interop("cargo-metadata-patch", || {
        cargo_project("[patch.crates-io]\nunused = { path = \"unused\" }")
    });
    suite.interop("cargo-metadata-replace", || {
        cargo_project("[replace]\n\"leaf:1.0.0\" = { path = \"leaf\" }")
    });
}

fn real_file(name: &str) -> Result<String> {
    let file = if name.starts_with("npm") {
        "package-lock.json"
    } else {
        "Cargo.lock"
    };
    Ok(fs::read_to_string(kit::test_data(&format!(
        "lockfiles/{name}/{file}"
    ))?)?)
}

fn round_trip(name: &str, count: usize) -> Result<()> {
    let text = real_file(name)?;
    let lock = import(&text)?;
    ensure!(
        lock.packages().count() == count,
        "{} packages",
        lock.packages().count()
    );
    kit::same_bytes(text.as_bytes(), export(&lock)?.as_bytes())?;
    if name.starts_with("npm") {
        let ratio = lock.as_bytes().len() as f64 / text.len() as f64;
        ensure!(
            ratio <= 0.6 || text.len() < 1_000_000,
            "it is {ratio:.2} of the JSON"
        );
    } else {
        let dependency_strings = text.lines().filter(|line| line.starts_with(" \"")).count();
        ensure!(
            lock.edge_count() == dependency_strings,
            "a dependency has no edge"
        );
    }
    Ok(())
}

fn edges_of(graph: &Graph, id: impl Fn(&Package) -> String) -> Edges {
    let packages = graph.packages().iter().enumerate();
    let targets = |index| {
        graph
            .dependencies(index)
            .iter()
            .map(|edge| id(&graph.packages()[edge.to]))
            .collect()
    };
    packages
        .map(|(index, package)| (id(package), targets(index)))
        .collect()
}

/// Their tool sees only what it can reach, so each package that it does see is compared.
fn compare(theirs: &Edges, ours: &Edges) -> Result<()> {
    ensure!(
        theirs.len() * 10 >= ours.len() * 6,
        "it saw {} of {} packages",
        theirs.len(),
        ours.len()
    );
    for (from, expected) in theirs {
        let found = ours
            .get(from)
            .with_context(|| format!("`{from}` is missing"))?;
        let differing: Vec<_> = found.symmetric_difference(expected).collect();
        ensure!(
            differing.is_empty(),
            "the edges of `{from}` differ in {differing:?}"
        );
    }
    Ok(())
}

fn write(root: &Path, file: &str, text: &str) -> Result<()> {
    let path = root.join(file);
    fs::create_dir_all(path.parent().context("a file has a folder")?)?;
    Ok(fs::write(path, text)?)
}

fn agrees_with_npm(text: &str) -> Result<()> {
    let mut npm = NPM.command()?;
    let graph = import(text)?.graph()?;
    let directory = tempfile::tempdir()?;
    let root = directory.path().canonicalize()?;
    write(&root, "package-lock.json", text)?;

    // npm wants the manifests too. Version 1 does not record the root's, so it requires all it has.
    let lock: Value = serde_json::from_str(text)?;
    let flat = lock["packages"].as_object();
    for (folder, entry) in flat
        .into_iter()
        .flatten()
        .filter(|(key, _)| !key.contains("node_modules"))
    {
        write(&root.join(folder), "package.json", &entry.to_string())?;
    }
    if flat.is_none() {
        let names = lock["dependencies"].as_object().into_iter().flatten();
        let all: BTreeMap<_, _> = names.map(|(name, _)| (name, "*")).collect();
        write(
            &root,
            "package.json",
            &json!({ "dependencies": all }).to_string(),
        )?;
    }
    // It exits with 1 for a range that is not met, and lists the tree all the same.
    let listing = [
        "ls",
        "--package-lock-only",
        "--all",
        "--long",
        "--json",
        "--offline",
        "--logs-max=0",
    ];
    let output = npm.args(listing).current_dir(&root).output()?;
    let tree: Value = serde_json::from_slice(&output.stdout)
        .with_context(|| String::from_utf8_lossy(&output.stderr).into_owned())?;

    let folder = |node: &Value| {
        let path = Path::new(node["path"].as_str()?).strip_prefix(&root).ok()?;
        let location = path.to_str()?.replace('\\', "/");
        let entry = &lock["packages"][&location];
        let target = entry["resolved"].as_str().filter(|_| entry["link"] == true);
        Some(target.map_or(location, str::to_owned))
    };
    let (mut theirs, mut pending) = (Edges::new(), vec![&tree]);
    while let Some(node) = pending.pop() {
        let Some(from) = folder(node) else { continue };
        let children = node["dependencies"]
            .as_object()
            .into_iter()
            .flat_map(|members| members.values());
        let required = children.clone().filter(|child| child["extraneous"] != true);
        theirs
            .entry(from)
            .or_default()
            .extend(required.filter_map(folder));
        pending.extend(children);
    }
    if flat.is_none() {
        theirs.remove("");
    }
    compare(
        &theirs,
        &edges_of(&graph, |package| {
            package.location().unwrap_or_default().into()
        }),
    )
}

fn agrees_with_cargo(project: &Path, flags: &[&str]) -> Result<()> {
    let mut cargo = CARGO.command()?;
    if !flags.contains(&"--locked") {
        cargo.env("CARGO_HOME", project.join("home"));
    }
    cargo
        .args(["metadata", "--format-version=1", "--all-features"])
        .args(flags);
    let metadata: Value = serde_json::from_slice(&kit::run(cargo.current_dir(project))?)?;
    let text = fs::read_to_string(project.join("Cargo.lock"))?;
    super::texts::round_trip(&text)?;

    let items = |list: &Value| list.as_array().cloned().unwrap_or_default().into_iter();
    let text_of = |value: &Value| value.as_str().unwrap_or("").to_owned();
    // cargo metadata always escapes a branch; Cargo.lock does from version 4 on.
    let id = |package: &Value| {
        ["name", "version", "source"]
            .map(|key| text_of(&package[key]))
            .join(" ")
            .replace("%2F", "/")
    };
    let ids: BTreeMap<_, _> = items(&metadata["packages"])
        .map(|p| (text_of(&p["id"]), id(&p)))
        .collect();
    let node = |node: Value| {
        let targets = items(&node["dependencies"]).map(|target| ids[&text_of(&target)].clone());
        (ids[&text_of(&node["id"])].clone(), targets.collect())
    };
    let theirs: Edges = items(&metadata["resolve"]["nodes"]).map(node).collect();
    let our_id = |package: &Package| {
        format!("{package} {}", package.source().unwrap_or("")).replace("%2F", "/")
    };
    compare(&theirs, &edges_of(&import(&text)?.graph()?, our_id))
}

/// A project with `twin 1.0.0` from a path and from two git branches, in the two newest formats.
fn cargo_project(overrides: &str) -> Result<()> {
    let directory = tempfile::tempdir()?;
    let (upstream, project) = (
        directory.path().join("upstream"),
        directory.path().join("app"),
    );
    let a_crate = |root: &Path, name: &str, rest: &str| {
        write(root, "src/lib.rs", "")?;
        write(
            root,
            "Cargo.toml",
            &format!("[package]\nname = \"{name}\"\nversion = \"1.0.0\"\n{rest}\n"),
        )
    };
    a_crate(&upstream.join("twin"), "twin", "")?;
    a_crate(&upstream.join("leaf"), "leaf", "")?;
    for step in ["init -b main", "add .", "commit -m start", "branch fix/it"] {
        let settings = [
            "-c",
            "user.name=Test",
            "-c",
            "user.email=test@example.org",
            "-c",
            "commit.gpgsign=false",
        ];
        kit::run(
            GIT.command()?
                .args(settings)
                .args(step.split(' '))
                .current_dir(&upstream),
        )?;
    }
    for name in ["twin", "leaf", "unused"] {
        a_crate(&project.join(name), name, "")?;
    }
    let url = format!(
        "file:///{}",
        upstream
            .display()
            .to_string()
            .replace('\\', "/")
            .trim_start_matches('/')
    );
    let overrides = overrides.replace("leaf:1.0.0", &format!("{url}#leaf@1.0.0"));
    // The oldest supported compiler decides the format of the lock file.
    for rust_version in ["1.70", "1.85"] {
        let rest = format!(
            "rust-version = \"{rust_version}\"\n[dependencies]\n\
             twin = {{ path = \"twin\" }}\n\
             second = {{ package = \"twin\", git = \"{url}\" }}\n\
             third = {{ package = \"twin\", git = \"{url}\", branch = \"fix/it\" }}\n\
             leaf = {{ git = \"{url}\" }}\n{overrides}"
        );
        a_crate(&project, "app", &rest)?;
        agrees_with_cargo(&project, &[])?;
        fs::remove_file(project.join("Cargo.lock"))?;
    }
    Ok(())
}

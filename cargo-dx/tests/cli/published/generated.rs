//! The manifest that cargo writes: any spelling passes, and any other meaning fails.

use super::{CRATE, library, publish, verify_changed};
use crate::support::{Outcome, Sandbox};

const WORKSPACE: &str = r#"
[workspace]
members = ["thing"]
resolver = "3"
package = { license-file = "COPYING", rust-version = "1.85", authors = ["The makers"] }
dependencies.shared = { version = "1", features = ["a"], default-features = false }
lints.rust = { unsafe_code = "deny", unused = { level = "warn", priority = 0 } }
"#;

const MEMBER: &str = r#"
license-file.workspace = true
rust-version.workspace = true
authors.workspace = true
description = "A thing"
documentation = "https://example.org/docs"
keywords = ["one"]
links = "native"
exclude = ["tests/unpublished.rs"]
unknown = 1
metadata.docs.rs.all-features = true

[lib]
path = "./src/lib.rs"
crate_type = ["rlib"]

[[bin]]
name = "tool"
required-features = ["extra"]

[features]
extra = ["dep:renamed", "local/more"]

[dependencies]
shared = { workspace = true, features = ["b"] }
renamed = { package = "original", version = "2", optional = true, git = "https://example.org/x" }

[target.'cfg(unix)'.build_dependencies]
helper = { version = "=0.3.1", default_features = false }

[dev-dependencies]
local = { path = "../local" }

[lints]
workspace = true

[badges]
maintenance.status = "experimental"
"#;

fn published() -> Sandbox {
    let sandbox = Sandbox::new();
    sandbox
        .write("repo/Cargo.toml", WORKSPACE)
        .write("repo/COPYING", "terms\n")
        .package("repo/thing", "thing", MEMBER)
        .package("repo/local", "local", "[features]\nmore = []");
    for file in [
        "local/src/lib.rs",
        "thing/README.md",
        "thing/build.rs",
        "thing/src/lib.rs",
        "thing/src/bin/tool/main.rs",
        "thing/examples/found.rs",
        "thing/tests/unpublished.rs",
    ] {
        sandbox.write(&format!("repo/{file}"), "");
    }
    publish(sandbox.commit("repo"), "repo/thing");
    sandbox
}

fn manifest_of(sandbox: &Sandbox) -> String {
    let shown = sandbox.dx("cat thing.crate thing-0.1.0/Cargo.toml");
    shown.exits(0).stdout
}

fn verify_with(sandbox: &Sandbox, manifest: &str) -> Outcome {
    verify_changed(sandbox, || {
        sandbox.write(&format!("{CRATE}/Cargo.toml"), manifest);
    })
}

#[test]
fn every_value_of_the_manifest_counts() {
    let sandbox = published();
    let manifest = manifest_of(&sandbox);
    verify_with(&sandbox, &manifest).exits(0);
    let lines: Vec<_> = manifest.lines().collect();
    let mut tried = 0;
    for (at, line) in lines.iter().enumerate() {
        // These stop a search that would find nothing new.
        let changed = match line.rsplit_once('"') {
            _ if line.starts_with(['#', '[']) || line.starts_with("auto") => continue,
            Some((before, after)) => format!("{before}9\"{after}"),
            None if line.ends_with("true") => line.replace("true", "false"),
            None if line.ends_with("false") => line.replace("false", "true"),
            None => continue,
        };
        let manifest = [&lines[..at], &[&changed], &lines[at + 1..]].concat();
        let outcome = verify_with(&sandbox, &manifest.join("\n"));
        assert_eq!(outcome.status, Some(1), "{changed}: {outcome:?}");
        tried += 1;
    }
    assert!(tried > 30, "{manifest}");
}

#[test]
fn nothing_may_be_taken_out_or_put_in() {
    let sandbox = published();
    let manifest = manifest_of(&sandbox);
    for key in [
        "documentation",
        "license-file",
        "rust-version",
        "links",
        "resolver",
        "unsafe_code",
        "status",
    ] {
        let kept = manifest.lines().filter(|line| !line.starts_with(key));
        let outcome = verify_with(&sandbox, &Vec::from_iter(kept).join("\n"));
        outcome.exits(1).says(key);
    }
    for (old, new) in [
        ("build = \"build.rs\"", "build = false"),
        ("[lib]", "[lib]\nproc-macro = true"),
        ("[lib]", "[lib]\nedition = '2015'"),
        ("[package]", "cargo-features = ['x']\n[package]"),
        ("[package]", "[package]\nforced-target = 'x'"),
        (
            "[dependencies.shared]",
            "[dependencies.shared]\npackage = 'other'",
        ),
        (
            "[dependencies.shared]",
            "[dependencies.shared]\npath = 'src'",
        ),
        (
            "[dependencies.shared]",
            "[dependencies.shared]\nregistry-index = 'https://example.org'",
        ),
        ("[lib]", "[dev-dependencies]\nlocal = '*'\n[lib]"),
        (
            "[lib]",
            "[target.'cfg( unix )'.build-dependencies]\nhelper = '9'\n[lib]",
        ),
        (
            "[lib]",
            "[target.'cfg(unix)'.build_dependencies]\nhidden = '9'\n[lib]",
        ),
        (
            "[lib]",
            "[patch.crates-io]\nshared.git = 'https://example.org'\n[lib]",
        ),
        ("[lib]", "[[test]]\nname = 'x'\npath = 'README.md'\n[lib]"),
    ] {
        assert!(manifest.contains(old), "{old}");
        let outcome = verify_with(&sandbox, &manifest.replace(old, new));
        assert_eq!(outcome.status, Some(1), "{new}: {outcome:?}");
    }
}

#[test]
fn what_an_older_cargo_writes_passes() {
    let written = "\
        readme = '../README.md'\nrust-version = '1.30'\n\
        [features]\nextra = ['local/more']\n\
        [dependencies]\nplain = '1.2'\n\
        [dev-dependencies]\nlocal.path = '../local'\n\
        [lints.rust]\nunused = 'deny'\n\
        [profile.release]\ndebug = true\nstrip = true\n";
    let package = "[package]\nname = 'thing'\nversion = '0.1.0'\n";
    let generated = "\
        readme = '../README.md'\n\
        [features]\nextra = ['local/more']\n\
        [dependencies.plain]\nversion = '^1.2'\n\
        [dev-dependencies]\n\
        [profile.release]\ndebug = 2\n";
    let sandbox = Sandbox::new();
    sandbox
        .write("repo/README.md", "")
        .write("repo/thing/Cargo.toml", [package, written].concat())
        .write("repo/thing/.hidden", "")
        .write("repo/thing/src/lib.rs", "")
        .commit("repo");
    sandbox
        .write(
            &format!("{CRATE}/Cargo.toml"),
            [package, generated].concat(),
        )
        .write(
            &format!("{CRATE}/Cargo.toml.orig"),
            [package, written].concat(),
        )
        .write(&format!("{CRATE}/src/lib.rs"), "");
    sandbox.dx("pack --dir unpacked -o old.crate").exits(0);
    let outcome = sandbox.dx("verify old.crate --rebuild --from repo");
    outcome.exits(0).says("rust-version").says(".hidden");
}

#[test]
fn a_registry_must_be_the_one_that_the_repository_configures() {
    let sandbox = library(
        "[dependencies]\nx = { version = '1', registry = 'own' }",
        &[(
            ".cargo/config.toml",
            "registries.own.index = 'sparse+https://a.example.org/'",
        )],
    );
    let manifest = manifest_of(&sandbox);
    verify_with(&sandbox, &manifest).exits(0);
    let moved = manifest.replace("a.example", "b.example");
    verify_with(&sandbox, &moved).exits(1).says("b.example");
}

#[test]
fn old_globs_excuse_nothing_in_a_crate_that_was_not_chosen_by_them() {
    let sandbox = Sandbox::new();
    let manifest = "[package]\nname = 'thing'\nversion = '0.1.0'\ninclude = ['src/']\n";
    sandbox
        .write("repo/Cargo.toml", manifest)
        .write("repo/src/lib.rs", "")
        .write("repo/src/guard.rs", "")
        .commit("repo");
    sandbox
        .write(&format!("{CRATE}/Cargo.toml"), manifest)
        .write(&format!("{CRATE}/src/lib.rs"), "");
    sandbox.dx("pack --dir unpacked -o old.crate").exits(0);
    let outcome = sandbox.dx("verify old.crate --rebuild --from repo");
    outcome.exits(1).says("src/guard.rs is missing");
}

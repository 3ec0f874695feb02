//! `verify FILE.crate --rebuild`.

mod finding;
mod generated;
mod listing;

use crate::support::{Outcome, Sandbox};

const CRATE: &str = "unpacked/thing-0.1.0";

/// A workspace in `repo` whose member has been published as `thing.crate`, and has moved on since.
fn published() -> Sandbox {
    let sandbox = Sandbox::new();
    let workspace = r#"workspace = { members = ["crates/*"], package = { edition = "2021", readme = "README.md" }, resolver = "2" }"#;
    let manifest = r#"
        package = { name = "thing", version = "0.1.0", edition.workspace = true, readme.workspace = true, exclude = ["tests"] }
        features = { extra = ["helper/extra"] }
        dev-dependencies = { helper = { path = "../helper" } }"#;
    sandbox
        .write("repo/Cargo.toml", workspace)
        .write("repo/README.md", "Read me\n")
        .write("repo/.gitignore", "target\n");
    sandbox
        .write("repo/crates/thing/Cargo.toml", manifest)
        .write("repo/crates/thing/src/lib.rs", "pub fn thing() {}\n");
    sandbox
        .write("repo/crates/thing/tests/excluded.rs", "")
        .write("repo/crates/thing/notes.txt", "notes\n");
    sandbox
        .write(
            "repo/crates/helper/Cargo.toml",
            "package.name = 'helper'\nfeatures.extra = []",
        )
        .write("repo/crates/helper/src/lib.rs", "");
    sandbox.symlink("../../README.md", "repo/crates/thing/linked.md");
    sandbox.run("repo", "cargo generate-lockfile --offline");
    sandbox
        .commit("repo")
        .run("repo", "cargo package -p thing --no-verify --offline");
    sandbox.rename("repo/target/package/thing-0.1.0.crate", "thing.crate");
    sandbox
        .append("repo/crates/thing/src/lib.rs", "pub fn later() {}\n")
        .commit("repo");
    sandbox
}

/// A library alone in `repo`, with `rest` after its `[package]` and these files, published as `thing.crate`.
fn library(rest: &str, files: &[(&str, &str)]) -> Sandbox {
    let sandbox = Sandbox::new();
    sandbox
        .package("repo", "thing", rest)
        .write("repo/src/lib.rs", "pub fn thing() {}\n");
    for (path, content) in files {
        sandbox.write(&format!("repo/{path}"), content);
    }
    publish(sandbox.commit("repo"), "repo");
    sandbox
}

fn publish(sandbox: &Sandbox, directory: &str) {
    let flags = "--no-verify --offline --allow-dirty --exclude-lockfile --target-dir";
    let target = sandbox.path("target");
    sandbox.run(
        directory,
        &format!("cargo package {flags} {}", target.display()),
    );
    sandbox.write(
        "thing.crate",
        sandbox.read("target/package/thing-0.1.0.crate"),
    );
}

fn head(sandbox: &Sandbox) -> String {
    let said = sandbox.run("repo", "git rev-parse HEAD").stdout;
    said.trim().to_owned()
}

/// Verifies a copy of the crate to which `change` was made.
fn verify_changed(sandbox: &Sandbox, change: impl FnOnce()) -> Outcome {
    sandbox.discard("unpacked");
    sandbox.dx("extract thing.crate unpacked").exits(0);
    change();
    sandbox.dx("pack --dir unpacked -o changed.crate").exits(0);
    sandbox.dx("verify changed.crate --rebuild --from repo --offline")
}

#[test]
fn a_crate_matches_the_commit_that_it_names() {
    let sandbox = published();
    for from in [
        "repo".to_owned(),
        "repo/crates/thing".to_owned(),
        sandbox.url("repo"),
    ] {
        let report = sandbox
            .dx(&format!(
                "verify thing.crate --rebuild --json --from {from}"
            ))
            .exits(0)
            .json();
        assert_eq!(
            (&report["commit_confirmed"], report.get("warnings")),
            (&true.into(), None)
        );
    }
    sandbox
        .dx("verify thing.crate --rebuild --from repo --rev HEAD")
        .exits(1)
        .says("-pub fn later");
    sandbox.fixture("clean-single", "other").commit("other");
    sandbox
        .dx("verify thing.crate --rebuild --from other")
        .exits(1)
        .says("wrong source");
}

#[test]
fn whatever_was_slipped_into_a_crate_is_shown() {
    let sandbox = published();
    let append = |file: &str, text: &str| {
        verify_changed(&sandbox, || {
            _ = sandbox.append(&format!("{CRATE}/{file}"), text)
        })
    };
    let write = |file: &str, text: &str| {
        verify_changed(&sandbox, || {
            _ = sandbox.write(&format!("{CRATE}/{file}"), text)
        })
    };
    let remove =
        |file: &str| verify_changed(&sandbox, || _ = sandbox.remove(&format!("{CRATE}/{file}")));

    append("src/lib.rs", "fn extra() {}\n")
        .exits(1)
        .says("+fn extra() {}");
    write("src/payload.bin", "")
        .exits(1)
        .says("src/payload.bin is not in the repository");
    remove("notes.txt")
        .exits(1)
        .says("notes.txt is missing from the crate");
    append("Cargo.toml", "[build-dependencies]\nextra = '1'\n")
        .exits(1)
        .says("+build dependency extra = extra ^1");
    append("Cargo.toml", "[profile.release]\npanic = 'abort'\n")
        .exits(1)
        .says("+profile");
    remove("Cargo.toml.orig")
        .exits(1)
        .says("Cargo.toml differs");
    append(
        "Cargo.lock",
        "[[package]]\nname = 'extra'\nversion = '1.0.0'\nchecksum = '00'\n",
    )
    .exits(1)
    .says("+extra 1.0.0");
    write(".cargo_vcs_info.json", r#"{"git": {"sha1": "--help"}}"#)
        .exits(1)
        .says("refuse.schema_invalid");
}

#[test]
fn line_ends_and_modes_fail_only_if_exact() {
    let sandbox = published();
    let changes: [(&dyn Fn(), _, _); 3] = [
        (
            &|| _ = sandbox.write(&format!("{CRATE}/notes.txt"), "notes\r\n"),
            "line-ends",
            "CRLF",
        ),
        (
            &|| _ = sandbox.set_mode(&format!("{CRATE}/notes.txt"), 0o755),
            "mode",
            "has another mode",
        ),
        // What git on Windows makes of a symlink.
        (
            &|| _ = sandbox.write(&format!("{CRATE}/linked.md"), "../../README.md"),
            "mode",
            "linked.md",
        ),
    ];
    let can_be_made = |change: &(_, _, &str)| cfg!(unix) || change.2 != "has another mode";
    for (change, difference, words) in changes.into_iter().filter(can_be_made) {
        verify_changed(&sandbox, change).exits(0).says("warning");
        let verify = "verify changed.crate --rebuild --from repo";
        let report = sandbox.dx(&format!("{verify} --json")).json();
        assert_eq!(report["harmless"][0]["difference"], difference);
        sandbox
            .dx(&format!("{verify} --exact"))
            .exits(1)
            .says(words);
    }
}

#[test]
fn info_shows_where_a_crate_comes_from() {
    let sandbox = library("repository = 'https://example.org/thing'", &[]);
    let commit = head(&sandbox);
    sandbox
        .dx("info thing.crate")
        .exits(0)
        .says("https://example.org/thing")
        .says(&commit);
    let report = sandbox.dx("info thing.crate --json").json();
    assert_eq!(report["crate"]["commit"], commit);
}

#[test]
#[cfg_attr(not(unix), ignore = "needs a Unix shell")]
fn nothing_that_the_repository_names_is_run() {
    let sandbox = library("exclude = ['.*', '*.toml']", &[]);
    let ran = sandbox.path("ran");
    let program = sandbox.script("program", &format!("touch {}", ran.display()));
    sandbox
        .write(
            "repo/.cargo/config.toml",
            format!("build.rustc = '{program}'"),
        )
        .write("repo/rust-toolchain.toml", "toolchain.channel = '1.1'")
        .write("repo/.gitattributes", "* filter=x diff=x")
        .commit("repo");
    for key in [
        "core.fsmonitor",
        "filter.x.smudge",
        "filter.x.clean",
        "diff.x.textconv",
        "diff.external",
        "core.pager",
    ] {
        sandbox.run("repo", &format!("git config {key} {program}"));
    }
    verify_changed(&sandbox, || {
        sandbox.remove(&format!("{CRATE}/.cargo_vcs_info.json"));
        sandbox.append(&format!("{CRATE}/src/lib.rs"), "// other\n");
    })
    .exits(1);
    sandbox
        .dx("verify thing.crate --rebuild --from repo --rev HEAD")
        .exits(0);
    assert!(!ran.exists());
}

#[test]
fn what_cargo_generates_cannot_be_a_symlink() {
    let sandbox = published();
    for (name, target) in [
        ("Cargo.toml", "package={name='thing',version='0.1.0'}"),
        ("Cargo.lock", "elsewhere"),
        (".cargo_vcs_info.json", "{}"),
    ] {
        verify_changed(&sandbox, || {
            let file = format!("{CRATE}/{name}");
            sandbox.discard(&file).symlink(target, &file);
        })
        .exits(1)
        .says(&format!("{name} is unusable: it is a symlink"));
    }
}

#[test]
fn a_crate_that_cargo_unpacks_differently_does_not_pass() {
    let sandbox = library("", &[]);
    let packed = sandbox.read("thing.crate");
    let mut honest = tar::Archive::new(flate2::read::GzDecoder::new(&packed[..]));
    let gzip = flate2::write::GzEncoder::new(Vec::new(), flate2::Compression::fast());
    let mut changed = tar::Builder::new(gzip);
    for entry in honest.entries().unwrap() {
        let entry = entry.unwrap();
        let header = entry.header().clone();
        changed.append(&header, entry).unwrap();
    }
    // Cargo makes a file of a FIFO.
    let mut header = tar::Header::new_gnu();
    header.set_entry_type(tar::EntryType::Fifo);
    header.set_size(0);
    header.set_mode(0o644);
    header.set_uid(0);
    header.set_gid(0);
    changed
        .append_data(&mut header, "thing-0.1.0/src/extra.rs", std::io::empty())
        .unwrap();
    let bytes = changed.into_inner().unwrap().finish().unwrap();
    sandbox
        .write("changed.crate", bytes)
        .dx("verify changed.crate --rebuild --from repo")
        .exits(1)
        .says("cargo may unpack it differently");
}

//! When a tree counts as its commit, and which source an artifact may choose.

use serde_json::{Value, json};

use crate::support::{Outcome, Sandbox};

const OTHER_MAIN: &str = "fn main() { println!(\"other\") }";

/// A program in `directory` that embeds the file at `data`, a path from its manifest.
fn app_with_data(sandbox: &Sandbox, directory: &str, data: &str) {
    let main = format!("fn main() {{ print!(\"{{}}\", include_str!(\"../{data}\")) }}");
    sandbox
        .package(directory, "app", "")
        .write(&format!("{directory}/src/main.rs"), main)
        .write(&format!("{directory}/{data}"), "first")
        .lock(directory);
}

fn committed() -> Sandbox {
    let sandbox = Sandbox::new();
    sandbox.fixture("clean-single", "repo").commit("repo");
    sandbox
}

fn rebuild(sandbox: &Sandbox, args: &str) -> Outcome {
    sandbox.dx(&format!("verify app.dxp --rebuild --json {args}"))
}

/// Packs `directory` as `app.dxp`.
fn pack(sandbox: &Sandbox, directory: &str, args: &str) -> Outcome {
    let mut command = sandbox.dx_command(directory, &format!("pack {args} -o"));
    Outcome::of(command.arg(sandbox.path("app.dxp")))
}

#[track_caller]
fn is_identical(outcome: Outcome, commit_confirmed: bool) {
    let report = outcome.exits(0).json();
    assert_eq!(
        (&report["verdict"], &report["commit_confirmed"]),
        (&json!("identical"), &json!(commit_confirmed))
    );
}

fn record(sandbox: &Sandbox) -> Value {
    sandbox.dx("cat app.dxp .dx/build.json").exits(0).json()
}

#[test]
fn what_the_build_reads_above_its_workspace_must_be_committed() {
    let sandbox = Sandbox::new();
    app_with_data(&sandbox, "repo/rust", "../schema");
    sandbox.commit("repo").write("repo/unrelated", "");
    pack(&sandbox, "repo/rust", "").exits(0);
    assert_eq!(record(&sandbox)["source"]["dirty"], false);
    is_identical(rebuild(&sandbox, "--from repo"), true);

    sandbox.write("repo/schema", "second");
    pack(&sandbox, "repo/rust", "").exits(2).says("repo/schema");
    pack(&sandbox, "repo/rust", "--allow-dirty").exits(0);
    assert_eq!(record(&sandbox)["source"]["dirty"], true);
    is_identical(rebuild(&sandbox, "--from repo"), false);

    sandbox.commit("repo").write("repo/.cargo/config.toml", "");
    pack(&sandbox, "repo/rust", "").exits(2).says("config.toml");
}

#[test]
fn a_change_that_git_status_hides_is_a_change() {
    for flag in ["--assume-unchanged", "--skip-worktree"] {
        let sandbox = committed();
        sandbox.run(
            "repo",
            &format!("git update-index {flag} src/main.rs Cargo.toml"),
        );
        sandbox.write("repo/src/main.rs", OTHER_MAIN);
        pack(&sandbox, "repo", "")
            .exits(2)
            .says("in 1 file")
            .says("src/main.rs");
        pack(&sandbox, "repo", "--allow-dirty").exits(0);
        is_identical(rebuild(&sandbox, "--from repo"), false);
    }
}

#[test]
fn a_hidden_file_counts_only_if_it_is_read_and_has_changed() {
    let sandbox = Sandbox::new();
    app_with_data(&sandbox, "repo", "data");
    sandbox
        .write("repo/data", "line\r\n")
        .write("repo/editor.json", "")
        .commit("repo");
    sandbox.run("repo", "git config core.autocrlf true");
    sandbox.run("repo", "git update-index --skip-worktree data editor.json");
    sandbox.write("repo/editor.json", "{}");
    pack(&sandbox, "repo", "").exits(0);
    is_identical(rebuild(&sandbox, "--from repo"), true);
}

#[test]
fn a_submodule_beside_the_workspace_counts_only_if_it_is_read() {
    let sandbox = Sandbox::new();
    sandbox.write("assets/data", "first").commit("assets");
    app_with_data(&sandbox, "repo/rust", "../used/data");
    sandbox.remove("repo/used");
    sandbox.commit("repo");
    for name in ["used", "broken"] {
        let add = format!("git -c protocol.file.allow=always submodule add ../assets {name}");
        sandbox.run("repo", &add);
    }
    sandbox
        .commit("repo")
        .write("repo/broken/.git", "gitdir: gone");
    pack(&sandbox, "repo/rust", "").exits(0);
    is_identical(rebuild(&sandbox, "--from repo"), true);
    sandbox.write("repo/used/data", "second");
    pack(&sandbox, "repo/rust", "").exits(2).says("repo/used");
}

#[test]
fn the_copy_of_a_committed_archive_has_its_untracked_checksum() {
    let sandbox = committed();
    sandbox.write("repo/data.zip", "").commit("repo");
    sandbox.write("repo/data.zip.sha256", "");
    pack(&sandbox, "repo", "--source").exits(0);
    is_identical(rebuild(&sandbox, "--from repo"), true);
}

#[test]
fn a_bare_repository_is_named_to_git() {
    let sandbox = committed();
    pack(&sandbox, "repo", "--source").exits(0);
    sandbox.run(".", "git clone -q --bare repo bare.git");
    let mut verify = sandbox.dx_command(".", "verify app.dxp --rebuild --json --from bare.git");
    verify.env("GIT_CONFIG_PARAMETERS", "'safe.bareRepository=explicit'");
    is_identical(Outcome::of(&mut verify), true);
}

#[test]
fn a_committed_archive_with_a_checksum_is_a_source() {
    let sandbox = Sandbox::new();
    app_with_data(&sandbox, "repo", "data.zip");
    sandbox.write("repo/data.zip.sha256", "").commit("repo");
    pack(&sandbox, "repo", "").exits(0);
    is_identical(rebuild(&sandbox, "--from repo"), true);
    pack(&sandbox, "repo", "--source").exits(0);
    sandbox.dx("cat app.dxp data.zip").exits(0);
    sandbox.write("repo/data.zip", "second");
    pack(&sandbox, "repo", "").exits(2).says("dirty");
}

#[test]
fn a_committed_release_may_be_packed_again() {
    let sandbox = committed();
    let pack = || {
        sandbox
            .dx_in("repo", "pack --source -o dist/app.zip")
            .exits(0)
    };
    pack();
    sandbox.commit("repo");
    pack();
    let said = pack().stderr;
    assert!(!said.contains("warning"), "{said}");
}

#[test]
fn a_target_directory_that_holds_the_project_hides_nothing() {
    let sandbox = committed();
    sandbox.write("repo/src/main.rs", OTHER_MAIN);
    let mut pack = sandbox.dx_command("repo", "pack");
    Outcome::of(pack.env("CARGO_TARGET_DIR", sandbox.path("")))
        .exits(2)
        .says("dirty");
}

#[test]
fn an_artifact_cannot_choose_a_commit_that_was_only_proposed() {
    let sandbox = committed();
    sandbox.write("repo/src/main.rs", OTHER_MAIN).commit("repo");
    pack(&sandbox, "repo", "--source").exits(0);
    sandbox.run("repo", "git update-ref refs/pull/1/head HEAD");
    sandbox.run("repo", "git reset -q --hard HEAD~");
    sandbox.run(".", "git clone -q --mirror repo mirror.git");
    let report = rebuild(&sandbox, "--from mirror.git").exits(1).json();
    assert_eq!(report["verdict"], "wrong-source");

    sandbox.run("mirror.git", "git tag v1 refs/pull/1/head");
    is_identical(rebuild(&sandbox, "--from mirror.git"), true);
}

#[test]
fn an_artifact_cannot_choose_its_own_unpacked_files_as_its_source() {
    let sandbox = committed();
    sandbox
        .fixture("clean-single", "other/unpacked")
        .write("other/unpacked/src/main.rs", OTHER_MAIN)
        .commit("other");
    pack(&sandbox, "other/unpacked", "--source").exits(0);
    sandbox.dx("info app.dxp").says("workspace  unpacked");
    sandbox.dx("extract app.dxp repo/unpacked").exits(0);
    sandbox.remove("repo/unpacked/.dx");
    rebuild(&sandbox, "--from repo")
        .exits(1)
        .says("wrong source");
}

#[test]
fn a_revision_of_a_directory_takes_the_submodules_from_there() {
    let sandbox = Sandbox::new();
    sandbox.write("assets/data", "first").commit("assets");
    app_with_data(&sandbox, "repo", "assets/data");
    sandbox.remove("repo/assets");
    sandbox.commit("repo");
    sandbox.run(
        "repo",
        "git -c protocol.file.allow=always submodule add ../assets",
    );
    sandbox.commit("repo").remove("assets");
    pack(&sandbox, "repo", "").exits(0);
    is_identical(rebuild(&sandbox, "--from repo"), true);

    sandbox.write("repo/assets/data", "second");
    pack(&sandbox, "repo", "").exits(2).says("dirty");
    sandbox.commit("repo/assets").commit("repo");
    is_identical(rebuild(&sandbox, "--from repo --rev HEAD~"), true);
}

#[test]
fn the_copy_ignores_what_the_checkout_does() {
    let sandbox = Sandbox::new();
    sandbox
        .fixture("clean-single", "repo")
        .run("repo", "git init -q");
    sandbox
        .write("repo/.git/info/exclude", "Cargo.lock")
        .commit("repo");
    pack(&sandbox, "repo", "--source").exits(0);
    is_identical(rebuild(&sandbox, "--from repo"), true);
}

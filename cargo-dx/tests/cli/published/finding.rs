//! Which commit, package and submodules a crate is held to.

use super::{CRATE, head, library, publish, published, verify_changed};
use crate::support::{Outcome, Sandbox};

/// Verifies `changed.crate` against the directory and against its URL, which must agree.
fn verify_both_ways(sandbox: &Sandbox, flags: &str) -> Outcome {
    let url = sandbox.url("repo");
    let [by_url, by_directory] = [&url, "repo"].map(|from| {
        sandbox.dx(&format!(
            "verify changed.crate --rebuild --json --from {from} {flags}"
        ))
    });
    for key in ["verdict", "commit", "found_by", "on_branch"] {
        assert_eq!(by_url.json()[key], by_directory.json()[key], "{by_url:?}");
    }
    by_url
}

fn keep_unchanged(sandbox: &Sandbox) {
    sandbox.discard("changed.crate.sha256");
    sandbox.write("changed.crate", sandbox.read("thing.crate"));
}

#[test]
fn a_crate_without_a_commit_is_found_in_the_history_or_by_its_tag() {
    let sandbox = published();
    let released = sandbox.run("repo", "git rev-parse HEAD~1").stdout;
    sandbox.run("repo", "git mv crates/thing crates/moved");
    sandbox.commit("repo");
    let anonymous = || _ = sandbox.remove(&format!("{CRATE}/.cargo_vcs_info.json"));
    verify_changed(&sandbox, anonymous).says("names no commit");
    let report = verify_both_ways(&sandbox, "").exits(0).json();
    assert_eq!(
        [&report["found_by"], &report["commit"]],
        ["history", released.trim()]
    );

    // The plain tag is another member's release.
    sandbox.run("repo", "git tag v0.1.0");
    sandbox.run("repo", "git tag -am release thing-v0.1.0 HEAD~2");
    let report = verify_both_ways(&sandbox, "").exits(0).json();
    assert_eq!(
        [&report["found_by"], &report["tag"]],
        ["tag", "thing-v0.1.0"]
    );

    verify_changed(&sandbox, || {
        anonymous();
        sandbox.append(&format!("{CRATE}/src/lib.rs"), "fn extra() {}\n");
    })
    .exits(1)
    .says("+fn extra");
}

#[test]
fn the_right_namesake_is_picked_and_a_copy_of_the_crate_is_none() {
    let sandbox = Sandbox::new();
    for (directory, code) in [("a", "// fixture"), ("real/deep", "// real")] {
        sandbox
            .package(&format!("repo/{directory}"), "thing", "")
            .write(&format!("repo/{directory}/src/lib.rs"), code);
    }
    publish(sandbox.commit("repo"), "repo/real/deep");
    let anonymous = || _ = sandbox.remove(&format!("{CRATE}/.cargo_vcs_info.json"));
    verify_changed(&sandbox, anonymous).exits(0);
    assert_eq!(
        verify_both_ways(&sandbox, "").json()["directory"],
        "real/deep"
    );

    verify_changed(&sandbox, || {
        sandbox
            .remove(&format!("{CRATE}/.cargo_vcs_info.json"))
            .remove(&format!("{CRATE}/Cargo.toml.orig"));
        sandbox.write(&format!("{CRATE}/src/lib.rs"), "// changed");
        sandbox.copy(CRATE, "repo/a-look");
    })
    .exits(1);
}

#[test]
fn only_an_explicit_revision_reaches_a_pull_request() {
    let sandbox = library("", &[]);
    sandbox.run("repo", "git checkout -q --detach");
    publish(
        sandbox
            .append("repo/src/lib.rs", "// proposed\n")
            .commit("repo"),
        "repo",
    );
    let proposed = head(&sandbox);
    sandbox.run("repo", "git update-ref refs/pull/1/head HEAD");
    sandbox.run("repo", "git checkout -q -");
    keep_unchanged(&sandbox);

    let refused = verify_both_ways(&sandbox, "").exits(1);
    assert_eq!(refused.json()["verdict"], "wrong-source");
    for revision in [&proposed, &proposed[..10], "refs/pull/1/head"] {
        let reached = verify_both_ways(&sandbox, &format!("--rev {revision}"));
        let report = reached.exits(0).says("no branch or tag leads to").json();
        assert_eq!(report["on_branch"], false);
    }
    verify_both_ways(&sandbox, "--rev HEAD")
        .exits(1)
        .says("proposed");
    verify_both_ways(&sandbox, "--rev nowhere").exits(2);
}

#[test]
fn uncommitted_changes_pass_once_the_release_tag_has_them() {
    let sandbox = library("", &[]);
    publish(sandbox.append("repo/src/lib.rs", "// late\n"), "repo");
    keep_unchanged(&sandbox);
    verify_both_ways(&sandbox, "")
        .exits(1)
        .says("uncommitted changes");
    verify_both_ways(sandbox.commit("repo"), "").exits(1);
    sandbox.run("repo", "git tag v0.1.0");
    let report = verify_both_ways(&sandbox, "").exits(0).json();
    assert_eq!(report["commit"], head(&sandbox));
    assert_eq!(report["commit_confirmed"], false);
}

#[test]
fn other_kinds_of_source_serve_or_say_why_not() {
    let sandbox = published();
    let verify = |from: &str| sandbox.dx(&format!("verify thing.crate --rebuild --from {from}"));
    let url = sandbox.url("repo");
    sandbox.run(".", &format!("git clone -q --depth=1 {url} shallow"));
    verify("shallow").exits(2).says("is a shallow clone");
    sandbox.run(".", "git clone -q --bare repo bare.git");
    verify("bare.git").exits(0);
    sandbox.run("repo", "git bundle create ../all.bundle --all");
    verify("all.bundle").exits(0);
    sandbox.run("repo", "git checkout -q HEAD~1");
    sandbox.remove("repo/.git");
    verify("repo/crates/thing").exits(0).says("as it stands");
}

#[test]
fn a_submodule_is_fetched_only_if_the_crate_has_files_of_it() {
    let sandbox = library("exclude = ['unused']", &[]);
    for name in ["used", "unused"] {
        sandbox
            .write(&format!("{name}/code.c"), "int x;\n")
            .commit(name);
        let add = format!("git -c protocol.file.allow=always submodule add -q ../{name}");
        sandbox.run("repo", &add);
    }
    publish(sandbox.commit("repo"), "repo");
    sandbox.remove("unused");
    keep_unchanged(&sandbox);
    verify_both_ways(&sandbox, "").exits(0);

    verify_changed(&sandbox, || {
        _ = sandbox.write(&format!("{CRATE}/used/code.c"), "int y;\n")
    });
    verify_both_ways(&sandbox, "").exits(1).says("int y;");

    sandbox.remove("used").remove("repo/used/.git");
    keep_unchanged(&sandbox);
    verify_both_ways(&sandbox, "")
        .exits(2)
        .says("the submodule `used`");
}

//! A rebuild makes no difference by the kind of checkout that it has: branch, tags, depth, line ends.

use serde_json::{Value, json};

use crate::causes::causes;
use crate::support::{Outcome, Sandbox};

/// A repository with three commits, the first of them tagged. Its program prints what git answers to
/// the `used` questions; the build asks the `unused` ones too.
fn asking(used: &[&str], unused: &[&str]) -> Sandbox {
    let script = format!(
        r#"fn ask(question: &str) -> String {{
            let answer = std::process::Command::new("git").args(question.split(' ')).output().unwrap();
            String::from_utf8_lossy(&answer.stdout).trim().to_owned()
        }}
        fn main() {{
            println!("cargo:rustc-env=USED={{}}", {used:?}.map(ask).join(" "));
            println!("cargo:rustc-env=UNUSED={{}}", {unused:?}.map(ask).join(" "));
        }}"#
    );
    let sandbox = Sandbox::new();
    sandbox
        .package("repo", "app", "")
        .write("repo/.gitignore", "target\n")
        .write("repo/build.rs", script)
        .write(
            "repo/src/main.rs",
            "fn main() {\n    println!(\"git: {}\", env!(\"USED\"))\n}\n",
        )
        .lock("repo")
        .commit("repo");
    for step in [
        "branch -M trunk",
        "tag -a v1 -m v1",
        "commit -qm 2 --allow-empty",
        "commit -qm 3 --allow-empty",
    ] {
        sandbox.run("repo", &format!("git {step}"));
    }
    sandbox
}

fn url(sandbox: &Sandbox) -> String {
    sandbox.url("repo")
}

fn clone(sandbox: &Sandbox, flags: &str, place: &str) {
    sandbox.run(
        ".",
        &format!("git clone -q {flags} {} {place}", url(sandbox)),
    );
}

fn pack(sandbox: &Sandbox, place: &str) -> Value {
    sandbox.dx_in(place, "pack -o ../app.dxp").exits(0);
    sandbox.dx("cat app.dxp .dx/build.json").json()["build"]["git"].clone()
}

fn rebuild(sandbox: &Sandbox, from: &str) -> Outcome {
    sandbox.dx(&format!("verify app.dxp --rebuild --json --from {from}"))
}

const EVERYTHING: [&str; 3] = [
    "rev-parse --abbrev-ref HEAD",
    "describe --tags --always --dirty",
    "rev-list --count HEAD",
];

#[test]
fn the_rebuild_is_as_detached_shallow_and_untagged_as_the_maker_was() {
    let sandbox = asking(&EVERYTHING, &[]);
    clone(&sandbox, "--depth 2 -c core.abbrev=11", "ci");
    sandbox.run("ci", "git checkout -q --detach");
    let cut = sandbox.run("ci", "git rev-parse HEAD~").stdout;
    assert_eq!(
        pack(&sandbox, "ci"),
        json!({ "branch": "HEAD", "tags": {}, "shallow": [cut.trim()], "abbreviation": 11 })
    );
    sandbox.run("repo", "git tag v2");
    for from in ["repo", &url(&sandbox)] {
        rebuild(&sandbox, from).exits(0);
    }
    assert_eq!(sandbox.run("repo", "git describe --tags").stdout, "v2\n");
}

#[test]
fn a_branch_or_tag_is_shown_only_if_the_source_has_it() {
    let sandbox = asking(&EVERYTHING, &[]);
    clone(&sandbox, "", "maker");
    sandbox.run("maker", "git checkout -qb release/1");
    sandbox.run("maker", "git tag v1.1 HEAD~");
    pack(&sandbox, "maker");
    let report = rebuild(&sandbox, "repo")
        .exits(1)
        .says("git branch -- release/1")
        .json();
    assert_eq!(causes(&report), ["git app"]);
    sandbox.run("repo", "git branch -- release/1");
    rebuild(&sandbox, "repo").exits(1).says("the tag v1.1");
    sandbox.run("repo", "git fetch -q --tags ../maker");
    rebuild(&sandbox, &url(&sandbox)).exits(0);
}

#[test]
fn a_source_with_too_little_history_is_the_cause() {
    let sandbox = asking(&["rev-list --count HEAD"], &[]);
    pack(&sandbox, "repo");
    clone(&sandbox, "--depth 1", "shallow");
    let report = rebuild(&sandbox, "shallow")
        .exits(1)
        .says("--unshallow")
        .json();
    assert_eq!(causes(&report), ["git app"]);
    sandbox.remove("shallow/.git");
    let report = rebuild(&sandbox, "shallow")
        .exits(1)
        .says("has no history")
        .json();
    assert_eq!(causes(&report), ["git app"]);
}

#[test]
fn answers_that_go_unused_are_not_recorded() {
    let sandbox = asking(&["rev-parse HEAD"], &EVERYTHING);
    assert_eq!(pack(&sandbox, "repo"), Value::Null);
    let first = sandbox.read("app.dxp");
    clone(&sandbox, "--depth 1", "ci");
    sandbox.run("ci", "git checkout -q --detach");
    pack(&sandbox, "ci");
    assert!(sandbox.read("app.dxp") == first);
}

#[test]
fn the_first_recipe_shows_the_build_the_source_as_it_is() {
    let sandbox = asking(&EVERYTHING, &[]);
    sandbox
        .dx_in("repo", "pack --recipe 1 -o ../app.dxp")
        .exits(0);
    rebuild(&sandbox, &url(&sandbox)).exits(0);
    sandbox.run("repo", "git tag v2");
    assert_eq!(
        causes(&rebuild(&sandbox, "repo").exits(1).json()),
        ["git app"]
    );
}

#[test]
fn a_checkout_with_crlf_is_recognised_on_either_side() {
    let sandbox = asking(&["describe --dirty"], &[]);
    clone(&sandbox, "-c core.autocrlf=true", "windows");
    for selection in ["--source", ""] {
        let pack = |place| {
            sandbox
                .dx_in(place, &format!("pack {selection} -o ../app.dxp"))
                .exits(0)
        };
        assert!(!pack("repo").stderr.contains("CRLF"));
        rebuild(&sandbox, "windows")
            .exits(0)
            .says("with LF, as committed");
        pack("windows").says("warning: git gave these files CRLF");
        let report = rebuild(&sandbox, &url(&sandbox))
            .exits(0)
            .says("warning: the maker's checkout had CRLF")
            .json();
        assert!(report["line_ends"]["to_crlf"].as_u64().unwrap() > 0);
        assert_eq!(report["line_ends"]["to_lf"], 0);
    }
    assert!(sandbox.read("windows/.gitignore").ends_with(b"\r\n"));

    sandbox.remove("repo/.git");
    let report = rebuild(&sandbox, "repo").exits(1).json();
    assert_eq!(causes(&report), ["line-ends"]);
}

#[test]
fn line_ends_that_git_would_not_convert_are_not_converted() {
    let sandbox = Sandbox::new();
    sandbox
        .fixture("clean-single", "repo")
        .write("repo/.gitattributes", "* -text\n")
        .commit("repo");
    clone(&sandbox, "", "maker");
    let text = String::from_utf8(sandbox.read("maker/src/main.rs")).unwrap();
    sandbox.write("maker/src/main.rs", text.replace('\n', "\r\n"));
    sandbox
        .dx_in("maker", "pack --source --allow-dirty -o ../app.dxp")
        .exits(0);
    assert_eq!(
        rebuild(&sandbox, "repo").exits(1).json()["verdict"],
        "wrong-source"
    );
}

#[test]
fn a_partial_clone_is_filled_in_the_copy_and_left_as_it_is() {
    let sandbox = Sandbox::new();
    sandbox.fixture("clean-single", "repo").commit("repo");
    sandbox.run("repo", "git config uploadpack.allowFilter true");
    sandbox
        .dx_in("repo", "pack --source -o ../app.dxp")
        .exits(0);
    sandbox
        .append("repo/src/main.rs", "// later\n")
        .commit("repo");
    for (flags, place) in [
        ("--filter=blob:none --depth 2", "blobless"),
        ("--filter=tree:0", "treeless"),
    ] {
        clone(&sandbox, flags, place);
        let packs = || sandbox.names(&format!("{place}/.git/objects/pack"));
        let before = packs();
        let report = rebuild(&sandbox, &format!("{place} --rev HEAD~"))
            .exits(0)
            .json();
        assert_eq!(
            (&report["commit_confirmed"], packs()),
            (&json!(true), before)
        );
    }
}

#[test]
fn a_safe_directory_can_be_rebuilt_from_and_an_unsafe_one_gives_no_history() {
    let sandbox = Sandbox::new();
    sandbox.fixture("clean-single", "repo").commit("repo");
    sandbox
        .dx_in("repo", "pack --source -o ../app.dxp")
        .exits(0);
    let is_confirmed = || {
        let mut verify = sandbox.dx_command("repo", "verify ../app.dxp --rebuild --json");
        Outcome::of(verify.env("GIT_TEST_ASSUME_DIFFERENT_OWNER", "1")).json()["commit_confirmed"]
            == true
    };
    assert!(!is_confirmed());
    // That variable makes the scratch copy a stranger's too.
    sandbox.write(
        ".no-gitconfig",
        format!(
            "[safe]\ndirectory = {}\ndirectory = {}/*\n",
            sandbox.slashed("repo"),
            sandbox.slashed("scratch")
        ),
    );
    let mut verify = sandbox.dx_command("repo", "verify ../app.dxp --rebuild --json");
    verify
        .env("GIT_TEST_ASSUME_DIFFERENT_OWNER", "1")
        .envs(sandbox.temporary("scratch"));
    assert_eq!(
        Outcome::of(&mut verify).exits(0).json()["commit_confirmed"],
        true
    );
}

//! `cargo dx lock`.

use std::process::Stdio;
use std::time::Duration;

use serde_json::{Value, json};

use crate::support::{Outcome, Sandbox};

/// `app` needs `log` and `term`, and `term` needs `log`.
fn cargo_lock(log_version: &str, log_checksum: &str) -> String {
    let source = "source = \"registry+https://github.com/rust-lang/crates.io-index\"";
    let (log_checksum, term_checksum) = (log_checksum.repeat(32), "77".repeat(32));
    format!(
        "version = 4\n\n\
         [[package]]\nname = \"app\"\nversion = \"0.1.0\"\ndependencies = [\n \"log\",\n \"term\",\n]\n\n\
         [[package]]\nname = \"log\"\nversion = \"{log_version}\"\n{source}\nchecksum = \"{log_checksum}\"\n\n\
         [[package]]\nname = \"term\"\nversion = \"1.0.0\"\n{source}\nchecksum = \"{term_checksum}\"\n\
         dependencies = [\n \"log\",\n]\n"
    )
}

fn npm_lock() -> Value {
    let sha1 = "sha1-CQkJCQkJCQkJCQkJCQkJCQkJCQk=";
    json!({ "name": "site", "lockfileVersion": 3, "packages": {
        "": { "name": "site", "workspaces": ["ui"], "devDependencies": { "old": "npm:@s/dom@^1" } },
        "node_modules/old": {
            "name": "@s/dom", "version": "1.0.0+b", "dev": true, "integrity": sha1, "license": "MIT",
            "resolved": "https://me:secret@example.org/npm/@s/dom/-/dom-1.0.0+b.tgz",
        },
        "node_modules/ui": { "resolved": "ui", "link": true },
        "ui": { "version": "0.1.0", "dependencies": { "@s/dom": "^2" }, "peerDependencies": { "absent": "*" } },
        "ui/node_modules/@s/dom": { "version": "2.0.0", "resolved": "git+ssh://git@example.org/dom.git#0a" },
    }})
}

fn imported() -> Sandbox {
    let sandbox = Sandbox::new();
    sandbox.write("Cargo.lock", cargo_lock("0.4.0", "11"));
    sandbox.write("npm.json", npm_lock().to_string());
    sandbox
        .dx("lock import Cargo.lock -o dx.lock")
        .exits(0)
        .says("3 packages of Cargo.lock version 4");
    sandbox
}

#[test]
fn export_gives_back_what_was_imported() {
    let sandbox = imported();
    sandbox.dx("lock export dx.lock -o out/Cargo.lock").exits(0);
    assert_eq!(sandbox.read("out/Cargo.lock"), sandbox.read("Cargo.lock"));
    sandbox.dx("lock import npm.json -o new/npm.lock").exits(0);
    assert_eq!(
        sandbox.dx("lock export new/npm.lock").exits(0).json(),
        npm_lock()
    );
}

#[test]
fn a_failed_import_names_the_cause_and_keeps_the_output() {
    let sandbox = imported();
    let before = sandbox.read("dx.lock");
    sandbox.write(
        "merged",
        format!("<<<<<<< HEAD\n{}", cargo_lock("0.4.0", "11")),
    );
    sandbox
        .dx("lock import merged -o dx.lock")
        .exits(1)
        .says("merge-conflict marker");
    sandbox
        .dx("lock import missing -o dx.lock")
        .exits(2)
        .says("`missing`");
    sandbox
        .dx("lock export dx.lock -o ./dx.lock")
        .exits(2)
        .says("both the input and the output");
    sandbox
        .dx("lock update dx.lock npm.json")
        .exits(2)
        .says("holds a Cargo.lock");
    sandbox
        .dx("lock update Cargo.lock dx.lock")
        .exits(1)
        .says("lock import");
    assert_eq!(sandbox.read("dx.lock"), before);
    assert_eq!(
        sandbox.names("."),
        ["Cargo.lock", "dx.lock", "merged", "npm.json"]
    );
}

#[test]
fn get_finds_aliases_and_shows_where_requirements_lead() {
    let sandbox = imported();
    let found = sandbox
        .dx("lock get npm.json @s/dom --json")
        .exits(0)
        .json();
    let locations = [0, 1].map(|at| found["packages"][at]["location"].clone());
    assert_eq!(locations, ["ui/node_modules/@s/dom", "node_modules/old"]);
    sandbox
        .dx("lock get npm.json ui@0.1.0")
        .exits(0)
        .says("@s/dom 2.0.0 (ui/node_modules/@s/dom), for ^2")
        .says("absent (not installed), for * [peer]");
    sandbox
        .dx("lock get dx.lock log@9")
        .exits(2)
        .says("it has log 0.4.0");
    sandbox
        .dx("lock get dx.lock terms")
        .exits(2)
        .says("did you mean `term`?");
}

#[test]
fn list_leaves_out_the_root_and_escapes_names() {
    let sandbox = imported();
    assert_eq!(
        sandbox.dx("lock list dx.lock").exits(0).stdout,
        "app 0.1.0\nlog 0.4.0\nterm 1.0.0\n"
    );
    let listed = sandbox.dx("lock list npm.json --json").exits(0).json();
    assert_eq!(listed["packages"].as_array().unwrap().len(), 4);
    assert_eq!(listed["root"]["name"], "site");
    sandbox.write("evil", cargo_lock("\\u001b[2J", "11"));
    assert!(
        !sandbox
            .dx("lock list evil --color always")
            .exits(0)
            .stdout
            .contains("\x1b[2J")
    );
}

#[test]
fn why_shows_the_paths_from_the_roots() {
    let sandbox = imported();
    assert_eq!(
        sandbox.dx("lock why dx.lock log").exits(0).stdout,
        "log 0.4.0\n  app 0.1.0 -> log 0.4.0\n  app 0.1.0 -> term 1.0.0 -> log 0.4.0\n"
    );
    sandbox
        .dx("lock why dx.lock log --limit 1")
        .exits(0)
        .says("and more");
    sandbox
        .dx("lock why npm.json @s/dom")
        .exits(0)
        .says("site -> ui 0.1.0 -> @s/dom 2.0.0")
        .says("site -> old npm:@s/dom@1.0.0+b [development]");
}

#[test]
fn diff_calls_out_a_checksum_under_an_unchanged_version() {
    let sandbox = imported();
    sandbox.dx("lock diff dx.lock Cargo.lock").exits(0);
    sandbox
        .write("bumped", cargo_lock("0.4.1", "22"))
        .write("swapped", cargo_lock("0.4.0", "22"));
    assert_eq!(
        sandbox.dx("lock diff dx.lock bumped").exits(1).stdout,
        "     Updated log 0.4.0 -> 0.4.1\n"
    );
    let report = sandbox
        .dx("lock diff dx.lock swapped --json")
        .exits(1)
        .json();
    assert_eq!(
        (&report["suspicious"], &report["changes"][0]["kind"]),
        (&json!(1), &json!("checksum-changed"))
    );
    sandbox
        .dx("lock update dx.lock swapped")
        .exits(0)
        .says("warning: the checksum of log 0.4.0 changed");
}

#[test]
fn update_is_logged_and_rollback_undoes_it() {
    let sandbox = imported();
    sandbox
        .dx("lock rollback dx.lock")
        .exits(2)
        .says("nothing to roll back");
    sandbox
        .dx("lock update dx.lock Cargo.lock")
        .exits(0)
        .says("Unchanged");
    let newer = cargo_lock("0.4.1", "22");
    sandbox.write("newer", &newer);
    let mut update = sandbox.dx_command(".", "lock update dx.lock newer --reason security");
    Outcome::of(update.env("SOURCE_DATE_EPOCH", "86400"))
        .exits(0)
        .says("0 added, 0 removed, 1 updated");
    assert_eq!(
        sandbox.dx("lock log dx.lock").exits(0).stdout,
        "revision 1  1970-01-02T00:00:00Z  security\n  update log 0.4.0 -> 0.4.1\nrevision 0  the import\n"
    );
    sandbox
        .dx("lock rollback dx.lock --to 5")
        .exits(2)
        .says("no revision 5");
    sandbox
        .dx("lock rollback dx.lock")
        .exits(0)
        .says("revision 2");
    assert_eq!(
        sandbox.dx("lock export dx.lock").stdout.as_bytes(),
        sandbox.read("Cargo.lock")
    );
    assert_eq!(sandbox.dx("lock export dx.lock --revision 1").stdout, newer);
    sandbox.write("copy.lock", sandbox.read("dx.lock"));
    sandbox
        .dx("lock export dx.lock -o copy.lock")
        .exits(0)
        .says("its log of 2 revisions");
    sandbox
        .dx("lock import Cargo.lock")
        .exits(0)
        .says("its log of 2 revisions");
}

#[test]
fn the_general_commands_know_a_lock_file() {
    let sandbox = imported();
    sandbox.dx("keygen ours").exits(0);
    sandbox.dx("keygen theirs").exits(0);
    let code = |args: &str| sandbox.dx(args).exits(1).json()["code"].clone();
    assert_eq!(
        code("verify dx.lock --key ours.pub --json"),
        "refuse.signature_required"
    );
    let identity = sandbox.dx("info dx.lock --json").exits(0).json()["identity"].clone();
    sandbox.dx("sign dx.lock --key ours").exits(0);
    assert_eq!(
        sandbox.dx("info dx.lock --json").json()["identity"],
        identity
    );
    sandbox.dx("verify dx.lock").exits(0).says("unchecked");
    sandbox
        .dx("lock verify dx.lock --key ours.pub")
        .exits(0)
        .says("signed by the given key");
    assert_eq!(
        code("lock verify dx.lock --key theirs.pub --json"),
        "refuse.signature_invalid"
    );
    sandbox
        .dx("list dx.lock")
        .exits(2)
        .says("`cargo dx lock` reads it");

    sandbox.write("newer", cargo_lock("0.4.1", "22"));
    sandbox
        .dx("lock update dx.lock newer")
        .exits(0)
        .says("is not signed");
    sandbox.dx("lock rollback dx.lock --sign ours").exits(0);
    sandbox.dx("verify dx.lock --key ours.pub").exits(0);

    let mut damaged = sandbox.read("dx.lock");
    damaged[400] ^= 1;
    sandbox.write("dx.lock", damaged);
    for args in [
        "verify dx.lock",
        "lock get dx.lock log",
        "lock update dx.lock newer",
        "sign dx.lock --key ours",
    ] {
        assert_eq!(
            code(&format!("{args} --json")),
            "refuse.hash_mismatch",
            "{args}"
        );
    }
}

#[test]
fn a_package_hidden_from_the_tables_is_refused() {
    let sandbox = imported();
    sandbox.dx("keygen ours").exits(0);
    // A Cargo.lock of two crates, with a third in place of its opening comments.
    sandbox.write("forged", include_bytes!("hidden-package.dxl"));
    let before = sandbox.read("dx.lock");
    for args in [
        "verify forged",
        "lock verify forged",
        "lock export forged",
        "sign forged --key ours",
        "lock import forged -o dx.lock",
        "lock update dx.lock forged",
    ] {
        sandbox.dx(args).exits(1).says("disagree on hidden 6.6.6");
    }
    assert_eq!(sandbox.read("dx.lock"), before);
}

#[test]
fn the_sbom_has_purls_and_hashes_but_no_credential() {
    let sandbox = imported();
    sandbox.dx("lock export npm.json -o site.cdx.json").exits(0);
    let sbom: Value = serde_json::from_slice(&sandbox.read("site.cdx.json")).unwrap();
    let aliased = "pkg:npm/%40s/dom@1.0.0%2Bb?repository_url=https:%2F%2Fexample.org%2Fnpm%2F";
    let from_git =
        "pkg:npm/%40s/dom@2.0.0?vcs_url=git%2Bssh:%2F%2Fgit%40example.org%2Fdom.git%400a";
    assert_eq!(sbom["metadata"]["component"]["purl"], "pkg:npm/site");
    assert_eq!(
        sbom["components"][0],
        json!({
            "type": "library", "bom-ref": aliased, "group": "@s", "name": "dom", "version": "1.0.0+b",
            "scope": "excluded", "hashes": [{ "alg": "SHA-1", "content": "09".repeat(20) }],
            "licenses": [{ "license": { "name": "MIT" } }], "purl": aliased,
        })
    );
    assert_eq!(
        sbom["dependencies"][3],
        json!({ "ref": "pkg:npm/ui@0.1.0", "dependsOn": [from_git] })
    );
    sandbox
        .dx("lock export dx.lock --format cyclonedx")
        .exits(0)
        .says("\"purl\": \"pkg:cargo/log@0.4.0\"");
}

#[test]
fn updates_at_once_all_reach_the_log() {
    let sandbox = imported();
    let start = |number: usize| {
        sandbox.write(
            &format!("v{number}"),
            cargo_lock(&format!("1.{number}.0"), "22"),
        );
        let mut update = sandbox.dx_command(".", &format!("lock update dx.lock v{number} -q"));
        update.spawn().unwrap()
    };
    let writers: Vec<_> = (0..8).map(start).collect();
    assert!(
        writers
            .into_iter()
            .all(|mut writer| writer.wait().unwrap().success())
    );
    assert_eq!(
        sandbox.dx("lock verify dx.lock --json").exits(0).json()["revision"],
        8
    );
}

#[test]
fn a_killed_update_leaves_the_old_state_or_the_new() {
    let sandbox = imported();
    let (original, newer) = (sandbox.read("dx.lock"), cargo_lock("0.4.1", "22"));
    sandbox.write("newer", &newer);
    // Ever later, until the update outruns the kill.
    for delay in (0..).map(|step: u64| Duration::from_micros(50 * step * step)) {
        let mut update = sandbox.dx_command(".", "lock update dx.lock newer");
        let mut child = update.stderr(Stdio::null()).spawn().unwrap();
        std::thread::sleep(delay);
        child.kill().unwrap();
        let status = child.wait().unwrap();
        if sandbox.read("dx.lock") != original {
            break;
        }
        assert_eq!(
            status.code(),
            cfg!(windows).then_some(1),
            "it ended by itself and changed nothing"
        );
    }
    assert_eq!(sandbox.dx("lock export dx.lock").exits(0).stdout, newer);
    sandbox.dx("lock rollback dx.lock").exits(0);
}

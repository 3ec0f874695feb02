//! `diff`, and its explanation in a failed rebuild.

use serde_json::json;

use crate::support::{Member, Sandbox};

#[test]
#[cfg_attr(not(unix), ignore = "needs Unix file modes")]
fn every_kind_of_change_is_shown_across_formats() {
    let sandbox = Sandbox::new();
    for side in ["a", "b"] {
        sandbox
            .write(&format!("{side}/same"), "same\n")
            .write(&format!("{side}/tool"), "#!/bin/sh\n");
    }
    sandbox.write("a/gone", "old\n").write("b/new", "new\n");
    sandbox
        .write("a/notes", "one\ntwo\nthree\n")
        .write("b/notes", "one\n\x1b[2J\nthree\n");
    sandbox
        .write("a/saved", "text\n")
        .write("b/saved", "\u{feff}text\r\n");
    sandbox
        .write("a/blob", b"\0\x01made on Monday\0")
        .write("b/blob", b"\0\x01made on Friday\0");
    sandbox
        .set_mode("b/tool", 0o755)
        .symlink("same", "a/link")
        .symlink("tool", "b/link")
        .directory("b/empty");
    sandbox.dx("pack --dir a -o a.dxp").exits(0);
    sandbox.dx("pack --dir b -o b.zip").exits(0);
    let outcome = sandbox.dx("diff a.dxp b.zip").exits(1);
    insta::assert_snapshot!(outcome.stdout + &outcome.stderr);

    let report = sandbox.dx("diff a b.zip --json").exits(1).json();
    assert_eq!(
        (&report["ok"], &report["code"]),
        (&json!(false), &json!("differs.files"))
    );
    assert_eq!(
        report["changes"][0]["explanation"]["differences"][0]["right"],
        "made on Friday"
    );
    assert_eq!(
        sandbox.dx("diff a.dxp a --json").exits(0).json()["verdict"],
        "same-files"
    );
    assert_eq!(
        sandbox.dx("diff a.dxp a.dxp --json").exits(0).json()["verdict"],
        "identical"
    );
    sandbox.dx("diff a.dxp missing").exits(2);
    sandbox
        .dx("diff a/same b/same")
        .exits(1)
        .says("refuse.invalid_header");
}

#[test]
fn a_top_folder_is_packaging() {
    let sandbox = Sandbox::new();
    sandbox
        .write("one/app-1/src/a", "text")
        .write("two/app-2/src/a", "text");
    for job in [
        "one -o one.tgz",
        "two -o two.zip",
        "one/app-1 -o bare.dxp",
        "one/app-1 -o bare.tgz",
        "one -o kept.dxp",
    ] {
        sandbox.dx(&format!("pack --dir {job}")).exits(0);
    }
    for other in ["bare.dxp", "bare.tgz", "kept.dxp", "one", "one/app-1"] {
        sandbox.dx(&format!("diff one.tgz {other}")).exits(0);
    }
    let report = sandbox.dx("diff one.tgz two.zip --json").exits(1).json();
    assert_eq!(report["changes"], json!([]));
    assert_eq!(
        report["package"],
        json!([{ "field": "top folder", "left": "app-1", "right": "app-2" }])
    );
}

#[test]
fn records_come_first_and_the_choice_of_format_is_no_difference() {
    let sandbox = Sandbox::new();
    sandbox.fixture("clean-single", "app");
    sandbox.dx_in("app", "pack --source -o ../a.dxp").exits(0);
    sandbox
        .dx_in("app", "pack --source -o ../a.tar.gz")
        .exits(0);
    sandbox
        .dx("diff a.dxp a.tar.gz")
        .exits(0)
        .says("pack.format: dxp -> tar.gz");

    sandbox.append("app/src/main.rs", "// more\n");
    sandbox
        .dx_in("app", "pack --source -o ../b.tar.gz")
        .exits(0);
    let shown = sandbox.dx("diff a.tar.gz b.tar.gz").exits(1).stdout;
    assert!(
        shown.find("source.sha256").unwrap() < shown.find("+// more").unwrap(),
        "{shown}"
    );
    assert!(!shown.contains("build.json"), "{shown}");
}

#[test]
fn another_format_excuses_nothing_else_in_a_record() {
    let sandbox = Sandbox::new();
    sandbox.write("a/a", "text").write("b/a", "text");
    let record = |pack, digest| json!({ "pack": pack, "files": { "a": digest } }).to_string();
    sandbox.write("a/.dx/build.json", record(json!({ "format": "dxp" }), "1"));
    for (pack, digest, status) in [
        (json!({ "format": "zip" }), "1", 0),
        (json!({ "format": "zip" }), "2", 1),
        (json!({ "format": "zip", "more": true }), "1", 1),
    ] {
        sandbox.write("b/.dx/build.json", record(pack, digest));
        sandbox.dx("diff a b").exits(status);
    }
}

#[test]
fn what_was_not_compared_is_said() {
    let sandbox = Sandbox::new();
    sandbox
        .write("top/tool", "text")
        .set_mode("top/tool", 0o755)
        .tarball("a.tgz", &[("top/tool", Member::File(0o4755, b"text"))]);
    sandbox
        .dx("diff a.tgz top")
        .exits(0)
        .says("in comparing `a.tgz`, mode 4755 becomes 0755")
        .says("only one side has the top folder \"top\"");
}

#[test]
fn webassembly_modules_are_compared_as_they_are() {
    let sandbox = Sandbox::new();
    sandbox.write("a.wasm", "\0asm\x01\0\0\0made on Monday");
    sandbox.write("b.wasm", "\0asm\x01\0\0\0made on Friday");
    sandbox
        .dx("diff a.wasm b.wasm")
        .exits(1)
        .says("made on Monday -> made on Friday");
}

#[test]
fn a_failed_rebuild_shows_what_differs_inside_the_binary() {
    let sandbox = Sandbox::new();
    sandbox.fixture("clean-single", "app");
    sandbox.write(
        "app/src/main.rs",
        r#"fn main() { println!(concat!("made by ", env!("MAKER"))) }"#,
    );
    let run = |arguments, maker| {
        crate::support::Outcome::of(sandbox.dx_command("app", arguments).env("MAKER", maker))
    };
    run("pack -o ../app.zip", "the-first").exits(0);
    run("verify ../app.zip --rebuild", "the-other")
        .exits(1)
        .says("made by the-first")
        .says("made by the-other")
        .says("cause[environment]: `clean-single` puts the variable MAKER");
}

//! One DXP for several targets.

use super::{MACOS, WINDOWS, dx_unstable, portable_app};
use crate::delta::noise;

#[test]
fn sections_share_files_come_out_alone_and_are_all_rebuilt() {
    let sandbox = portable_app("");
    sandbox
        .write("README.md", noise(100_000))
        .write(".gitignore", "/target\n")
        .commit(".");
    let run = |args: &str, status| dx_unstable(&sandbox, args).exits(status);
    let pack = format!("pack --target {WINDOWS} --target {MACOS}");
    for refused in ["-o x.zip", "-o x.dxp --recipe 1", "-o x.dxp --debug-info"] {
        run(&format!("{pack} {refused}"), 2).says("several targets");
    }
    run(&format!("{pack} -o target/all.dxp"), 0);
    assert!((100_000..150_000).contains(&sandbox.read("target/all.dxp").len()));
    let report = run("verify target/all.dxp --rebuild --exact --json", 0).json();
    assert_eq!(report["verdict"], "identical");
    assert_eq!(report["sections"], serde_json::json!([MACOS, WINDOWS]));

    run(&format!("pack --target {WINDOWS} -o target/alone.dxp"), 0);
    run(
        &format!("convert target/all.dxp target/one.dxp --target {WINDOWS}"),
        0,
    );
    assert!(sandbox.read("target/one.dxp") == sandbox.read("target/alone.dxp"));
    run(
        &format!("extract target/all.dxp target/out --target {WINDOWS}"),
        0,
    );
    assert!(sandbox.path("target/out/app.exe").is_file());
    assert!(!sandbox.path("target/out/app").exists());
    run("extract target/all.dxp target/none --target other", 2).says(MACOS);

    run(
        &format!("verify target/all.dxp --rebuild --target {MACOS}"),
        2,
    )
    .says("convert");
    run("lock list target/all.dxp", 2).says("convert");

    run("convert target/all.dxp target/fast.dxp --level fast", 0);
    let report = run("verify target/fast.dxp --rebuild --exact --json", 1).json();
    assert_eq!(report["code"], "differs.container");

    run("convert target/all.dxp target/all.zip", 0);
    run("extract target/all.zip target/tree", 0);
    let repacked = |status| {
        run("pack --dir target/tree -o target/again.dxp", 0);
        run("verify target/again.dxp", status)
    };
    repacked(0);
    let record = format!("target/tree/{WINDOWS}/.dx/build.json");
    let original = String::from_utf8(sandbox.read(&record)).unwrap();
    sandbox.write(&record, original.replace("\"0.1.0\"", "\"0.0.9\""));
    repacked(1).says("different packages");
    sandbox.write(&record, original);
    sandbox.append(&format!("target/tree/{WINDOWS}/app.exe"), "more");
    repacked(1).says(WINDOWS);
    sandbox.write("target/tree/stray", "");
    repacked(1).says("in no section");
}

#[test]
fn extract_takes_the_section_of_this_machine() {
    const OTHER: &str = "m68k-unknown-linux-gnu";
    let sandbox = crate::support::Sandbox::new();
    let host = crate::pack::host(&sandbox);
    let index = |sections: &str| format!(r#"{{"schema":1,"sections":{{{sections}}}}}"#);
    sandbox
        .write(&format!("tree/{host}/file"), "ours")
        .write(&format!("tree/{OTHER}/file"), "theirs");
    for (json, status) in [
        (index(&format!(r#""{host}":{{}}"#)), 1),
        (
            index(&format!(r#""{OTHER}":{{}},"{host}":{{}},"hollow":{{}}"#)),
            1,
        ),
        (index(r#""../up":{}"#), 1),
        (index(""), 1),
        ("{".to_owned(), 1),
        (index(&format!(r#""{OTHER}":{{}},"{host}":{{}}"#)), 0),
    ] {
        sandbox.write("tree/.dx/sections.json", json);
        sandbox.dx("pack --dir tree -o all.dxp").exits(0);
        sandbox.dx("extract all.dxp out").exits(status);
    }
    assert_eq!(sandbox.names("out"), ["file"]);
    assert_eq!(sandbox.read("out/file"), b"ours");

    // The first release knew of no sections, and what it packed comes out whole.
    sandbox.dx("pack --dir tree -o old.dxp --recipe 1").exits(0);
    sandbox.dx("verify old.dxp").exits(0);
    sandbox.dx("extract old.dxp whole").exits(0);
    assert_eq!(sandbox.names("whole").len(), 3);

    sandbox
        .write("other/.dx/sections.json", index(r#""wasm32-wasip1":{}"#))
        .write("other/wasm32-wasip1/file", "theirs");
    sandbox.dx("pack --dir other -o other.dxp").exits(0);
    sandbox
        .dx("extract other.dxp none")
        .exits(2)
        .says("wasm32-wasip1");
}

#[test]
fn a_section_that_looks_like_a_crate_cannot_pass_for_the_package() {
    let sandbox = crate::support::Sandbox::new();
    sandbox
        .package("app", "app", "")
        .write("app/src/main.rs", "fn main() {}");
    sandbox.lock("app").commit("app");
    sandbox.run(
        "app",
        "cargo package --offline --no-verify --target-dir ../built",
    );
    sandbox
        .dx("extract built/package/app-0.1.0.crate unpacked")
        .exits(0);
    sandbox
        .copy("unpacked/app-0.1.0", "tree/a")
        .write("tree/b/app", "never built");
    sandbox.write(
        "tree/.dx/sections.json",
        r#"{"schema":1,"sections":{"a":{},"b":{}}}"#,
    );
    for target in ["a", "b"] {
        sandbox
            .dx(&format!("pack --dir tree/{target} -o part.dxp"))
            .exits(0);
        let list = sandbox.dx("list part.dxp --json").exits(0).json();
        let digest = |entry: &serde_json::Value| {
            let path = entry["path"].as_str().unwrap().to_owned();
            let content = sandbox.read(&format!("tree/{target}/{path}"));
            (path, dx_core::Sha256::of(&content).to_string())
        };
        let mut record: serde_json::Value =
            serde_json::from_str(include_str!("../../stored/record-v1.json")).unwrap();
        record["build"]["target"] = target.into();
        record["files"] = list["entries"]
            .as_array()
            .unwrap()
            .iter()
            .map(digest)
            .collect();
        sandbox.write(&format!("tree/{target}/.dx/build.json"), record.to_string());
    }
    sandbox
        .dx("pack --dir tree -o all.crate --format dxp")
        .exits(0);
    sandbox.dx("verify all.crate").exits(0);
    let report = sandbox
        .dx("verify all.crate --rebuild --from app --json")
        .json();
    assert_eq!(report["code"], "error.no_record", "{report}");
}

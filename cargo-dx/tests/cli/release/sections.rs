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
    sandbox.append(&format!("target/tree/{WINDOWS}/app.exe"), "more");
    repacked(1).says(WINDOWS);
    sandbox.write("target/tree/stray", "");
    repacked(1).says("in no section");
}

#[test]
fn extract_takes_the_section_of_this_machine() {
    let sandbox = crate::support::Sandbox::new();
    let host = crate::pack::host(&sandbox);
    let index = |sections: &str| format!(r#"{{"schema":1,"sections":{{{sections}}}}}"#);
    sandbox
        .write(&format!("tree/{host}/file"), "ours")
        .write(&format!("tree/{WINDOWS}/file"), "theirs");
    for (json, status) in [
        (index(&format!(r#""{WINDOWS}":{{}}"#)), 2),
        (index(r#""../up":{}"#), 1),
        (index(""), 1),
        ("{".to_owned(), 1),
        (index(&format!(r#""{WINDOWS}":{{}},"{host}":{{}}"#)), 0),
    ] {
        sandbox.write("tree/.dx/sections.json", json);
        sandbox.dx("pack --dir tree -o all.dxp").exits(0);
        sandbox.dx("extract all.dxp out").exits(status);
    }
    assert_eq!(sandbox.names("out"), ["file"]);
    assert_eq!(sandbox.read("out/file"), b"ours");
}

//! The processor, and what a build takes from the machine and from git.

use super::*;

#[test]
#[cfg_attr(
    not(all(target_os = "linux", target_env = "gnu", target_arch = "x86_64")),
    ignore = "needs the preload library on x86-64"
)]
fn code_that_asks_about_the_processor_is_named() {
    let sandbox = Sandbox::new();
    let model = r#"std::fs::read_to_string("/proc/cpuinfo").unwrap().lines().find(|it| it.starts_with("model name"))"#;
    stamped(&sandbox, "project/model", "model", "", model);
    let macros = r#"std::process::Command::new("cc").args(["-march=native", "-dM", "-E", "-xc", "/dev/null"]).output().unwrap().stdout.len()"#;
    stamped(&sandbox, "project/tuned", "tuned", "", macros);
    stamped(
        &sandbox,
        "project/probe",
        "probe",
        "",
        r#"is_x86_feature_detected!("sse3")"#,
    );
    proc_macro(
        &sandbox,
        "picks",
        r#"format!("\"{}\"", is_x86_feature_detected!("sse3"))"#,
    );
    let manifest = dependencies("dependencies", "../", &["picks"]);
    library(
        &sandbox,
        "user",
        &manifest,
        "pub static STAMP: &str = picks::it!();",
    );
    printing(&sandbox, &["model", "tuned", "probe", "user"]);

    let report = audit(&sandbox, "--json").exits(1).json();
    let mut expected = set(&["model processor -", "tuned processor -"]);
    // Where the kernel cannot trap the instruction, the audit must say so.
    if !report["not_tried"]
        .to_string()
        .contains("asks the processor itself")
    {
        expected.extend(set(&["probe processor -", "picks processor user"]));
    }
    assert_eq!(findings(&report), expected);
}

#[test]
#[cfg_attr(not(target_arch = "x86_64"), ignore = "needs x86-64")]
fn the_native_flag_is_one_finding_against_no_crate() {
    let sandbox = Sandbox::new();
    let source = r#"pub static STAMP: bool = cfg!(target_feature = "sse4.2");"#;
    library(&sandbox, "fast", "", source);
    library(&sandbox, "quick", "", source);
    printing(&sandbox, &["fast", "quick"]);
    let config = "[build]\nrustflags = ['-C', 'target-cpu=native']";
    sandbox.write("project/.cargo/config.toml", config);
    let report = audit(&sandbox, "--json").exits(1).json();
    let [only] = &report["findings"].as_array().unwrap()[..] else {
        panic!("{report}")
    };
    assert_eq!(
        json!([only["crate"], only["cause"], only["source"]]),
        json!([null, "processor", {"file": ".cargo/config.toml", "line": 2}])
    );
    audit(&sandbox, "--hold processor").exits(0);
}

#[test]
#[cfg_attr(
    not(all(target_os = "linux", target_env = "gnu")),
    ignore = "needs the preload library"
)]
fn a_clean_audit_says_what_it_rests_on_and_warns_once() {
    let sandbox = Sandbox::new();
    let main = r#"
        let output = std::process::Command::new("sh").args(["-c", "git -C . rev-parse HEAD"]).output();
        let has_header = std::path::Path::new("/usr/include/absent.h").exists();
        println!("cargo:rustc-env=STAMP={:?} {has_header} {:?}", output.unwrap().stdout, std::env::var("PROTOC"));
        println!("cargo:rustc-link-lib=resolv");
        println!("cargo:warning=mind the gap");"#;
    scripted(&sandbox, "version", &[], main);
    printing(&sandbox, &["version"]);
    sandbox
        .append("project/src/main.rs", "fn idle() {}")
        .commit("project");
    let outcome = Outcome::of(command(&sandbox, "--json").env("PROTOC", "protoc"))
        .exits(0)
        .says("the build repeats on this machine, with this state of git: 1 file");
    let taken = |package, from, name| json!({"crate": package, "from": from, "names": [name]});
    assert_eq!(
        outcome.json()["takes"],
        json!([
            taken("app", "linker", "cc"),
            taken("version", "git", "rev-parse"),
            taken("version", "program", "sh"),
            taken("version", "library", "resolv"),
            taken("version", "file", "/usr/include/absent.h"),
            taken("version", "variable", "PROTOC"),
        ])
    );
    for warning in ["mind the gap", "`idle` is never used"] {
        assert_eq!(outcome.stderr.matches(warning).count(), 1, "{outcome:?}");
    }
}

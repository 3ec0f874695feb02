//! Why a rebuild differs, and what the record holds so that this can be said.

use serde_json::{Value, json};

use crate::support::{Outcome, Sandbox};

/// Compiles `native.c` as the `cc` crate does, or links the library in `$SYSTEM_LIBRARIES` instead.
const C_SCRIPT: &str = r#"
use std::{env::var, process::Command};
fn main() {
    println!("cargo:rerun-if-env-changed=CC\ncargo:rerun-if-env-changed=MIX_NO_PKG_CONFIG");
    if let (Ok(directory), Err(_)) = (var("SYSTEM_LIBRARIES"), var("MIX_NO_PKG_CONFIG")) {
        return println!("cargo:rustc-link-search={directory}\ncargo:rustc-link-lib=mix");
    }
    let (out, flags) = (var("OUT_DIR").unwrap(), var("CFLAGS").unwrap_or_default());
    let object = format!("{out}/native.o");
    let mut cc = Command::new(var("HOST_CC").unwrap_or("cc".into()));
    assert!(cc.args(flags.split_whitespace()).args(["-fPIC", "-c", "native.c", "-o", &object]).status().unwrap().success());
    assert!(Command::new("ar").args(["crs", &format!("{out}/libmix.a"), &object]).status().unwrap().success());
    println!("cargo:rustc-link-search={out}\ncargo:rustc-link-lib=static=mix");
}"#;

/// A program in `repo` that prints what the library `inner` gives, beside a library without fault.
pub fn app_around(sandbox: &Sandbox, inner: &str, manifest: &str) {
    let dependencies = "[dependencies]\ninner.path = 'inner'\ninnocent.path = 'innocent'\n";
    sandbox
        .package("repo", "app", &format!("{dependencies}{manifest}"))
        .write("repo/.gitignore", "target")
        .write(
            "repo/src/main.rs",
            "fn main() { println!(\"{} {}\", inner::text(), innocent::text()) }",
        )
        .package("repo/inner", "inner", "")
        .write(
            "repo/inner/src/lib.rs",
            format!("#[inline(never)] pub fn text() -> String {{ {inner} }}"),
        )
        .package("repo/innocent", "innocent", "")
        .write(
            "repo/innocent/src/lib.rs",
            "#[inline(never)] pub fn text() -> &'static str { \"nothing wrong here\" }",
        )
        .lock("repo");
}

fn with_c() -> Sandbox {
    let sandbox = Sandbox::new();
    app_around(
        &sandbox,
        "extern \"C\" { fn mix(n: u32) -> u32; } unsafe { mix(9) }.to_string()",
        "",
    );
    sandbox.write("repo/inner/build.rs", C_SCRIPT).write(
        "repo/inner/native.c",
        "unsigned mix(unsigned n) { unsigned s = 7; while (n--) s = s * 31 + (n ^ s >> 3); return s; }\n",
    );
    sandbox
}

fn run(sandbox: &Sandbox, args: &str, variables: &[(&str, &str)]) -> Outcome {
    let mut command = sandbox.dx_command("repo", args);
    Outcome::of(command.env_remove("CFLAGS").envs(variables.iter().copied()))
}

fn pack(sandbox: &Sandbox, variables: &[(&str, &str)]) -> Value {
    run(sandbox, "pack -o ../app.dxp", variables).exits(0);
    sandbox.dx("cat app.dxp .dx/build.json").json()
}

fn rebuild(sandbox: &Sandbox, variables: &[(&str, &str)]) -> Outcome {
    run(sandbox, "verify ../app.dxp --rebuild --json", variables)
}

/// Each cause of a report, as `cause` or `cause crate`.
pub fn causes(report: &Value) -> Vec<String> {
    let name = |it: &Value| {
        let parts = [&it["cause"], &it["crate"]]
            .into_iter()
            .filter_map(Value::as_str);
        parts.collect::<Vec<_>>().join(" ")
    };
    report["causes"]
        .as_array()
        .unwrap()
        .iter()
        .map(name)
        .collect()
}

/// Runs the command with which the hint of `report` ends, where the verifier has `variables`.
#[track_caller]
fn follow(sandbox: &Sandbox, report: &Value, variables: &[(&str, &str)]) {
    let line = report["hint"].as_str().unwrap().lines().last().unwrap();
    let line = line.replace("cargo dx", env!("CARGO_BIN_EXE_cargo-dx"));
    let mut shell = sandbox.command("repo", "sh");
    shell.env_remove("CFLAGS").envs(variables.iter().copied());
    Outcome::of(shell.args(["-c", &line]))
        .exits(0)
        .says("Identical");
}

#[test]
#[cfg_attr(not(unix), ignore = "needs a Unix shell")]
fn other_flags_come_first_and_end_with_a_command_that_works() {
    let sandbox = Sandbox::new();
    app_around(&sandbox, "cfg!(extra = \"a b\").to_string()", "");
    pack(
        &sandbox,
        &[
            (
                "CARGO_ENCODED_RUSTFLAGS",
                "-Cpanic=abort\x1f--cfg\x1fextra=\"a b\"",
            ),
            ("CARGO_PROFILE_RELEASE_OPT_LEVEL", "0"),
        ],
    );
    let ours = [("CARGO_PROFILE_RELEASE_CODEGEN_UNITS", "2")];
    let failed = rebuild(&sandbox, &ours).exits(1);
    assert_eq!(causes(&failed.json()), ["flags"]);
    let place = |text| failed.stderr.find(text);
    assert!(place("cause[flags]").unwrap() < place("error:").unwrap());
    assert_eq!((place("Verified"), place("audit")), (None, None));
    follow(&sandbox, &failed.json(), &ours);
}

#[test]
fn a_build_that_fails_without_the_makers_flags_says_so() {
    let sandbox = Sandbox::new();
    app_around(&sandbox, "#[cfg(needed)] String::new()", "");
    pack(&sandbox, &[("RUSTFLAGS", "--cfg needed")]);
    let report = rebuild(&sandbox, &[]).exits(2).json();
    assert_eq!(causes(&report), ["flags"]);
    assert_eq!(report["signature"], "unsigned");
    assert!(
        report["hint"]
            .as_str()
            .unwrap()
            .contains("RUSTFLAGS='--cfg needed' cargo dx verify")
    );
}

#[test]
#[cfg_attr(not(unix), ignore = "needs a Unix shell")]
fn c_flags_and_the_compiler_are_laid_to_the_crate_that_has_c() {
    let sandbox = with_c();
    let other = sandbox.script(
        "other-cc",
        "[ \"$1\" = --version ] && exec echo other-cc 9.9\nexec cc -O1 \"$@\"",
    );
    let flags = format!(
        "-isystem{} -DAPI_TOKEN=hunter2",
        sandbox.path("headers").display()
    );
    let record = pack(&sandbox, &[("HOST_CC", &other), ("CFLAGS", &flags)]);
    assert_eq!(record["build"]["tools"]["cc"], "other-cc 9.9");
    assert_eq!(
        record["build"]["tool_variables"],
        json!({ "CFLAGS": "-isystem<path>/headers -DAPI_TOKEN=<hidden>", "HOST_CC": "<path>/other-cc" })
    );
    assert_eq!(
        causes(&rebuild(&sandbox, &[]).exits(1).json()),
        ["c-toolchain inner"]
    );

    pack(&sandbox, &[]);
    let ours = [("CFLAGS", "-O2")];
    let report = rebuild(&sandbox, &ours).exits(1).json();
    assert_eq!(causes(&report), ["c-toolchain inner"]);
    follow(&sandbox, &report, &ours);
    rebuild(&sandbox, &[("CFLAGS", "-Wall")])
        .exits(0)
        .says("the variable CFLAGS");
}

#[test]
#[cfg_attr(not(unix), ignore = "needs `cc` and `ar`")]
fn c_that_is_configured_by_probing_is_not_sent_to_an_audit() {
    let sandbox = with_c();
    let probing = C_SCRIPT.replace(
        "let object =",
        r#"std::fs::write(format!("{out}/config.status"), "").unwrap();
        let flags = format!("{flags} -DPAGE={}", var("MACHINE").unwrap().len());
        let object ="#,
    );
    let source = String::from_utf8(sandbox.read("repo/inner/native.c")).unwrap();
    sandbox
        .write("repo/inner/build.rs", probing)
        .write("repo/inner/native.c", source.replace('7', "PAGE"));
    pack(&sandbox, &[("MACHINE", "a")]);
    let failed = rebuild(&sandbox, &[("MACHINE", "bb")]).exits(1);
    assert_eq!(causes(&failed.json()), ["host inner"]);
    assert!(!failed.stderr.contains("audit"));
}

#[test]
#[cfg_attr(not(target_os = "linux"), ignore = "needs the C tools of Linux")]
fn a_system_library_is_named_on_whichever_side_it_was_found() {
    let sandbox = with_c();
    sandbox.write("system/pkgconfig/mix.pc", "Version: 1.2.3\n");
    sandbox.run(
        ".",
        "cc -shared -fPIC repo/inner/native.c -o system/libmix.so",
    );
    let system = sandbox.path("system").display().to_string();
    let found = [("SYSTEM_LIBRARIES", system.as_str())];
    let record = pack(&sandbox, &found);
    let libraries = &record["build"]["crates"]["inner 0.1.0"]["libraries"];
    assert_eq!(*libraries, json!({ "mix": "libmix.so, version 1.2.3" }));
    let report = rebuild(&sandbox, &[]).exits(1).says("help: install").json();
    assert_eq!(causes(&report), ["system-library inner"]);

    pack(&sandbox, &[]);
    let report = rebuild(&sandbox, &found).exits(1).json();
    assert_eq!(causes(&report), ["system-library inner"]);
    follow(&sandbox, &report, &found);
}

#[test]
#[cfg_attr(not(target_os = "linux"), ignore = "needs the C tools of Linux")]
fn the_record_names_the_linker_that_ran() {
    let sandbox = Sandbox::new();
    sandbox.fixture("clean-single", "repo");
    let record = pack(&sandbox, &[("RUSTFLAGS", "-Clink-arg=-fuse-ld=bfd")]);
    assert!(
        record["build"]["tools"]["ld"]
            .as_str()
            .unwrap()
            .starts_with("GNU ld")
    );

    let record = pack(&sandbox, &[]);
    sandbox.dx("extract app.dxp files").exits(0);
    let program = String::from_utf8_lossy(&sandbox.read("files/clean-single")).into_owned();
    let names_lld = record["build"]["tools"]["ld"]
        .as_str()
        .unwrap()
        .starts_with("LLD");
    assert_eq!(names_lld, program.contains("Linker: LLD"));

    // Another system's compiler brings start files that another GCC has signed.
    sandbox.write(
        "start.s",
        ".ident \"GCC: (Other) 99.1\"\n.section .note.GNU-stack\n",
    );
    sandbox.run(".", "cc -c start.s");
    let real = sandbox.run(".", "which cc").stdout;
    let lines = format!(
        "[ \"$1\" = --version ] && exec echo cc 99.1\nexec {} \"$@\" {}",
        real.trim(),
        sandbox.path("start.o").display()
    );
    sandbox.script("other/cc", &lines);
    let path = format!(
        "{}:{}",
        sandbox.path("other").display(),
        std::env::var("PATH").unwrap()
    );
    // The maker has that compiler, since a known system's runtime could be linked in its place.
    pack(&sandbox, &[("PATH", &path)]);
    let failed = rebuild(&sandbox, &[]).exits(1);
    assert!(
        failed.stderr.find("the C toolchain differs").unwrap()
            < failed.stderr.find("Compiling").unwrap()
    );
    assert_eq!(causes(&failed.says("cc 99.1").json()), ["c-toolchain"]);
}

#[test]
fn a_declared_variable_is_no_accusation_and_an_undeclared_one_is_named() {
    let sandbox = Sandbox::new();
    let settings = "[package.metadata.dx]\ninclude = ['extra']\nenv = ['EXTRA_DIR']";
    app_around(
        &sandbox,
        "option_env!(\"EDITION\").unwrap_or_default().into()",
        settings,
    );
    sandbox.write("repo/.gitignore", "target\nextra").write(
        "repo/build.rs",
        "fn main() { if let Ok(it) = std::env::var(\"EXTRA_DIR\") { \
         std::fs::create_dir_all(&it).unwrap(); std::fs::write(it + \"/file\", \"\").unwrap() } }",
    );
    sandbox.commit("repo");
    let record = pack(
        &sandbox,
        &[("EXTRA_DIR", "extra"), ("EDITION", "for the enterprise")],
    );
    assert!(!record.to_string().contains("enterprise"));
    let report = rebuild(&sandbox, &[])
        .exits(1)
        .says("EXTRA_DIR=extra cargo dx")
        .json();
    assert_eq!(
        (&report["verdict"], causes(&report)),
        (&json!("different-files"), vec!["environment".into()])
    );
    let report = rebuild(&sandbox, &[("EXTRA_DIR", "extra")])
        .exits(1)
        .says("EDITION")
        .json();
    assert_eq!(causes(&report), ["environment inner"]);
}

#[test]
fn the_first_crate_to_differ_is_named_and_only_then_is_an_audit_suggested() {
    let sandbox = Sandbox::new();
    sandbox.fixture("macro-hash-order", "repo");
    pack(&sandbox, &[]);
    let failed = rebuild(&sandbox, &[])
        .exits(1)
        .says("the macros of keyword-macro");
    assert_eq!(
        causes(&failed.says("cargo dx audit").json()),
        ["unknown keyword-table"]
    );
}

#[test]
fn a_path_is_laid_to_its_crate_under_lto_and_under_the_first_recipe() {
    for (manifest, recipe) in [
        (
            "[profile.release]\nlto = 'thin'\nopt-level = 0\nstrip = true",
            2,
        ),
        ("", 1),
    ] {
        let sandbox = Sandbox::new();
        app_around(&sandbox, "env!(\"CARGO_MANIFEST_DIR\").into()", manifest);
        run(
            &sandbox,
            &format!("pack --recipe {recipe} -o ../app.dxp"),
            &[],
        )
        .exits(0);
        let record = sandbox.dx("cat app.dxp .dx/build.json").json();
        assert_eq!(
            record["build"]["crates"]["innocent 0.1.0"]["code"].is_string(),
            recipe == 2
        );
        assert_eq!(
            causes(&rebuild(&sandbox, &[]).exits(1).json()),
            ["build-path inner"]
        );
    }
}

#[test]
fn what_varies_without_reaching_the_program_does_not_reach_the_record() {
    let sandbox = Sandbox::new();
    let unused = "include!(concat!(env!(\"OUT_DIR\"), \"/about.rs\"));\n\
                  #[inline(never)] pub fn unused() -> String { format!(\"{} {}\", env!(\"STAMP\"), env!(\"CARGO_MANIFEST_DIR\")) }";
    app_around(&sandbox, "ASSET.into()", "");
    sandbox.append("repo/inner/src/lib.rs", unused).write(
        "repo/inner/build.rs",
        r#"fn main() {
            let (out, now) = (std::env::var("OUT_DIR").unwrap(), std::time::UNIX_EPOCH.elapsed().unwrap().as_nanos());
            std::fs::write(format!("{out}/asset"), "the same everywhere").unwrap();
            std::fs::write(format!("{out}/build.log"), now.to_string()).unwrap();
            let jobs = std::env::var("NUM_JOBS").unwrap();
            let code = format!("// {now}\npub static AT: u64 = {now}; pub const JOBS: &str = \"{jobs}\";\nconst ASSET: &str = include_str!(\"{out}/asset\");");
            std::fs::write(format!("{out}/about.rs"), code).unwrap();
            println!("cargo:rustc-env=STAMP={now}\ncargo:rustc-cfg=at_{now}");
        }"#,
    );
    sandbox
        .commit("repo")
        .run(".", "git clone -q repo another/place");
    sandbox.run("another/place", "git checkout -q --detach");
    assert!(pack(&sandbox, &[])["build"]["crates"]["inner 0.1.0"]["script"].is_string());
    sandbox
        .dx_in("another/place", "pack -j1 -o ../../again.dxp")
        .exits(0);
    assert!(sandbox.read("app.dxp") == sandbox.read("again.dxp"));
}

#[test]
#[cfg_attr(not(unix), ignore = "needs a Unix shell")]
fn another_build_of_the_same_rustc_is_passed_over_or_named() {
    let sandbox = Sandbox::new();
    sandbox.fixture("clean-single", "repo");
    let distributions = sandbox.script(
        "distribution-rustc",
        "[ \"$1\" = -vV ] || exec rustc \"$@\"\nrustc -vV | sed '1s/$/ (built from a source tarball)/'",
    );
    pack(&sandbox, &[("RUSTC", &distributions)]);
    let report = rebuild(&sandbox, &[])
        .exits(1)
        .says("source tarball")
        .json();
    assert_eq!(causes(&report), ["rustc"]);
    assert!(!report["hint"].as_str().unwrap().contains("rustup"));

    pack(&sandbox, &[]);
    let has_rustup = sandbox.command(".", "rustup").output().is_ok();
    let report = rebuild(&sandbox, &[("RUSTC", &distributions)]).json();
    assert_eq!(report["verdict"] == "identical", has_rustup, "{report}");
}

#[test]
fn the_toolchains_name_reaches_the_bytes_under_the_first_recipe_alone() {
    let sandbox = Sandbox::new();
    let sysroot = sandbox.run(".", "rustc --print sysroot").stdout;
    std::fs::create_dir_all(sandbox.path("rustup/toolchains")).unwrap();
    for name in ["mine", "yours"] {
        sandbox.symlink(sysroot.trim(), &format!("rustup/toolchains/{name}"));
    }
    sandbox
        .package("repo", "app", "")
        .write("repo/src/main.rs", "fn main() { println!(\"{} {}\", env!(\"RUSTUP_TOOLCHAIN\"), env!(\"DEFAULT\")) }")
        .write(
            "repo/build.rs",
            r#"use std::process::Command;
            fn main() {
                assert!(Command::new("rustc").arg("-V").status().unwrap().success());
                let default = Command::new("rustup").arg("default").output().map(|it| it.stdout).unwrap_or_default();
                println!("cargo:rustc-env=DEFAULT={}", String::from_utf8_lossy(&default));
            }"#,
        )
        .lock("repo");
    let home = sandbox.path("rustup").display().to_string();
    let named = |name| {
        sandbox.write(
            "rustup/settings.toml",
            format!("version = '12'\ndefault_toolchain = '{name}'\n[overrides]"),
        );
        [("RUSTUP_HOME", home.as_str()), ("RUSTUP_TOOLCHAIN", name)]
    };
    pack(&sandbox, &named("mine"));
    rebuild(&sandbox, &named("yours")).exits(0);
    run(&sandbox, "pack --recipe 1 -o ../app.dxp", &named("mine")).exits(0);
    sandbox.dx("extract app.dxp files").exits(0);
    assert!(
        Outcome::of(&mut sandbox.command(".", sandbox.path("files/app")))
            .stdout
            .starts_with("mine")
    );
}

#[test]
fn several_files_are_each_checked_and_a_refusal_outranks_a_missing_file() {
    let sandbox = Sandbox::new();
    sandbox.write("site/page", "text");
    for file in ["a.dxp", "b.zip"] {
        sandbox.dx(&format!("pack --dir site -o {file}")).exits(0);
    }
    sandbox
        .dx("verify a.dxp b.zip")
        .exits(0)
        .says("Verified all 2 files");
    let described = sandbox.dx("info a.dxp b.zip --json").exits(0).json();
    assert_eq!(
        (
            &described["files"][1]["file"],
            &described["files"][1]["format"]
        ),
        (&json!("b.zip"), &json!("zip"))
    );

    sandbox.write("cut.dxp", &sandbox.read("a.dxp")[..140]);
    let failed = sandbox.dx("verify a.dxp absent cut.dxp --json").exits(1);
    let passed: Vec<_> = (0..3)
        .map(|at| failed.json()["files"][at]["ok"].clone())
        .collect();
    assert_eq!(passed, [true, false, false]);
    assert!(!failed.stderr.contains("Verified"));
}

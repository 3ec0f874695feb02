//! `pack` builds whatever `cargo build` builds, and builds it in the same way.

use crate::support::{Outcome, Sandbox};

fn app(manifest: &str) -> Sandbox {
    let sandbox = Sandbox::new();
    sandbox
        .package(".", "app", manifest)
        .write("src/main.rs", "fn main() {}");
    sandbox
}

#[test]
fn a_build_script_may_run_cargo() {
    let sandbox = app("[workspace]\nexclude = ['guest']");
    sandbox
        .package("guest", "guest", "")
        .write("guest/src/lib.rs", "")
        .lock("guest")
        .lock(".");
    // With these set, the inner cargo would hang; the assertion fails first.
    let script = r#"fn main() {
        for name in ["CARGO_TARGET_DIR", "CARGO_BUILD_BUILD_DIR"] {
            assert_eq!(std::env::var_os(name), None);
        }
        let [cargo, out] = ["CARGO", "OUT_DIR"].map(|name| std::env::var(name).unwrap());
        let mut build = std::process::Command::new(cargo);
        build.current_dir("guest").args(["build", "--release", "--target-dir", &out]);
        assert!(build.status().unwrap().success());
    }"#;
    sandbox
        .write("build.rs", script)
        .dx("pack -o app.dxp")
        .exits(0);
    sandbox.dx("verify app.dxp --rebuild --exact").exits(0);
}

#[test]
#[cfg_attr(not(unix), ignore = "needs a Unix shell")]
fn c_keeps_the_flags_that_a_makefile_would_choose_and_loses_its_paths() {
    let sandbox = app("[profile.release]\ndebug = true");
    let compile = r#"${CC:-cc} ${CFLAGS--O2 -g} -fPIC -c "$PWD/c.c" -o "$OUT_DIR/c.o" && ar crs "$OUT_DIR/libc_part.a" "$OUT_DIR/c.o""#;
    let script = format!(
        r#"fn main() {{
            assert!(std::process::Command::new("sh").args(["-c", {compile:?}]).status().unwrap().success());
            println!("cargo:rustc-link-search={{}}", std::env::var("OUT_DIR").unwrap());
            println!("cargo:rustc-link-lib=static=c_part");
        }}"#
    );
    sandbox
        .write("build.rs", script)
        .write("c.c", "#ifndef __OPTIMIZE__\n#error unoptimised\n#endif\nconst char *place(void) { return __FILE__; }")
        .write("src/main.rs", "extern \"C\" { fn place() -> usize; } fn main() { println!(\"{}\", unsafe { place() }) }")
        .lock(".");
    let found = Outcome::of(sandbox.command(".", "sh").args(["-c", "command -v cc"]));
    for compiler in ["cc", found.stdout.trim()] {
        let mut pack = sandbox.dx_command(".", "pack -o app.dxp");
        Outcome::of(pack.env_remove("CFLAGS").env("CC", compiler)).exits(0);
        let binary = sandbox.dx("cat app.dxp app").exits(0).stdout;
        assert!(
            binary.contains("/build/c.c") && !binary.contains("dx-test-"),
            "{compiler}"
        );
    }
}

#[test]
fn arguments_in_a_file_are_seen() {
    let features: String = (0..1500)
        .map(|number| format!("f{number:0100} = []\n"))
        .collect();
    let sandbox = app(&format!(
        "[profile.release]\nopt-level = 1\n[features]\n{features}"
    ));
    sandbox.lock(".").dx("pack -o app.dxp").exits(0);
    let record = sandbox.dx("cat app.dxp .dx/build.json").json();
    let options = record["build"]["profile_options"].as_array().unwrap();
    assert!(options.contains(&"opt-level=1".into()), "{options:?}");
}

#[test]
fn included_and_newer_configuration_is_read() {
    let sandbox = app("");
    sandbox
        .write(".cargo/config.toml", "include = ['first.toml', { path = 'no.toml', optional = true }]\nbuild = { jobs = 'default', rustflags = ['--cfg=outer'] }")
        .write(".cargo/first.toml", "include = ['../more/second.toml']\nbuild.rustflags = ['--cfg=first']")
        .write("more/second.toml", "build = { target = 'host-tuple', build-dir = 'elsewhere' }")
        .lock(".");
    Outcome::of(
        sandbox
            .dx_command(".", "pack -o app.dxp")
            .env("CARGO_BUILD_JOBS", "default"),
    )
    .exits(0);
    let record = sandbox.dx("cat app.dxp .dx/build.json").json();
    assert_eq!(record["build"]["explicit_target"], true);
    assert_eq!(
        record["build"]["rustflags"],
        serde_json::json!(["--cfg=first", "--cfg=outer"])
    );
    assert!(!sandbox.path("elsewhere/release").exists());
    sandbox.dx("verify app.dxp --rebuild --exact").exits(0);
}

#[test]
fn the_lock_file_is_looked_for_where_this_cargo_puts_it() {
    let sandbox = app("");
    sandbox
        .write(
            ".cargo/config.toml",
            "resolver.lockfile-path = 'locks/Cargo.lock'",
        )
        .write("locks/README", "")
        .lock(".");
    // Cargo heeds the key from 1.97 on.
    let is_moved = sandbox.path("locks/Cargo.lock").exists();
    sandbox.dx("pack -o app.dxp").exits(0);
    let record = sandbox.dx("cat app.dxp .dx/build.json").json();
    let name = if is_moved {
        "locks/Cargo.lock"
    } else {
        "Cargo.lock"
    };
    assert!(record["source"]["inputs"][name].is_string(), "{record}");
}

//! `--hermetic`. The tests that build need Zig, and so are ignored unless they are asked for. They keep
//! it in the target directory.

#![cfg(target_os = "linux")]

use std::io::Write;
use std::net::TcpListener;
use std::path::Path;
use std::process::{Command, Stdio};
use std::sync::Mutex;

use crate::support::{Outcome, Sandbox};

const PACK: &str = "pack --hermetic -o ../app.dxp";
const REBUILD: &str = "verify ../app.dxp --rebuild --exact";
const SHARED_PLACE: &str = "/var/tmp/cargo-dx";
const QUICK: &str = "[profile.release]\nopt-level = 0\n";
const RACE: &str = "let order = &std::sync::Mutex::new(String::new());
    std::thread::scope(|scope| for c in 'a'..='h' { scope.spawn(move || order.lock().unwrap().push(c)); });
    let text = order.lock().unwrap().clone(); text";

/// Held by the tests that use the real place.
static REAL_PLACE: Mutex<()> = Mutex::new(());

fn with_zig(sandbox: &Sandbox, directory: &str, args: &str) -> Command {
    let own = Path::new(env!("CARGO_TARGET_TMPDIR")).join("zig-cache");
    let mut command = sandbox.dx_command(directory, args);
    command.env(
        "DX_CACHE_DIR",
        std::env::var_os("DX_CACHE_DIR").unwrap_or(own.into()),
    );
    command
}

fn dx(sandbox: &Sandbox, args: &str) -> Outcome {
    Outcome::of(&mut with_zig(sandbox, "app", args))
}

/// A package with this build script, whose program prints what the script wrote to `$OUT_DIR/text`.
fn app(manifest: &str, script: &str) -> Sandbox {
    let sandbox = Sandbox::new();
    let script = format!(
        "fn main() {{ let text: String = {{ {script} }}; std::fs::write(std::env::var(\"OUT_DIR\").unwrap() + \"/text\", text).unwrap(); }}"
    );
    sandbox
        .package("app", "app", &format!("{manifest}\n{QUICK}"))
        .write("app/.gitignore", "/target")
        .write("app/build.rs", script)
        .write(
            "app/src/main.rs",
            r#"fn main() { print!("{}", include_str!(concat!(env!("OUT_DIR"), "/text"))); }"#,
        );
    sandbox
}

fn committed(sandbox: Sandbox) -> Sandbox {
    sandbox.lock("app").commit("app");
    sandbox
}

/// A build script that runs `line` and panics if that fails.
fn running(line: &str) -> String {
    format!(
        "let line: Vec<_> = {line:?}.split(' ').collect(); assert!(std::process::Command::new(line[0]).args(&line[1..]).status().unwrap().success()); String::new()"
    )
}

fn printed(sandbox: &Sandbox, program: &str) -> String {
    sandbox.dx("extract app.dxp out --force").exits(0);
    let mut command = sandbox.command(".", sandbox.path("out").join(program));
    Outcome::of(&mut command).exits(0).stdout
}

#[test]
fn what_cannot_be_hermetic_is_refused_before_any_download() {
    let sandbox = committed(app("", "String::new()"));
    let refusal = |args: &str| sandbox.dx_in("app", args).exits(2);
    refusal("pack --hermetic --offline")
        .says("it is not in the cache")
        .says("DX_ZIG_WHEEL");
    refusal("pack --hermetic --recipe 1").says("this recipe has no hermetic build");
    refusal("pack --hermetic --target x86_64-pc-windows-msvc").says("x86_64-pc-windows-gnu");

    sandbox.write("other.whl", "not Zig");
    let mut pack = sandbox.dx_command("app", "pack --hermetic");
    Outcome::of(pack.env("DX_ZIG_WHEEL", sandbox.path("other.whl")))
        .exits(2)
        .says("has the SHA-256");

    sandbox.write(
        "app/.cargo/config.toml",
        "[build]\nrustflags = ['-Ctarget-cpu=native']",
    );
    let json = refusal("pack --hermetic --allow-dirty --json")
        .says("`app` is built with")
        .json();
    assert_eq!(json["code"], "error.not_hermetic");
}

#[test]
fn flags_from_outside_the_repository_are_named() {
    let sandbox = committed(app(
        "[package.metadata.dx]\nhermetic = true",
        "String::new()",
    ));
    sandbox.write(
        ".cargo-home/config.toml",
        "[profile.release]\nlto = true\n[net]\nretry = 1",
    );
    let mut pack = sandbox.dx_command("app", "pack --offline");
    pack.env("RUSTFLAGS", "-Ctarget-cpu=native")
        .env("CARGO_PROFILE_RELEASE_DEBUG", "2");
    Outcome::of(&mut pack)
        .says("ignores RUSTFLAGS; put the flags in `build.rustflags`")
        .says("ignores CARGO_PROFILE_RELEASE_DEBUG; put it under [profile]")
        .says("ignores `profile` in")
        .says("needs Zig");
}

#[test]
fn a_plain_pack_says_what_a_verifier_needs() {
    let sandbox = committed(app("", "String::new()"));
    sandbox
        .dx_in("app", "pack")
        .exits(0)
        .says("with `--hermetic` they need only that rustc");
}

#[test]
#[ignore = "needs Zig, make and cmake"]
fn an_unruly_project_repeats_in_any_checkout_with_or_without_a_namespace() {
    let _place = REAL_PLACE.lock();
    let sandbox = Sandbox::new();
    sandbox
        .fixture("unruly", "app")
        .write("app/.gitignore", "/target")
        .commit("app");
    sandbox.run("app", "git commit -q --allow-empty -m second");
    sandbox.run("app", "git tag v1");
    dx(&sandbox, PACK).exits(0);
    let text = printed(&sandbox, "unruly");
    for fact in [
        "1700000000\nuid=1000(builder)",
        "\nv1\nHEAD\n1\n/var/tmp",
        "NUM_JOBS=1\n",
        "Nov 14 2023",
    ] {
        assert!(text.contains(fact), "{fact:?} is missing from {text}");
    }

    let clone = format!(
        "git clone -q --depth=1 file://{} other",
        sandbox.path("app").display()
    );
    sandbox.run(".", &clone);
    // What a killed build left.
    std::fs::create_dir_all(format!("{SHARED_PLACE}/hermetic/source/pages/five")).unwrap();
    let mut rebuild = with_zig(&sandbox, "other", &format!("{REBUILD} -j1"));
    rebuild
        .env("DX_NAMESPACE", "off")
        .env("RUSTFLAGS", "-Copt-level=1")
        .env("STRAY", "1");
    Outcome::of(&mut rebuild).exits(0).says("Identical");
    assert!(!Path::new(SHARED_PLACE).exists());
}

#[test]
#[ignore = "needs Zig"]
fn builds_that_share_the_place_take_turns_and_trust_nothing_in_it() {
    let _place = REAL_PLACE.lock();
    let sandbox = committed(app("", "std::env::var(\"OUT_DIR\").unwrap()"));
    let pack = |name: &str| {
        let mut pack = with_zig(&sandbox, "app", &format!("pack --hermetic -o ../{name}"));
        pack.env("DX_NAMESPACE", "off").stderr(Stdio::piped());
        pack
    };
    let both = ["a.dxp", "b.dxp"].map(|name| pack(name).spawn().unwrap());
    for child in both {
        Outcome::from(child.wait_with_output().unwrap()).exits(0);
    }
    assert!(sandbox.read("a.dxp") == sandbox.read("b.dxp"));

    sandbox.write("planted/file", "kept");
    std::os::unix::fs::symlink(sandbox.path("planted"), SHARED_PLACE).unwrap();
    let refused = Outcome::of(&mut pack("c.dxp"));
    std::fs::remove_file(SHARED_PLACE).unwrap();
    refused.exits(2).says("is not ours to clear");
    assert_eq!(sandbox.names("planted"), ["file"]);
}

#[test]
#[ignore = "needs Zig"]
fn a_crate_that_wants_something_of_the_machine_is_named() {
    for (line, said) in [
        (
            "pkg-config --libs libfoo",
            "`app` needs the system's library `libfoo`",
        ),
        (
            "cc -march=native -c a.c",
            "`app` compiles C with `-march=native`",
        ),
        ("cc -I/usr/include -c a.c", "`app` includes `zlib.h`"),
        ("du --version", "`system-tools = [\"du\"]`"),
    ] {
        let sandbox = app("", &running(line));
        sandbox.write("app/a.c", "#include <zlib.h>");
        dx(&committed(sandbox), PACK).exits(2).says(said);
    }
    let sandbox = committed(app(
        "",
        "println!(\"cargo:rustc-link-lib=z\"); String::new()",
    ));
    dx(&sandbox, PACK)
        .exits(2)
        .says("`app` needs the system's library `z`");
}

#[test]
#[ignore = "needs Zig"]
fn a_probe_that_finds_nothing_is_not_blamed_for_a_later_error() {
    let probe =
        r#"std::process::Command::new("cc").args(["a.c", "-lz"]).output().unwrap(); String::new()"#;
    let sandbox = app("", probe);
    sandbox
        .write("app/a.c", "int main() {}")
        .write("app/src/main.rs", "wrong");
    let json = dx(&committed(sandbox), "pack --hermetic --json").json();
    assert_eq!(json["code"], "error.build_failed");
}

#[test]
#[ignore = "needs Zig"]
fn what_is_declared_is_used_and_recorded() {
    let settings = "[package.metadata.dx]\nsystem-libraries = ['seven']\nsystem-tools = ['du']\nenv = ['GREETING']\nglibc = '2.28'";
    let script = r#"
        let ask = |program, flag| String::from_utf8(std::process::Command::new(program).args(flag).output().unwrap().stdout).unwrap();
        println!("cargo:rustc-flags={}", ask("pkg-config", ["--libs", "seven"]).trim());
        assert!(!ask("du", ["-s", "."]).is_empty());
        std::env::var("GREETING").unwrap()"#;
    let sandbox = app(settings, script);
    sandbox.write("app/src/main.rs", r#"extern "C" { fn seven() -> i32; } fn main() { print!("{} {}", include_str!(concat!(env!("OUT_DIR"), "/text")), unsafe { seven() }); }"#);
    let lib = sandbox.path("lib");
    let description = format!(
        "Name: seven\nDescription: 7\nVersion: 7.1\nLibs: -L{} -lseven\n",
        lib.display()
    );
    sandbox
        .write("lib/seven.pc", description)
        .write("lib/seven.c", "int seven(void) { return 7; }");
    sandbox.run("lib", "cc -fPIC -c seven.c");
    sandbox.run("lib", "ar rcs libseven.a seven.o");
    let sandbox = committed(sandbox);

    dx(&sandbox, PACK)
        .exits(2)
        .says("declares `seven`, which this machine does not have");
    let mut pack = with_zig(&sandbox, "app", PACK);
    Outcome::of(pack.env("PKG_CONFIG_PATH", lib).env("GREETING", "hello")).exits(0);
    assert_eq!(printed(&sandbox, "app"), "hello 7");
    let record = sandbox.dx("cat app.dxp .dx/build.json").json();
    let tools = &record["build"]["tools"];
    assert_eq!([&tools["library seven"], &tools["glibc"]], ["7.1", "2.28"]);
    assert!(tools["program du"].is_string());
}

#[test]
#[ignore = "needs Zig"]
fn dependencies_have_one_path_wherever_they_come_from() {
    let sandbox = app(
        "[build-dependencies]\nplace = '1'\nnear = { path = '../near' }",
        "format!(\"{} {}\", place::AT, near::AT)",
    );
    let code = "pub const AT: &str = env!(\"CARGO_MANIFEST_DIR\");";
    sandbox
        .package("near", "near", "")
        .write("near/src/lib.rs", code);
    let mirror = |name: &str| {
        sandbox
            .write(
                &format!("{name}/place/Cargo.toml"),
                "[package]\nname = 'place'\nversion = '1.0.0'",
            )
            .write(&format!("{name}/place/src/lib.rs"), code)
            .write(
                &format!("{name}/place/.cargo-checksum.json"),
                r#"{"files":{},"package":null}"#,
            )
            .write(
                ".cargo-home/config.toml",
                format!("[source.crates-io]\nreplace-with = 'm'\n[source.m]\ndirectory = '{name}'"),
            );
    };
    mirror("one");
    sandbox.lock("app").commit("app");
    dx(&sandbox, PACK).exits(0);
    assert_eq!(
        printed(&sandbox, "app"),
        format!("{SHARED_PLACE}/hermetic/crates/place-1.0.0 {SHARED_PLACE}/hermetic/source/near")
    );
    mirror("two");
    sandbox.run(".", "git clone -q app renamed");
    Outcome::of(&mut with_zig(&sandbox, "renamed", REBUILD))
        .exits(0)
        .says("Identical");
}

#[test]
#[ignore = "needs Zig"]
fn a_script_that_would_find_no_tag_is_warned_of() {
    let script = r#"let git = std::process::Command::new("git").args(["describe", "--tags"]).output();
        String::from_utf8(git.unwrap().stdout).unwrap()"#;
    let sandbox = committed(app("", script));
    dx(&sandbox, PACK).exits(0).says("`app` seems to ask git");
    sandbox.dx("info app.dxp").says("hermetic  yes, glibc 2.17");

    sandbox.run("app", "git tag v1");
    let tagged = dx(&sandbox, PACK).exits(0);
    assert!(!tagged.stderr.contains("seems to ask git"), "{tagged:?}");
    assert_eq!(printed(&sandbox, "app"), "v1\n");
}

#[test]
#[ignore = "needs Zig"]
fn a_git_dependency_has_one_path_in_every_cargo_home() {
    let sandbox = app("", "far::AT.to_owned()");
    sandbox
        .package("far", "far", "")
        .write(
            "far/src/lib.rs",
            "pub const AT: &str = env!(\"CARGO_MANIFEST_DIR\");",
        )
        .commit("far");
    let url = format!("file://{}", sandbox.path("far").display());
    let manifest = format!("[build-dependencies]\nfar = {{ git = '{url}' }}\n{QUICK}");
    sandbox.package("app", "app", &manifest);
    sandbox.run("app", "cargo generate-lockfile");
    dx(sandbox.commit("app"), PACK).exits(0);

    let mut rebuild = with_zig(&sandbox, "app", REBUILD);
    rebuild.env("CARGO_HOME", sandbox.path("another home"));
    Outcome::of(&mut rebuild).exits(0).says("Identical");
}

#[test]
#[ignore = "needs Zig"]
fn the_audit_finds_what_still_gets_in() {
    let _place = REAL_PLACE.lock();
    let causes = |script: &str| {
        let json = dx(&committed(app("", script)), "audit --hermetic --json").json();
        let findings = json["findings"]
            .as_array()
            .unwrap_or_else(|| panic!("{json}"));
        assert_eq!(json["reproducible"], findings.is_empty());
        let named = findings
            .iter()
            .map(|it| format!("{} {}", it["crate"], it["cause"]));
        named.collect::<String>().replace('"', "")
    };
    assert_eq!(
        causes("format!(\"{:?}\", std::time::SystemTime::now())"),
        ""
    );
    assert_eq!(causes(RACE), "app parallelism");

    let server = TcpListener::bind("127.0.0.1:0").unwrap();
    let address = server.local_addr().unwrap();
    std::thread::spawn(move || {
        server
            .incoming()
            .take(2)
            .flatten()
            .for_each(|mut it| drop(it.write_all(b"news")))
    });
    let download = format!(
        "std::io::read_to_string(std::net::TcpStream::connect(\"{address}\").unwrap()).unwrap()"
    );
    assert_eq!(causes(&download), "app network");
}

#[test]
#[ignore = "needs Zig"]
fn the_audit_accuses_no_package_whose_difference_stays_in_a_log() {
    let _place = REAL_PLACE.lock();
    let sandbox = app(
        "[dependencies]\nnoisy = { path = 'noisy' }\nracy = { path = 'racy' }",
        RACE,
    );
    let script = String::from_utf8(sandbox.read("app/build.rs")).unwrap();
    let text = r#"include_str!(concat!(env!("OUT_DIR"), "/text"))"#;
    for (name, code) in [
        (
            "noisy",
            format!("pub fn unused() -> &'static str {{ {text} }}"),
        ),
        (
            "racy",
            format!("pub fn text() -> &'static str {{ {text} }}"),
        ),
    ] {
        let script = script.replace(
            "; text }",
            &format!("; format!(\"{name} saw {{text}}\") }}"),
        );
        sandbox
            .package(&format!("app/{name}"), name, "")
            .write(&format!("app/{name}/build.rs"), script)
            .write(&format!("app/{name}/src/lib.rs"), code);
    }
    sandbox.write(
        "app/src/main.rs",
        "fn main() { print!(\"{}\", racy::text()); }",
    );
    let json = dx(&committed(sandbox), "audit --hermetic --json")
        .exits(1)
        .json();
    let findings = json["findings"].as_array().unwrap();
    let accused: Vec<_> = findings.iter().map(|it| &it["crate"]).collect();
    assert_eq!(accused, ["racy"], "{json}");
    assert!(json["not_tried"].to_string().contains("`noisy`"), "{json}");
}

#[test]
fn a_plain_audit_says_what_the_flag_would_mend() {
    let marks = |script: &str| {
        let json = committed(app("", script))
            .dx_in("app", "audit --json")
            .exits(1)
            .json();
        json["findings"][0]["neutralised_by_hermetic"].clone()
    };
    assert_eq!(marks("std::env::var(\"NUM_JOBS\").unwrap()"), true);
    assert_eq!(marks(RACE), false);
}

#[test]
#[ignore = "needs Zig"]
fn a_configure_script_that_was_copied_finds_the_clock_sane() {
    let script = r#"let check = "cd $OUT_DIR; echo >configure; echo >conftest.file; ls -t ./configure conftest.file";
        let listed = std::process::Command::new("sh").args(["-c", check]).output().unwrap();
        let text = String::from_utf8(listed.stdout).unwrap();
        assert!(text.starts_with("conftest.file"), "{text}");
        text"#;
    dx(&committed(app("", script)), PACK).exits(0);
}

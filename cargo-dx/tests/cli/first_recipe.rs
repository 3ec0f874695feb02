//! Recipe 1 is released, so what it does may never change. Later recipes are told apart from it.

use serde_json::{Value, json};

use crate::support::Sandbox;

/// Puts what the build script is given, and the paths that the compilers give, into the binary.
const BUILD_SCRIPT: &str = r#"
use std::{env::var, process::Command};
fn main() {
    let (out, root) = (var("OUT_DIR").unwrap(), var("CARGO_MANIFEST_DIR").unwrap());
    let flags = var("CFLAGS").unwrap();
    assert_eq!(flags, var("CXXFLAGS").unwrap());
    let (source, object) = (format!("{root}/c.c"), format!("{out}/c.o"));
    assert!(Command::new("cc").args(flags.split(' ')).args(["-fPIC", "-c", &source, "-o", &object]).status().unwrap().success());
    assert!(Command::new("ar").args(["crs", &format!("{out}/libc_part.a"), &object]).status().unwrap().success());
    println!("cargo:rustc-link-search={out}\ncargo:rustc-link-lib=static=c_part");

    let mut prefixes: Vec<_> = flags.split(' ').map(|flag| {
        assert!(flag.starts_with("-ffile-prefix-map="), "{flag}");
        flag.rsplit('=').next().unwrap().trim_end_matches(|c: char| flag.contains("=/rustc/") && c != '/')
    }).collect();
    prefixes.sort();
    prefixes.dedup();
    let pinned = ["TZ", "LC_ALL", "LANG", "SOURCE_DATE_EPOCH", "CARGO_INCREMENTAL"].map(|name| var(name).unwrap());
    assert!(out.starts_with(&var("CARGO_TARGET_DIR").unwrap()));
    let given = format!("{} {}", pinned.join(" "), prefixes.join(" "));
    std::fs::write(format!("{out}/given.rs"), format!("const GIVEN: [&str; 2] = [{given:?}, file!()];")).unwrap();
}"#;

const MAIN: &str = r#"
include!(concat!(env!("OUT_DIR"), "/given.rs"));
extern "C" { fn place() -> *const std::ffi::c_char; }
fn main() {
    println!("{}\n{}", GIVEN[0], GIVEN[1].split('-').next().unwrap());
    println!("{:?}\n{}\n{}", unsafe { std::ffi::CStr::from_ptr(place()) }, file!(), outside::PLACE);
}"#;

#[test]
#[cfg_attr(
    not(target_os = "linux"),
    ignore = "under recipe 1, debug information repeats only on Linux"
)]
fn prefixes_flags_and_files_are_those_of_the_first_release() {
    let sandbox = Sandbox::new();
    sandbox
        .package("outside", "outside", "")
        .write("outside/src/lib.rs", "pub const PLACE: &str = file!();")
        .package(
            "app",
            "app",
            "[dependencies]\noutside.path = '../outside'\n[profile.release]\ndebug = true",
        )
        .write("app/build.rs", BUILD_SCRIPT)
        .write("app/src/main.rs", MAIN)
        .write("app/c.c", "const char *place(void) { return __FILE__; }");
    for document in ["README.md", "LICENSE-MIT", "NOTICE", "CHANGELOG.md"] {
        sandbox.write(&format!("app/{document}"), document);
    }
    sandbox.lock("app").commit(".");
    sandbox
        .dx_in("app", "pack --recipe 1 -o ../app.dxp")
        .exits(0);

    let listed = sandbox.dx("list app.dxp").stdout;
    assert_eq!(
        listed,
        ".dx/build.json\n.dx/dx.lock\nLICENSE-MIT\nNOTICE\nREADME.md\napp\n"
    );
    sandbox.dx("extract app.dxp unpacked").exits(0);
    let printed =
        crate::support::Outcome::of(&mut sandbox.command(".", sandbox.path("unpacked/app")));
    assert_eq!(
        printed.stdout.lines().collect::<Vec<_>>(),
        [
            "UTC C C 1700000000 0 /build /cargo /cargo/git /outside/outside /rustc/ /target",
            "/target/out/app",
            "\"/build/c.c\"",
            "src/main.rs",
            "/outside/outside/src/lib.rs",
        ]
    );

    let record = sandbox.dx("cat app.dxp .dx/build.json").json();
    let keys = |object: &Value| {
        object
            .as_object()
            .unwrap()
            .keys()
            .cloned()
            .collect::<Vec<_>>()
            .join(" ")
    };
    assert_eq!(record["schema"], 1);
    assert_eq!(
        keys(&record),
        "build epoch files generator pack packages schema source toolchain"
    );
    assert_eq!(
        keys(&record["source"]),
        "commit directory dirty inputs repository sha256 workspace"
    );
    assert_eq!(
        keys(&record["toolchain"]),
        "commit_date commit_hash host release"
    );
    assert_eq!(keys(&record["pack"]), "allow_zstd format level");
    assert_eq!(
        keys(&record["build"]),
        "all_features bins env explicit_target features no_default_features profile profile_options rustflags target tools"
    );
    sandbox
        .dx_in("app", "verify ../app.dxp --rebuild --exact")
        .exits(0);
}

#[test]
fn every_format_that_the_first_release_wrote_is_written_again_bit_for_bit() {
    let sandbox = Sandbox::new();
    sandbox.fixture("clean-single", "source");
    let stored = std::path::Path::new(env!("CARGO_MANIFEST_DIR")).join("tests/stored/recipe-1");
    let optional = [
        ("default.dompkg", cfg!(feature = "dompkg")),
        ("default.cpar", cfg!(feature = "cpac")),
    ];
    let optional = optional
        .into_iter()
        .filter_map(|(name, is_on)| is_on.then_some(name));
    let always = [
        "fast.dxp",
        "default.dxp",
        "max.dxp",
        "default.tar.gz",
        "default.tar.zst",
        "default.zip",
        "default.arcx",
    ];
    for name in always.into_iter().chain(optional) {
        sandbox.write(name, std::fs::read(stored.join(name)).unwrap());
        let rebuilt = sandbox.dx(&format!(
            "verify {name} --rebuild --exact --from source --json"
        ));
        assert_eq!(rebuilt.exits(0).json()["verdict"], "identical", "{name}");
    }
}

#[test]
fn a_new_record_has_a_schema_that_the_first_release_refuses_and_an_unknown_recipe_is_refused() {
    let sandbox = Sandbox::new();
    sandbox.fixture("clean-single", "source");
    sandbox
        .dx_in("source", "pack --source -o ../new.zip")
        .exits(0);
    let mut record = sandbox.dx("cat new.zip .dx/build.json").json();
    assert_eq!(
        [&record["schema"], &record["recipe"]],
        [&json!(2), &json!(2)]
    );

    record["recipe"] = 99.into();
    sandbox
        .write("tree/.dx/build.json", record.to_string())
        .dx("pack --dir tree -o later.dxp")
        .exits(0);
    let refused = sandbox
        .dx("verify later.dxp --rebuild --from source --json")
        .exits(1)
        .says("update cargo-dx");
    assert_eq!(refused.json()["code"], "refuse.unsupported_version");
}

//! What may differ between two machines without changing a byte, and what must reach the compiler.

use std::process::Command;

use dx_core::Sha256;
use serde_json::json;

use crate::support::{Outcome, Sandbox};

const DEBUG_INFO: &str = "[profile.release]\ndebug = true\n";

/// Calls the C compiler as the `cc` crate does, on a file that names itself.
const COMPILE_C: &str = r#"
use std::{env::var, process::Command};
fn main() {
    let (out, source) = (var("OUT_DIR").unwrap(), var("CARGO_MANIFEST_DIR").unwrap() + "/native.c");
    let flags = var("CFLAGS").unwrap_or_default();
    let object = format!("{out}/native.o");
    let mut cc = Command::new("cc");
    assert!(cc.args(flags.split_whitespace()).args(["-g", "-fPIC", "-c", &source, "-o", &object]).status().unwrap().success());
    assert!(Command::new("ar").args(["crs", &format!("{out}/libnative.a"), &object]).status().unwrap().success());
    std::fs::write(format!("{out}/generated.rs"), "pub fn generated() -> &'static str { file!() }").unwrap();
    println!("cargo:rustc-link-search={out}\ncargo:rustc-link-lib=static=native");
}"#;

const NATIVE_LIB: &str = r#"
include!(concat!(env!("OUT_DIR"), "/generated.rs"));
extern "C" { fn place() -> *const std::ffi::c_char; }
pub fn places() -> String { format!("{} {} {:?}", file!(), generated(), unsafe { std::ffi::CStr::from_ptr(place()) }) }"#;

/// A library that puts the paths of its Rust, generated and C sources into the binary.
fn native_library(sandbox: &Sandbox, directory: &str) {
    sandbox.package(directory, "native", "[build-dependencies]\n");
    sandbox
        .write(&format!("{directory}/build.rs"), COMPILE_C)
        .write(&format!("{directory}/src/lib.rs"), NATIVE_LIB);
    sandbox.write(
        &format!("{directory}/native.c"),
        "const char *place(void) { return __FILE__; }\n",
    );
}

fn app(sandbox: &Sandbox, directory: &str, manifest: &str) {
    sandbox.package(directory, "app", &format!("{manifest}\n{DEBUG_INFO}"));
    sandbox.write(
        &format!("{directory}/src/main.rs"),
        "fn main() { println!(\"{}\", native::places()) }",
    );
}

/// Packs `directory` and gives the artifact's digest, having checked that no local path is in it.
fn pack(sandbox: &Sandbox, directory: &str, prepare: impl FnOnce(&mut Command)) -> Sha256 {
    let mut command = sandbox.dx_command(directory, "pack -o");
    prepare(command.arg(sandbox.path("app.dxp")));
    Outcome::of(&mut command).exits(0);
    sandbox.dx("extract app.dxp unpacked --force").exits(0);
    for file in ["unpacked/app", "unpacked/.dx/build.json"] {
        assert!(
            !String::from_utf8_lossy(&sandbox.read(file)).contains("dx-test-"),
            "{file} holds a local path"
        );
    }
    Sha256::of(&sandbox.read("app.dxp"))
}

/// A cargo home in which a local registry with `native` stands in for crates.io.
fn cargo_home_with_registry(sandbox: &Sandbox, home: &str) {
    if !sandbox.path("registry").exists() {
        native_library(sandbox, "native-0.1.0");
        sandbox
            .write("registry/index/na/ti/native", "")
            .run(".", "tar czf registry/native-0.1.0.crate native-0.1.0");
        let checksum = Sha256::of(&sandbox.read("registry/native-0.1.0.crate"));
        let entry = json!({ "name": "native", "vers": "0.1.0", "deps": [], "cksum": checksum, "features": {}, "yanked": false });
        sandbox.write("registry/index/na/ti/native", entry.to_string());
    }
    let config = format!(
        "[source]\ncrates-io.replace-with = 'local'\nlocal.local-registry = '{}'",
        sandbox.path("registry").display()
    );
    sandbox.write(&format!("{home}/config.toml"), config);
}

#[test]
#[cfg_attr(not(unix), ignore = "needs `cc` and `ar`")]
fn checkout_cargo_home_symlinks_and_vendoring_change_nothing() {
    let sandbox = Sandbox::new();
    cargo_home_with_registry(&sandbox, ".cargo-home");
    app(&sandbox, "first", "[dependencies]\nnative = '0.1'");
    sandbox
        .lock("first")
        .copy("first", "second place")
        .copy("first", "vendored");
    let expected = pack(&sandbox, "first", |_| {});

    cargo_home_with_registry(&sandbox, "real home");
    sandbox.symlink("real home", "linked-home");
    assert_eq!(
        pack(&sandbox, "second place", |command| _ =
            command.env("CARGO_HOME", "../linked-home")),
        expected
    );

    sandbox.run("vendored", "cargo vendor --respect-source-config");
    sandbox.write(
        "vendored/.cargo/config.toml",
        "[source]\ncrates-io.replace-with = 'vendor'\nvendor.directory = 'vendor'",
    );
    assert_eq!(
        pack(&sandbox, "vendored", |command| _ =
            command.env("CARGO_HOME", sandbox.path("empty-home"))),
        expected
    );
    sandbox
        .dx("verify app.dxp --rebuild --from vendored --offline")
        .exits(0)
        .says("Identical");
}

#[test]
#[cfg_attr(not(unix), ignore = "needs `cc` and `ar`")]
fn a_path_dependency_outside_the_workspace_may_move() {
    for manifest in [
        "[dependencies]\nnative.path = '../native'",
        "[dependencies]\nnative = '0.1'\n[patch.crates-io]\nnative.path = '../native'",
    ] {
        let sandbox = Sandbox::new();
        cargo_home_with_registry(&sandbox, ".cargo-home");
        native_library(&sandbox, "one/native");
        app(&sandbox, "one/app", manifest);
        sandbox.lock("one/app").copy("one", "another/place");
        assert_eq!(
            pack(&sandbox, "one/app", |_| {}),
            pack(&sandbox, "another/place/app", |_| {})
        );
        sandbox
            .dx("verify app.dxp --rebuild --from one/app")
            .exits(0)
            .says("Identical");
        sandbox.append("one/native/src/lib.rs", "// changed");
        sandbox
            .dx("verify app.dxp --rebuild --from one/app")
            .exits(1)
            .says("native:src/lib.rs");
    }
}

#[test]
#[cfg_attr(not(unix), ignore = "needs a Unix shell")]
fn installed_standard_library_sources_change_nothing() {
    let sandbox = Sandbox::new();
    sandbox
        .package(".", "app", DEBUG_INFO)
        .write(
            "src/main.rs",
            "fn main() { let _ = vec![1][std::env::args().len()]; }",
        )
        .lock(".");
    let expected = pack(&sandbox, ".", |_| {});

    let sysroot = sandbox.run(".", "rustc --print sysroot").stdout;
    let host = sandbox.run(".", "rustc --print host-tuple").stdout;
    sandbox.write("sysroot/lib/rustlib/src/rust/library/std/src/lib.rs", "");
    sandbox.symlink(
        &format!("{}/lib/rustlib/{}", sysroot.trim(), host.trim()),
        &format!("sysroot/lib/rustlib/{}", host.trim()),
    );
    sandbox.script(
        "rustc-with-sources",
        &format!(
            "exec rustc --sysroot '{}' \"$@\"",
            sandbox.path("sysroot").display()
        ),
    );
    assert_eq!(
        pack(&sandbox, ".", |command| _ =
            command.env("RUSTC", sandbox.path("rustc-with-sources"))),
        expected
    );
}

#[test]
#[cfg_attr(not(unix), ignore = "needs a Unix shell")]
fn the_projects_flags_survive_in_every_form() {
    let sandbox = Sandbox::new();
    sandbox.fixture("needs-rustflags", ".");
    sandbox.script("wrapper", "exec \"$@\" --cfg project_flag");
    let host = sandbox.run(".", "rustc --print host-tuple").stdout;
    for config in [
        "build.rustflags = '--cfg project_flag'".to_owned(),
        "target.'cfg(all())'.rustflags = ['--cfg', 'project_flag']".to_owned(),
        format!("target.{}.rustflags = '--cfg project_flag'", host.trim()),
        "build.rustc-wrapper = './wrapper'".to_owned(),
    ] {
        sandbox
            .write(".cargo/config.toml", config)
            .dx("pack")
            .exits(0);
    }
    sandbox
        .write(".cargo/config.toml", "")
        .dx("pack")
        .exits(2)
        .says("the build failed");
    Outcome::of(
        sandbox
            .dx_command(".", "pack")
            .env("RUSTFLAGS", "--cfg project_flag"),
    )
    .exits(0);
}

#[test]
fn a_members_own_configuration_is_used_again_by_the_rebuild() {
    let sandbox = Sandbox::new();
    sandbox
        .fixture("needs-rustflags", "root/member")
        .package("root/member", "member", "");
    sandbox
        .write(
            "root/Cargo.toml",
            "[workspace]\nmembers = ['member']\nresolver = '2'",
        )
        .lock("root");
    sandbox
        .dx("pack --manifest-path root/member/Cargo.toml -o app.dxp")
        .exits(0);
    sandbox
        .dx("verify app.dxp --rebuild --from root")
        .exits(0)
        .says("Identical");
}

#[test]
#[cfg_attr(not(unix), ignore = "needs `cc` and `ar`")]
fn the_projects_c_flags_survive() {
    let sandbox = Sandbox::new();
    native_library(&sandbox, "native");
    sandbox.append(
        "native/native.c",
        "#ifndef WANTED\n#error the flag was lost\n#endif\n",
    );
    app(&sandbox, ".", "[dependencies]\nnative.path = 'native'");
    sandbox.lock(".");
    for setting in ["'-DWANTED'", "{ value = '-DWANTED', force = true }"] {
        sandbox.write(".cargo/config.toml", format!("env.CFLAGS = {setting}"));
        pack(&sandbox, ".", |command| _ = command.env_remove("CFLAGS"));
    }
}

#[test]
#[cfg_attr(not(unix), ignore = "needs a Unix shell")]
fn build_scripts_get_pinned_surroundings_and_no_signing_key() {
    let sandbox = Sandbox::new();
    sandbox
        .package(".", "app", "")
        .write("src/main.rs", "fn main() {}")
        .lock(".");
    let check = r#"test "$TZ $LC_ALL $(umask) $SOURCE_DATE_EPOCH ${KEY-unset}" = "UTC C 0022 1700000000 unset""#;
    sandbox.write("build.rs", format!("fn main() {{ assert!(std::process::Command::new(\"sh\").args([\"-c\", {check:?}]).status().unwrap().success()) }}"));
    sandbox.dx("keygen key").exits(0);
    let mut command = sandbox.commit(".").command(".", "sh");
    command.args([
        "-c",
        "umask 077; KEY=$(cat key) \"$0\" pack --sign env:KEY",
        env!("CARGO_BIN_EXE_cargo-dx"),
    ]);
    Outcome::of(command.env("TZ", "XXX-14").env("LC_ALL", "C.UTF-8"))
        .exits(0)
        .says("Signed");
}

#[test]
#[cfg_attr(not(unix), ignore = "needs `cc` and `ar`")]
fn a_patch_that_only_the_configuration_names_is_warned_of() {
    let sandbox = Sandbox::new();
    cargo_home_with_registry(&sandbox, ".cargo-home");
    native_library(&sandbox, "native");
    app(&sandbox, "app", "[dependencies]\nnative = '0.1'");
    sandbox
        .write(
            "app/.cargo/config.toml",
            "patch.crates-io.native.path = '../native'",
        )
        .lock("app")
        .dx_in("app", "pack")
        .exits(0)
        .says("put the `[patch]` in Cargo.toml");
}

#[test]
#[cfg_attr(not(unix), ignore = "needs a Unix shell")]
fn the_record_names_the_compiler_of_the_directory_where_cargo_runs() {
    let sandbox = Sandbox::new();
    sandbox
        .fixture("clean-workspace", ".")
        .write("crates/tally-server/other-toolchain", "");
    sandbox.script(
        "proxy",
        "[ -f other-toolchain ] && [ \"$1\" = -vV ] || exec rustc \"$@\"\nrustc -vV | sed 's/^release:.*/release: 1.99.9/'",
    );
    let mut pack = sandbox.dx_command("crates/tally-server", "pack -o ../../app.dxp");
    Outcome::of(pack.env("RUSTC", sandbox.path("proxy"))).exits(0);
    sandbox
        .dx("verify app.dxp --rebuild")
        .exits(0)
        .says("Identical");
}

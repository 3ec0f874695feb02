//! Bare executables, static libraries, debug information and several targets.

use super::{MACOS, WINDOWS, app, assert_rebuilds, dx_unstable, portable_app};
use crate::pack::{entries, host};
use crate::support::{Outcome, exe, on_host};

#[test]
fn a_bare_executable_is_checked_and_rebuilt_by_the_record_beside_it() {
    let sandbox = app("[package.metadata.dx]\nformat = 'bin'");
    sandbox
        .write("src/bin/other.rs", "fn main() {}")
        .write("README.md", "")
        .commit(".");
    sandbox.dx("keygen .git/key").exits(0);
    let pack = "pack --out-dir dist --checksums --sign .git/key";
    sandbox.dx(pack).exits(0);
    // What it wrote in the tree does not make that dirty.
    sandbox.dx(pack).exits(0);
    let host = host(&sandbox);
    let file = exe(&format!("dist/app-0.1.0-{host}"));
    assert_eq!(
        Outcome::of(&mut sandbox.command(".", sandbox.path(&file))).stdout,
        "hello\n"
    );
    assert_eq!(sandbox.check_sums("dist", "SHA256SUMS").len(), 4);
    assert_eq!(
        entries(&sandbox, &exe(&format!("dist/other-0.1.0-{host}"))),
        [exe("other")]
    );
    sandbox
        .dx(&format!("verify {file} --key .git/key.pub"))
        .exits(0);

    sandbox
        .dx(&format!("sign {file} --key .git/key -o target/copy"))
        .exits(0);
    sandbox.dx("verify target/copy --key .git/key.pub").exits(0);
    // Anyone could have written the record, which also gives the executable its name.
    for command in [
        "cat target/copy .dx/build.json",
        "extract target/copy target/out",
    ] {
        let refused = sandbox.dx(&format!("{command} --key .git/key.pub --json"));
        assert_eq!(refused.exits(1).json()["code"], "refuse.signature_required");
    }

    // A download has another name, and is no longer executable.
    let (program, record) = (
        sandbox.read(&file),
        sandbox.read(&format!("{file}.dx.json")),
    );
    sandbox
        .write("target/got", &program)
        .write("target/got.dx.json", &record);
    let info = sandbox.dx("info target/got --json").exits(0).json();
    assert_eq!(info["format"], "bin");
    assert_eq!(info["record"]["packages"][0]["name"], "app");
    assert_rebuilds(&sandbox, "target/got");
    sandbox.dx("lock list target/got").exits(0).says("app");
    sandbox
        .dx("info target/got.dx.json")
        .exits(2)
        .says("give the executable");

    let changed = [program.as_slice(), b"more"].concat();
    let refused = sandbox
        .write("target/got", &changed)
        .dx("verify target/got --json");
    assert_eq!(refused.exits(1).json()["code"], "refuse.hash_mismatch");
    let [old, new] = [&program, &changed].map(|bytes| dx_core::Sha256::of(bytes).to_string());
    let forged = String::from_utf8(record).unwrap().replace(&old, &new);
    sandbox
        .write("target/got.dx.json", forged)
        .dx("verify target/got")
        .exits(0);
    let rebuilt = sandbox.dx("verify target/got --rebuild --json");
    assert_eq!(rebuilt.exits(1).json()["verdict"], "different-files");
    sandbox
        .write("target/got.dx.json", "{")
        .dx("verify target/got")
        .exits(1)
        .says("got.dx.json");

    sandbox
        .dx("pack --format bin -o target/one")
        .exits(2)
        .says("--bin");
}

#[test]
fn a_static_library_is_packed_when_a_build_is_asked_for() {
    let library = if cfg!(target_env = "msvc") {
        "app.lib"
    } else {
        "libapp.a"
    };
    let sandbox = app("");
    sandbox.package(".", "app", "[lib]\ncrate-type = ['staticlib']");
    std::fs::remove_file(sandbox.path("src/main.rs")).unwrap();
    sandbox.write("src/lib.rs", "#[no_mangle] pub extern \"C\" fn f() {}");
    sandbox
        .dx("pack -o a.dxp")
        .exits(0)
        .says("`--staticlib` packs its static library");
    assert!(entries(&sandbox, "a.dxp").contains(&"src/lib.rs".to_owned()));
    sandbox
        .dx("pack -o a.dxp --profile dev --level fast")
        .exits(0);
    assert_eq!(entries(&sandbox, "a.dxp"), [library]);
    assert_rebuilds(&sandbox, "a.dxp");

    sandbox.write("src/main.rs", "fn main() {}");
    sandbox
        .dx("pack -o a.dxp")
        .exits(0)
        .says(&format!("the static library `{library}` is left out"));
    assert_eq!(entries(&sandbox, "a.dxp"), [exe("app")]);
    sandbox
        .dx("pack -o a.dxp --staticlib --level fast")
        .exits(0);
    assert_eq!(entries(&sandbox, "a.dxp"), on_host(["app{exe}", library]));

    std::fs::remove_file(sandbox.path("src/main.rs")).unwrap();
    let plain = sandbox
        .package(".", "app", "")
        .dx("pack --profile dev --json");
    assert!(
        plain.exits(0).json()["warnings"]
            .to_string()
            .contains("have no effect")
    );
}

#[test]
#[cfg_attr(not(target_os = "linux"), ignore = "needs split DWARF")]
fn split_debug_information_is_an_artifact_of_its_own_or_a_warning() {
    let profile = |split| format!("[profile.release]\ndebug = true\nsplit-debuginfo = '{split}'");
    let sandbox = app(&profile("packed"));
    sandbox
        .dx("pack -o a.dxp")
        .exits(0)
        .says("not kept (`app.dwp`)");
    let alone = sandbox.read("a.dxp");
    let report = sandbox
        .dx("pack -o a.dxp --debug-info --json")
        .exits(0)
        .json();
    assert_eq!(report["artifacts"][1]["path"], "a-debug.dxp");
    assert_eq!(report["artifacts"][1]["debug_info"], true);
    assert_eq!(sandbox.read("a.dxp"), alone);
    assert_eq!(entries(&sandbox, "a-debug.dxp"), ["app.dwp"]);
    assert_rebuilds(&sandbox, "a-debug.dxp");

    sandbox.package(".", "app", &profile("unpacked"));
    sandbox.dx("pack").exits(0).says("is in loose files");
    sandbox.package(".", "app", &profile("off"));
    sandbox
        .dx("pack --debug-info")
        .exits(0)
        .says("keeps its debug information inside");
}

#[test]
fn several_targets_give_the_artifacts_that_each_gives_alone_and_one_list() {
    let sandbox = portable_app(
        "[package.metadata.dx]\nformat = 'tar.gz'\n[package.metadata.dx.target.'cfg(windows)']\nformat = 'zip'\ndebug-info = true",
    );
    let both = format!("pack --target {WINDOWS} --target {MACOS}");
    let report = dx_unstable(&sandbox, &format!("{both} --json"))
        .exits(0)
        .json();
    assert_eq!(report["artifacts"][2]["target"], MACOS);
    assert!(
        report["warnings"]
            .to_string()
            .contains("`app.pdb` holds paths")
    );
    let checked = sandbox.check_sums("target/dx", "SHA256SUMS");
    let [macos, windows] = [MACOS, WINDOWS].map(|target| format!("app-0.1.0-{target}"));
    assert_eq!(
        checked,
        [
            format!("{macos}.tar.gz"),
            format!("{windows}-debug.zip"),
            format!("{windows}.zip")
        ]
    );
    assert_eq!(
        entries(&sandbox, &format!("target/dx/{windows}-debug.zip")),
        [format!("{windows}/app.pdb")]
    );
    dx_unstable(&sandbox, &format!("pack --target {MACOS} -o alone.tar.gz")).exits(0);
    assert_eq!(
        sandbox.read("alone.tar.gz"),
        sandbox.read(&format!("target/dx/{macos}.tar.gz"))
    );

    sandbox.package(".", "app", "[package.metadata.dx]\nname = '{name}'");
    dx_unstable(&sandbox, &both)
        .exits(2)
        .says("two artifacts would be written");
    sandbox
        .dx("pack --target host-tuple --target m68k-unknown-linux-gnu")
        .exits(2)
        .says("rustup target add m68k");
}

#[test]
#[cfg_attr(not(unix), ignore = "needs a Unix shell")]
fn a_program_for_another_machine_generates_files_through_a_runner_or_a_build_for_the_host() {
    let sandbox =
        portable_app("[package.metadata.dx]\nfiles = [{ run = ['app', 'man'], to = 'app.1' }]");
    let (attributes, items) = super::NO_CORE.split_at(super::NO_CORE.find("#[lang").unwrap());
    let attributes = attributes
        .replace("#![", "#![cfg_attr(windows, ")
        .replace("]\n", ")]\n");
    let source = format!(
        "{attributes}#[cfg(windows)] mod bare {{ {items} }}\n#[cfg(unix)] fn main() {{ print!(\"host\") }}"
    );
    sandbox.write("src/main.rs", source);
    let pack = format!("pack --target {WINDOWS} -o a.dxp");
    dx_unstable(&sandbox, &pack)
        .exits(0)
        .says("is also built for");
    assert_eq!(entries(&sandbox, "a.dxp"), ["app.1", "app.exe"]);
    assert_eq!(sandbox.dx("cat a.dxp app.1").stdout, "host");

    sandbox.append(
        ".cargo/config.toml",
        "[target.'cfg(windows)']\nrunner = ['sh', '-c', 'echo ${0##*/} $1']\n",
    );
    dx_unstable(&sandbox, &pack).exits(0);
    assert_eq!(sandbox.dx("cat a.dxp app.1").stdout, "app.exe man\n");
}

#[test]
fn the_list_of_checksums_stays_true_when_a_file_is_replaced() {
    let sandbox = app("");
    sandbox.dx("pack --checksums -o dist/app.dxp").exits(0);
    sandbox.dx("keygen key").exits(0);
    sandbox
        .dx("sign dist/app.dxp --key key")
        .exits(0)
        .says("SHA256SUMS");
    assert_eq!(sandbox.check_sums("dist", "SHA256SUMS"), ["app.dxp"]);
}

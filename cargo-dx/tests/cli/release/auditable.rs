//! The dependency list in a binary.

use object::{Object, ObjectSection};
use serde_json::{Value, json};

use super::{MACOS, WINDOWS, app, assert_rebuilds, dx_unstable, portable_app};
use crate::support::Outcome;

fn dependency_list(binary: &[u8]) -> Value {
    let file = object::File::parse(binary).unwrap();
    let stream = file.section_by_name(".dep-v0").unwrap().data().unwrap();
    let mut json = vec![0; 1 << 16];
    let len = libdeflater::Decompressor::new().zlib_decompress(stream, &mut json);
    serde_json::from_slice(&json[..len.unwrap()]).unwrap()
}

#[test]
fn the_list_has_what_was_built_and_says_what_is_linked_in() {
    let sandbox = app("");
    let manifest = "[dependencies]\nlinked.path = 'linked'\nmacros.path = 'macros'\noff = { path = 'off', optional = true }\n\
        [build-dependencies]\ntool.path = 'tool'\nlinked.path = 'linked'\n[dev-dependencies]\ntested.path = 'tested'";
    sandbox
        .package(".", "app", manifest)
        .write("build.rs", "fn main() {}");
    for name in ["linked", "macros", "off", "tool", "tested"] {
        let rest = if name == "macros" {
            "[lib]\nproc-macro = true"
        } else {
            ""
        };
        sandbox
            .package(name, name, rest)
            .write(&format!("{name}/src/lib.rs"), "");
    }
    sandbox
        .lock(".")
        .dx("pack --auditable --format bin -o app")
        .exits(0);
    let package = |name, more: Value| {
        let mut package = json!({ "name": name, "version": "0.1.0", "source": "local" });
        package
            .as_object_mut()
            .unwrap()
            .extend(more.as_object().cloned().unwrap());
        package
    };
    let packages = [
        package("app", json!({ "root": true, "dependencies": [1, 2, 3] })),
        package("linked", json!({})),
        package("macros", json!({ "kind": "build" })),
        package("tool", json!({ "kind": "build" })),
    ];
    assert_eq!(
        dependency_list(&sandbox.read("app")),
        json!({ "format": 1, "packages": packages })
    );
    assert_eq!(
        Outcome::of(&mut sandbox.command(".", sandbox.path("app"))).stdout,
        "hello\n"
    );
    assert_rebuilds(&sandbox, "app");
}

#[test]
fn programs_for_windows_and_macos_get_it_from_the_linker() {
    let sandbox =
        portable_app("[package.metadata.dx]\nauditable = true\nformat = 'bin'\nname = '{os}'");
    dx_unstable(
        &sandbox,
        &format!("pack --target {WINDOWS} --target {MACOS}"),
    )
    .exits(0);
    for file in ["target/dx/windows.exe", "target/dx/macos"] {
        assert_eq!(
            dependency_list(&sandbox.read(file))["packages"][0]["name"],
            "app"
        );
        dx_unstable(&sandbox, &format!("verify {file} --rebuild --exact")).exits(0);
    }
}

//! What users have stored must open in every later release. The files are added to, never rewritten.

use std::path::Path;

use crate::support::Sandbox;

fn with_stored(names: &[&str]) -> Sandbox {
    let sandbox = Sandbox::new();
    let stored = Path::new(env!("CARGO_MANIFEST_DIR")).join("tests/stored");
    for name in names {
        sandbox.write(name, std::fs::read(stored.join(name)).unwrap());
    }
    sandbox
}

#[test]
fn signed_releases_still_verify_and_rebuild() {
    let sandbox = with_stored(&[
        "source-v1.dxp",
        "source-v1.tar.gz",
        "source-v1.tar.gz.sig",
        "key.pub",
    ]);
    sandbox.fixture("clean-single", "source");
    for file in ["source-v1.dxp", "source-v1.tar.gz"] {
        sandbox
            .dx(&format!(
                "verify {file} --key key.pub --rebuild --from source"
            ))
            .exits(0);
    }
}

#[test]
fn a_build_record_is_read_whole() {
    let sandbox = with_stored(&["record-v1.json"]);
    let stored = sandbox.read("record-v1.json");
    sandbox
        .write("tree/.dx/build.json", &stored)
        .dx("pack --dir tree -o tree.dxp")
        .exits(0);
    let expected: serde_json::Value = serde_json::from_slice(&stored).unwrap();
    assert_eq!(
        sandbox.dx("info tree.dxp --json").exits(0).json()["record"],
        expected
    );
}

#[test]
fn a_lock_without_packages_still_verifies_and_exports() {
    let sandbox = with_stored(&["no-packages-v1.dxl"]);
    sandbox.dx("verify no-packages-v1.dxl").exits(0);
    sandbox
        .dx("lock export no-packages-v1.dxl -o Cargo.lock")
        .exits(0);
    assert!(
        sandbox
            .read("Cargo.lock")
            .starts_with(b"# No version, and no package.\n")
    );
}

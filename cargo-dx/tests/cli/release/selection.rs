//! What is left out of a release, and what is not.

use super::{app, assert_rebuilds};
use crate::pack::entries;

#[test]
fn a_skipped_member_is_left_out_of_pack_and_audit_unless_it_is_named() {
    let sandbox = app("");
    sandbox.package(
        ".",
        "app",
        "[workspace]\nmembers = ['xtask', 'bench']\n[workspace.metadata.dx]\nskip = ['x*']",
    );
    sandbox.package("xtask", "xtask", "").package(
        "bench",
        "bench",
        "[package.metadata.dx]\nskip = true",
    );
    for member in ["xtask", "bench"] {
        sandbox.write(
            &format!("{member}/src/main.rs"),
            "compile_error!(\"it was built\");",
        );
    }
    let packed = sandbox
        .lock(".")
        .dx("pack --workspace --json")
        .exits(0)
        .json();
    assert_eq!(packed["artifacts"].as_array().unwrap().len(), 1);
    sandbox.dx("audit --workspace").exits(0);
    sandbox.dx("pack -p xtask").exits(2).says("it was built");
    sandbox.dx_in("bench", "pack").exits(2).says("`-p bench`");
}

#[test]
fn an_archive_is_not_taken_for_an_output_just_for_its_checksum_file() {
    let sandbox = app("[package.metadata.dx]\ninclude = ['data']");
    sandbox
        .write("tree/file", "")
        .dx("pack --dir tree -o data/blob.tar.gz")
        .exits(0);
    sandbox.commit(".");
    let blob = ["data/blob.tar.gz", "data/blob.tar.gz.sha256"].map(str::to_owned);
    let in_data = |file| {
        entries(&sandbox, file)
            .into_iter()
            .filter(|it| it.starts_with("data/"))
            .collect::<Vec<_>>()
    };
    for pack in ["pack", "pack --source"] {
        // The second time, the first one's output is among what the glob matches.
        sandbox.dx(&format!("{pack} -o data/own.dxp")).exits(0);
        sandbox
            .dx(&format!("{pack} -o data/own.dxp"))
            .exits(0)
            .says("is an earlier output");
        assert_eq!(in_data("data/own.dxp"), blob);
        assert_rebuilds(&sandbox, "data/own.dxp");
    }

    // One that is new to git is what `pack --dir` leaves behind, and no clone has it.
    sandbox.dx("pack --dir tree -o data/new.zip").exits(0);
    sandbox
        .dx("pack --source -o target/new.dxp")
        .exits(0)
        .says("commit it to pack it");
    assert_eq!(in_data("target/new.dxp"), blob);
    assert_rebuilds(&sandbox, "target/new.dxp");

    sandbox.package(".", "app", "").commit(".");
    sandbox
        .dx("pack --source --recipe 1 -o target/old.dxp")
        .exits(0)
        .says("the latest recipe packs it");
    assert!(in_data("target/old.dxp").is_empty());
    assert_rebuilds(&sandbox, "target/old.dxp");
}

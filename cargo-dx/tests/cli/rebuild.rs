//! `verify --rebuild` and its verdicts.

use std::time::Duration;

use dx_core::Sha256;
use serde_json::{Value, json};

use crate::support::{Member, Outcome, Sandbox, exe};

/// `app.dxp`, packed from the repository `maker`.
fn packed() -> Sandbox {
    let sandbox = Sandbox::new();
    sandbox.fixture("clean-single", "maker").commit("maker");
    sandbox.dx_in("maker", "pack -o ../app.dxp").exits(0);
    sandbox
}

/// Unpacks `app.dxp`, lets `edit` change the record and the files, and packs that as `forged.dxp`.
fn forge(sandbox: &Sandbox, edit: impl FnOnce(&mut Value)) {
    sandbox.dx("extract app.dxp forged --force").exits(0);
    let mut record = serde_json::from_slice(&sandbox.read("forged/.dx/build.json")).unwrap();
    edit(&mut record);
    sandbox.write("forged/.dx/build.json", format!("{record:#}\n"));
    sandbox.dx("pack --dir forged -o forged.dxp").exits(0);
}

#[test]
fn the_reproducible_projects_rebuild_for_a_stranger() {
    for (name, selection) in [
        ("clean-single", ""),
        ("clean-workspace", "--workspace"),
        ("needs-rustflags", ""),
        ("source-date-epoch", ""),
    ] {
        let sandbox = Sandbox::new();
        sandbox
            .fixture(name, "maker")
            .fixture(name, "some where/else");
        sandbox
            .dx_in("maker", &format!("pack {selection} -o ../app.dxp"))
            .exits(0);

        let mut verify = sandbox.dx_command(
            "some where/else",
            "verify ../../app.dxp --rebuild --json -j1",
        );
        verify
            .env("CARGO_HOME", sandbox.path("other-home"))
            .env("USER", "stranger")
            .env("TZ", "XXX-14");
        assert_eq!(
            Outcome::of(&mut verify).exits(0).json()["verdict"],
            "identical",
            "{name}"
        );
        assert!(
            !sandbox.path("some where/else/target").exists(),
            "the source is left alone"
        );
    }
}

#[test]
fn a_stamped_time_is_a_different_file() {
    let sandbox = Sandbox::new();
    sandbox
        .fixture("wall-clock", ".")
        .dx("pack -o app.dxp")
        .exits(0);
    std::thread::sleep(Duration::from_secs(1));
    let report = sandbox
        .dx("verify app.dxp --rebuild --json")
        .exits(1)
        .says("cause[clock]: `wall-clock`")
        .says("--hermetic")
        .json();
    assert_eq!(report["code"], "differs.files");
    assert_eq!(
        report["differences"],
        json!([{ "path": exe("wall-clock"), "change": "content" }])
    );
}

#[test]
fn a_signed_artifact_is_rebuilt_without_the_private_key() {
    let sandbox = Sandbox::new();
    sandbox
        .fixture("clean-single", "maker")
        .dx("keygen key")
        .exits(0);
    for file in [
        "app.dxp",
        "app.tar.gz",
        "app.tar.zst",
        "app.zip",
        "app.arcx",
    ] {
        sandbox
            .dx_in("maker", &format!("pack --sign ../key -o ../{file}"))
            .exits(0);
        let report = sandbox
            .dx(&format!(
                "verify {file} --key key.pub --rebuild --from maker --json"
            ))
            .exits(0)
            .json();
        assert_eq!(
            (&report["verdict"], &report["signature"]),
            (&json!("identical"), &json!("trusted")),
            "{file}"
        );
    }
}

#[test]
fn a_directory_is_taken_as_it_stands_and_a_url_at_the_recorded_commit() {
    let sandbox = packed();
    sandbox
        .append("maker/src/main.rs", "// later\n")
        .commit("maker");

    let report = sandbox
        .dx_in("maker", "verify ../app.dxp --rebuild --json")
        .exits(1)
        .says("--rev")
        .json();
    assert_eq!(
        (&report["code"], &report["sources"]),
        (&json!("differs.source"), &json!(["src/main.rs"]))
    );

    let url = sandbox.url("maker");
    for origin in [
        "--from maker --rev HEAD~1".to_owned(),
        format!("--from {url}"),
    ] {
        let report = sandbox
            .dx(&format!("verify app.dxp --rebuild --json {origin}"))
            .exits(0)
            .json();
        assert_eq!(
            (&report["verdict"], &report["commit_confirmed"]),
            (&json!("identical"), &json!(true))
        );
    }
    sandbox
        .dx(&format!("verify app.dxp --rebuild --from {url} --rev HEAD"))
        .exits(1)
        .says("wrong source");
    sandbox
        .dx("verify app.dxp --rebuild --from maker --rev no-such-tag")
        .exits(2)
        .says("no revision");
}

#[test]
fn a_workspace_below_the_top_of_its_repository_is_found() {
    let sandbox = Sandbox::new();
    sandbox
        .fixture("clean-single", "repository/rust")
        .commit("repository");
    sandbox
        .dx_in("repository/rust", "pack -o ../../app.dxp")
        .exits(0);
    let url = sandbox.url("repository");
    for from in [url.as_str(), "repository", "repository/rust"] {
        sandbox
            .dx(&format!("verify app.dxp --rebuild --from {from}"))
            .exits(0)
            .says("Identical");
    }
}

#[test]
fn the_same_files_without_their_history_do_not_confirm_the_commit() {
    let sandbox = packed();
    sandbox
        .fixture("clean-single", "export")
        .fixture("wall-clock", "unrelated");
    let report = sandbox
        .dx("verify app.dxp --rebuild --from export --json")
        .exits(0)
        .says("not confirmed")
        .json();
    assert_eq!(report["commit_confirmed"], false);
    sandbox
        .dx("verify app.dxp --rebuild --from unrelated")
        .exits(1)
        .says("wrong source: it has no package");
}

#[test]
fn another_container_around_the_same_files_is_told_apart() {
    let sandbox = packed();
    sandbox.dx("extract app.dxp files").exits(0);
    let program = exe("clean-single");
    let listed = sandbox.dx("list app.dxp").stdout;
    let files = Vec::from_iter(
        listed
            .lines()
            .map(|name| (name, sandbox.read(&format!("files/{name}")))),
    );
    let members = files.iter().rev().map(|(name, content)| {
        let mode = if *name == program { 0o755 } else { 0o644 };
        (*name, Member::File(mode, content))
    });
    sandbox.tarball("app.tgz", &Vec::from_iter(members));
    assert_eq!(
        sandbox
            .dx("verify app.tgz --rebuild --from maker --json")
            .exits(0)
            .json()["verdict"],
        "same-files"
    );
    assert_eq!(
        sandbox
            .dx("verify app.tgz --rebuild --from maker --json --exact")
            .exits(1)
            .json()["code"],
        "differs.container"
    );
}

#[test]
#[cfg_attr(not(unix), ignore = "needs Unix file modes")]
fn what_only_other_tools_would_unpack_does_not_pass_unseen() {
    let sandbox = packed();
    let verify_after = |change: &str| {
        sandbox.discard("files");
        sandbox.dx("extract app.dxp files/bin").exits(0);
        sandbox.run("files/bin", change);
        sandbox.run("files", "tar czf ../app.tgz bin");
        sandbox.dx("verify app.tgz --rebuild --from maker --json")
    };
    for (change, shown) in [
        ("chmod 4755 clean-single", "mode 4755"),
        ("chmod 777 clean-single", "mode 0777"),
        ("mkfifo pipe", "a FIFO"),
    ] {
        let report = verify_after(change).exits(1).says(shown).json();
        assert_eq!(report["verdict"], "different-metadata");
        sandbox
            .dx("verify app.tgz")
            .exits(0)
            .says("another tool may unpack it differently")
            .says(shown);
    }
    verify_after("chmod 775 clean-single")
        .exits(0)
        .says("mode 0775")
        .says("its top folder is \"bin\"");
}

#[test]
fn sources_rebuild_without_the_recorded_toolchain_and_show_it() {
    let sandbox = Sandbox::new();
    sandbox.fixture("clean-single", "maker");
    sandbox
        .dx_in("maker", "pack --source -o ../app.dxp")
        .exits(0);
    forge(&sandbox, |record| {
        record["toolchain"]["release"] = json!("1.31.1")
    });
    sandbox
        .dx("verify forged.dxp --rebuild --from maker")
        .exits(0)
        .says("recorded: rustc 1.31.1");
}

#[test]
fn swapped_files_fail_whether_or_not_the_record_is_rehashed() {
    let (sandbox, program) = (packed(), exe("clean-single"));
    let file = format!("forged/{program}");
    forge(&sandbox, |_| _ = sandbox.append(&file, "payload"));
    sandbox
        .dx("verify forged.dxp")
        .exits(1)
        .says("refuse.hash_mismatch");

    forge(&sandbox, |record| {
        sandbox.append(&file, "payload");
        record["files"][&program] = json!(Sha256::of(&sandbox.read(&file)));
    });
    sandbox.dx("verify forged.dxp").exits(0);
    sandbox
        .dx("verify forged.dxp --rebuild --from maker")
        .exits(1)
        .says(&format!("{program} differs"));
}

#[test]
fn a_missing_toolchain_comes_with_the_rustup_command() {
    let sandbox = packed();
    forge(&sandbox, |record| {
        record["toolchain"]["release"] = json!("1.31.1")
    });
    sandbox
        .dx("verify forged.dxp --rebuild --from maker")
        .exits(2)
        .says("rustup toolchain install 1.31.1");
}

#[test]
fn a_record_can_only_select() {
    let sandbox = packed();
    for (pointer, value) in [
        ("/build/target", json!("linker.json")),
        ("/build/profile", json!("--config=x")),
        ("/build/features", json!(["--config=x"])),
        ("/source/workspace", json!("../elsewhere")),
        ("/source/commit", json!("--upload-pack=x")),
    ] {
        forge(&sandbox, |record| {
            *record.pointer_mut(pointer).unwrap() = value
        });
        sandbox
            .dx("verify forged.dxp --rebuild --from maker")
            .exits(1)
            .says("refuse.schema_invalid");
    }
}

#[test]
#[cfg_attr(not(unix), ignore = "needs Unix file modes")]
fn recorded_flags_are_shown_and_never_used() {
    let sandbox = packed();
    forge(&sandbox, |record| {
        record["build"]["rustflags"] = json!(["-Clinker=no-such-linker"])
    });
    let outcome = sandbox
        .dx("verify forged.dxp --rebuild --from maker")
        .exits(0);
    outcome
        .says("recorded: -Clinker=no-such-linker")
        .says("rebuild:  (none)");
}

#[test]
fn flags_that_change_the_binary_are_shown_beside_the_difference() {
    let sandbox = Sandbox::new();
    sandbox.fixture("clean-single", ".");
    Outcome::of(
        sandbox
            .dx_command(".", "pack -o app.dxp")
            .env("CARGO_PROFILE_RELEASE_OPT_LEVEL", "0")
            .env("RUSTFLAGS", "--cfg extra"),
    )
    .exits(0);
    sandbox
        .dx("verify app.dxp --rebuild")
        .exits(1)
        .says("recorded: --cfg extra")
        .says("opt-level=3");
}

#[test]
fn sources_rebuild_too() {
    let sandbox = Sandbox::new();
    sandbox
        .fixture("clean-workspace", "maker")
        .commit("maker")
        .run(".", "git clone -q maker stranger");
    sandbox
        .dx_in("maker", "pack -p tally-core -o ../core.tar.gz")
        .exits(0);
    sandbox
        .dx("verify core.tar.gz --rebuild --from stranger")
        .exits(0)
        .says("Identical");
    sandbox.append("stranger/crates/tally-core/src/lib.rs", "// more\n");
    sandbox
        .dx("verify core.tar.gz --rebuild --from stranger")
        .exits(1)
        .says("wrong source")
        .says("src/lib.rs");
}

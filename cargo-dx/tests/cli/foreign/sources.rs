//! The kinds of source, and what a pass then attests.

use super::*;

#[test]
fn a_url_is_built_at_the_revision_and_only_a_pass_is_attested() {
    let sandbox = made("", "", "");
    sandbox.commit("app").run("app", "git tag first");
    let commit = sandbox.run("app", "git rev-parse HEAD").stdout;
    let changed = MAIN.replace("a greeting", "other words");
    sandbox.write("app/src/main.rs", changed).commit("app");
    sandbox.dx("keygen key").exits(0);

    let url = format!("file://{}", sandbox.path("app").display());
    let args = format!("verify made/app --rebuild --from {url} --attest key --json --max-builds 1");
    assert_eq!(
        sandbox.dx(&args).exits(1).json()["verdict"],
        "not-reproduced"
    );
    assert_eq!(sandbox.names("made"), ["app"]);

    let json = sandbox.dx(&format!("{args} --rev first")).exits(0).json();
    assert_eq!(json["commit"], commit.trim());
    let counted = sandbox.dx("verify made/app --rebuilders 1 --key key.pub --json");
    let rebuilder = &counted.exits(0).json()["rebuilders"][0];
    assert_eq!(rebuilder["verdict"], "identical");
    assert_eq!(rebuilder["commit"], commit.trim());
}

#[test]
fn a_crate_is_a_source() {
    let sandbox = made("", "", "");
    sandbox.run("app", "cargo package --quiet --offline --no-verify");
    let args = "verify made/app --rebuild --from app/target/package/app-0.1.0.crate";
    sandbox.dx(args).exits(0).says("Identical");
}

#[test]
fn a_source_needs_no_lock_file_and_is_given_none() {
    let sandbox = made("", "", "");
    std::fs::remove_file(sandbox.path("app/Cargo.lock")).unwrap();
    sandbox.dx("verify made/app --rebuild --from app").exits(0);
    assert!(!sandbox.path("app/Cargo.lock").exists());
}

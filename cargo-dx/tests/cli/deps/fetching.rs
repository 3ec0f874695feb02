//! How `deps` gets crates and repositories, and what it keeps.

use std::net::TcpListener;

use super::two_crates;
use super::world::{FORGE, World, verdicts};
use crate::support::Outcome;

#[test]
fn a_lock_file_alone_is_downloaded_through_cargo_and_held_to_its_checksums() {
    let world = two_crates();
    world.project(&["honest", "sneaky"], "");
    // A yanked version is still served to a lock file that has it.
    let entry = "registry/index/ho/ne/honest";
    let yanked = String::from_utf8(world.0.read(entry))
        .unwrap()
        .replace("false", "true");
    world.0.write(entry, yanked).commit("registry/index");
    world
        .0
        .remove(".cargo-home/registry")
        .remove("app/Cargo.toml");
    let missing = ["honest unchecked download", "sneaky unchecked download"];
    assert_eq!(world.verdicts("Cargo.lock --offline", 0), missing);
    assert_eq!(
        world.verdicts("Cargo.lock", 1),
        ["sneaky differs", "honest same"]
    );

    let checksum = dx_core::Sha256::of(&world.0.read("registry/files/honest-0.1.0.crate"));
    let lock = String::from_utf8(world.0.read("app/Cargo.lock")).unwrap();
    world.0.write(
        "app/Cargo.lock",
        lock.replace(&checksum.to_string(), &"0".repeat(64)),
    );
    assert_eq!(
        world.verdicts("Cargo.lock", 1)[0],
        "honest differs checksum"
    );
    world
        .deps("Cargo.lock --accept honest --reason no")
        .exits(2);
}

#[test]
fn verdicts_and_clones_outlive_the_forge() {
    let world = two_crates();
    world
        .project(&["honest", "sneaky"], "")
        .0
        .run("app", "cargo fetch");
    let unreachable = [
        "honest unchecked unreachable",
        "sneaky unchecked unreachable",
    ];
    assert_eq!(world.verdicts("--offline", 0), unreachable);
    let first = world.deps("--json").exits(1).json();
    let clones = world.0.names(".cache/repositories");
    assert_eq!(clones.iter().filter(|it| it.ends_with(".git")).count(), 1);

    world.0.rename("forge", "away");
    assert_eq!(world.deps("--json").json(), first);
    world.0.remove(".cache/verdicts");
    assert_eq!(world.deps("--json --offline").json(), first);

    // What a run that was killed in the middle of a fetch leaves behind.
    world.0.rename("away", "forge");
    world.0.remove(".cache/verdicts");
    world.0.run("forge/org/both", "git tag new");
    let clone = format!(".cache/repositories/{}", clones[0]);
    world.0.write(&format!("{clone}/refs/tags/new.lock"), "");
    assert_eq!(world.deps("--json").json(), first);
}

#[test]
fn a_commit_that_no_branch_has_vouches_for_nothing() {
    let world = World::new();
    world.library("repo", "thing");
    let repository = "forge/org/repo";
    world.0.run(repository, "git checkout -q --detach");
    world
        .0
        .append("forge/org/repo/thing/src/lib.rs", "// proposed\n")
        .commit(repository);
    world.publish("repo", "thing", &[]).project(&["thing"], "");
    world
        .0
        .run(repository, "git update-ref refs/pull/1/head HEAD");
    world.0.run(repository, "git checkout -q -");
    assert_eq!(world.verdicts("", 1), ["thing differs"]);

    world
        .0
        .run(repository, "git merge -q --squash refs/pull/1/head");
    world
        .0
        .write("forge/org/repo/later.txt", "")
        .commit(repository);
    assert_eq!(world.verdicts("", 0), ["thing same"]);
}

#[test]
fn a_version_that_was_never_pushed_is_unchecked() {
    let world = World::new();
    world.library("repo", "thing").project(&["thing"], "");
    world.0.remove("forge/org/repo");
    world.commit("repo", "other", "");
    assert_eq!(world.verdicts("", 0), ["thing unchecked not-in-repository"]);

    // A draft of the release is nothing to hold it to, until it is merged.
    world.0.run("forge/org/repo", "git checkout -qb draft");
    world.commit("repo", "thing", "description = 'A draft'");
    world.0.run("forge/org/repo", "git checkout -q -");
    assert_eq!(world.verdicts("", 0), ["thing unchecked not-in-repository"]);
    world.0.run("forge/org/repo", "git merge -q draft");
    assert_eq!(world.verdicts("", 1), ["thing differs"]);
}

#[test]
fn a_strangers_url_must_be_plain_https() {
    let world = World::new();
    let local = world.0.path("forge/org/repo").display().to_string();
    let urls = [
        ("absolute", local),
        ("climbing", format!("{FORGE}/org/../org/repo")),
        ("command", "ext::touch ran".to_owned()),
        ("scheme", world.0.url("forge/org/repo")),
    ];
    for (name, url) in &urls {
        world
            .commit("repo", name, &format!("repository = '{url}'"))
            .publish("repo", name, &[]);
    }
    let names = urls.map(|(name, _)| name);
    world.project(&names, "");
    assert_eq!(
        world.verdicts("", 0),
        names.map(|it| format!("{it} unchecked url"))
    );
    assert!(world.0.names(".cache/repositories").is_empty());
}

#[test]
fn a_repository_is_given_up_at_the_limits() {
    let world = World::new();
    world.library("repo", "thing").project(&["thing"], "");
    world
        .deps("--max-clone-size 100")
        .exits(0)
        .says("larger than 100 B");

    // It accepts connections, and never answers.
    let silent = TcpListener::bind("127.0.0.1:0").unwrap();
    let url = format!("git://{}/repo", silent.local_addr().unwrap());
    let mut command = world.command(&format!("--timeout 1 --json --repo thing={url}"));
    let outcome = Outcome::of(command.env("GIT_ALLOW_PROTOCOL", "git")).exits(0);
    assert_eq!(verdicts(&outcome.json()), ["thing unchecked unreachable"]);
    outcome.says("more than 1 second");
}

#[test]
fn a_malformed_claim_of_a_commit_hides_no_difference() {
    let world = World::new();
    let files = [(".cargo_vcs_info.json", "{"), ("src/lib.rs", "fn g() {}\n")];
    world
        .commit("one", "sneaky", &format!("repository = '{FORGE}/org/one'"))
        .publish("one", "sneaky", &files)
        .project(&["sneaky"], "");
    world.0.run("forge/org/one", "git tag v0.1.0");
    assert_eq!(world.verdicts("", 1), ["sneaky differs"]);
}

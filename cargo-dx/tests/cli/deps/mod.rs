//! `cargo dx deps`.

mod fetching;
pub mod world;

use self::world::{FORGE, World, verdicts};
use crate::support::Outcome;

/// `honest` and `sneaky` share a repository. `sneaky` has a source that its repository lacks.
fn two_crates() -> World {
    let world = World::new();
    world.library("both", "honest").library("both", "sneaky");
    world.publish(
        "both",
        "sneaky",
        &[("src/lib.rs", "pub fn f() { <b>\x1b }\n")],
    );
    world
}

#[test]
fn each_dependency_gets_its_verdict_and_the_worst_come_first() {
    let world = two_crates();
    for (name, path, content) in [
        ("documented", "README.md", "Other\n"),
        ("scripted", "build.rs", "fn main() {}\n"),
        ("windows", "README.md", "Read me\r\n"),
    ] {
        world
            .library(name, name)
            .publish(name, name, &[(path, content)]);
    }
    world
        .commit("nameless", "nameless", "")
        .publish("nameless", "nameless", &[]);
    world.library("gone", "lost").library("both", "tester");
    world.commit("direct", "direct", "");
    world.0.remove("forge/org/gone");
    world
        .0
        .package("near", "near", "[dependencies]\nsneaky = '0.1'")
        .write("near/src/lib.rs", "");
    let direct = world.0.url("forge/org/direct");
    let rest = format!(
        "near.path = '../near'\ndirect.git = '{direct}'\n[dev-dependencies]\ntester = '0.1'"
    );
    world.project(
        &[
            "honest",
            "documented",
            "scripted",
            "windows",
            "nameless",
            "lost",
        ],
        &rest,
    );

    let mut expected = vec![
        "scripted differs",
        "sneaky differs",
        "documented differs",
        "nameless unchecked no-repository",
        "lost unchecked unreachable",
        "windows harmless",
        "honest same",
        "direct unchecked git",
        "near unchecked path",
    ];
    assert_eq!(world.verdicts("", 1), expected);
    let table = world
        .deps("")
        .exits(1)
        .says("added build.rs (build script)");
    assert!(table.stdout.starts_with("differs   scripted"), "{table:?}");
    world
        .deps("--show sneaky")
        .exits(1)
        .says("app 0.1.0 → near 0.1.0 → sneaky 0.1.0")
        .says("+pub fn f() { <b>\\u{1b} }");
    world.deps("--show sneeky").exits(2).says("sneaky@0.1.0");

    expected.insert(7, "tester same");
    assert_eq!(world.verdicts("--whole-lock", 1), expected);
    assert_eq!(world.verdicts("Cargo.lock", 1), expected);
}

#[test]
fn an_artifact_names_its_own_dependencies() {
    let world = two_crates();
    world.project(&["honest"], "[dev-dependencies]\nsneaky = '0.1'");
    world
        .0
        .commit("app")
        .dx_in("app", "pack --source -o ../app.dxp")
        .exits(0);
    assert_eq!(world.verdicts("../app.dxp", 0), ["honest same"]);
}

#[test]
fn unchecked_fails_only_with_a_flag_and_a_repository_can_be_named() {
    let world = World::new();
    world
        .commit("nameless", "nameless", "")
        .publish("nameless", "nameless", &[]);
    world
        .0
        .package("near", "near", "")
        .write("near/src/lib.rs", "");
    world.project(&["nameless"], "near.path = '../near'");
    world.deps("").exits(0);
    let denied = world.deps("--deny-unchecked --json").exits(1);
    assert_eq!(denied.json()["code"], "differs.unchecked");
    for place in ["../forge/org/nameless", &format!("{FORGE}/org/nameless")] {
        let flags = format!("--deny-unchecked --repo nameless={place}");
        assert_eq!(world.verdicts(&flags, 0)[0], "nameless same");
    }
    world.deps("--repo nameless=nowhere").exits(2);
}

#[test]
fn an_exception_covers_one_file_and_no_other() {
    let world = two_crates();
    world.project(&["honest", "sneaky"], "");
    world.deps("--accept honest --reason fine").exits(2);
    world.0.write("app/dx-deps.toml", "\u{feff}# Ours\r\n");
    world.deps("--accept sneaky --reason Read").exits(0);
    let file = String::from_utf8(world.0.read("app/dx-deps.toml")).unwrap();
    assert!(file.starts_with("# Ours\r\n") && file.ends_with("reason = \"Read\"\r\n"));
    assert_eq!(world.verdicts("", 0), ["sneaky accepted", "honest same"]);

    world.publish("both", "sneaky", &[("src/lib.rs", "// worse\n")]);
    world
        .0
        .remove("app/Cargo.lock")
        .remove(".cargo-home/registry");
    world.project(&["honest", "sneaky"], "");
    world.deps("").exits(1).says("another checksum");

    world
        .0
        .write("app/dx-deps.toml", file.replace("reason", "raeson"));
    world.deps("").exits(2).says("raeson");
}

#[test]
fn only_what_is_new_is_checked_since_another_lock_file() {
    let world = two_crates();
    world.project(&["sneaky"], "").0.commit("app");
    world.0.write("old.lock", world.0.read("app/Cargo.lock"));
    world.project(&["sneaky", "honest"], "");
    for since in ["../old.lock", "HEAD"] {
        assert_eq!(
            world.verdicts(&format!("--since {since}"), 0),
            ["honest same"]
        );
    }
    world.deps("--since nowhere").exits(2);
}

#[test]
fn shards_split_by_repository_and_merge_into_the_whole() {
    let world = two_crates();
    let names = ["honest", "sneaky", "first", "second", "third"];
    names[2..]
        .iter()
        .for_each(|name| _ = world.library(name, name));
    world.project(&names, "");
    let mut shards = Vec::new();
    for index in 1..=3 {
        let outcome = world.deps(&format!("--shard {index}/3 --json"));
        world.0.write(&format!("app/{index}.json"), &outcome.stdout);
        shards.push(verdicts(&outcome.json()).join(","));
    }
    assert!(
        shards
            .iter()
            .any(|it| it.contains("honest") && it.contains("sneaky"))
    );
    assert!(shards.iter().filter(|it| !it.is_empty()).count() > 1);

    let merged = world.deps("--merge 1.json 2.json 3.json --json").exits(1);
    assert_eq!(merged.json(), world.deps("--json").json());
    world
        .deps("--merge 1.json 3.json")
        .exits(2)
        .says("2/3 is missing");
    world
        .deps("--merge 1.json 1.json")
        .exits(2)
        .says("comes twice");
    world.deps("--shard 0/3").exits(2);
}

#[test]
fn the_page_and_the_annotations_keep_a_crates_text_as_text() {
    let world = two_crates();
    world.project(&["honest", "sneaky"], "");
    let mut command = world.command("--report deps.html");
    command
        .env("GITHUB_ACTIONS", "true")
        .env("GITHUB_WORKSPACE", world.0.path("app"))
        .env("GITHUB_STEP_SUMMARY", world.0.path("summary.md"));
    let lock = String::from_utf8(world.0.read("app/Cargo.lock")).unwrap();
    let line = lock
        .lines()
        .position(|it| it == "name = \"sneaky\"")
        .unwrap()
        + 1;
    Outcome::of(&mut command).exits(1).says(&format!(
        "::error file=Cargo.lock,line={line},title=sneaky 0.1.0 differs"
    ));
    let [page, summary] =
        ["app/deps.html", "summary.md"].map(|file| String::from_utf8(world.0.read(file)).unwrap());
    assert!(
        page.contains("{ &lt;b&gt;\\u{1b} }") && page.contains("honest"),
        "{page}"
    );
    assert!(
        summary.contains("<td>sneaky 0.1.0</td><td>differs</td>"),
        "{summary}"
    );
}

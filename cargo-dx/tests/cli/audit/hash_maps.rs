//! Hash maps: whose they are, and small ones that often keep their order.

use super::*;

/// Gathers in one call, and gives the names out in others.
const TABLES: &str = r#"
    use std::collections::HashSet;
    pub struct Table(HashSet<String>);
    pub fn gather(count: u8) -> Table { Table((0..count).map(|it| format!("name{it}")).collect()) }
    impl Table {
        pub fn emit(&self) { println!("cargo:rustc-env=STAMP={}", self.render()); }
        pub fn render(&self) -> String { self.0.iter().cloned().collect() }
        pub fn into_inner(self) -> HashSet<String> { self.0 }
    }"#;

#[test]
#[cfg_attr(
    not(all(target_os = "linux", target_env = "gnu", target_arch = "x86_64")),
    ignore = "needs the preload library on x86-64"
)]
fn a_map_belongs_to_the_crate_that_both_fills_and_walks_it() {
    let sandbox = Sandbox::new();
    for name in ["emits", "renders", "lends"] {
        library(&sandbox, name, "", TABLES);
    }
    // Its own map is the first to draw random numbers, and is walked too, but to no effect.
    let main = "let own = std::collections::HashSet::from([9u8, 20]);
        emits::gather(own.iter().sum()).emit();";
    scripted(&sandbox, "builder", &["emits"], main);
    let main = r#"println!("cargo:rustc-env=STAMP={}", renders::gather(2).render());"#;
    scripted(&sandbox, "writer", &["renders"], main);
    let main = r#"println!("cargo:rustc-env=STAMP={:?}", lends::gather(30).into_inner());"#;
    scripted(&sandbox, "walker", &["lends"], main);
    printing(&sandbox, &["builder", "writer", "walker"]);

    let report = audit(&sandbox, "--json --all-seeds").exits(1).json();
    let expected = [
        "emits randomness builder",
        "renders randomness writer",
        "walker randomness -",
    ];
    assert_eq!(findings(&report), set(&expected));
    assert_eq!(finding(&report, "emits")["source"]["line"], 7);
}

/// The number of times that `package` was replayed.
fn replays(report: &Value, package: &str) -> usize {
    let steps = report["timeline"].as_array().unwrap().iter();
    steps
        .filter(|it| it["phase"] == "experiment" && it["crate"] == package)
        .count()
}

/// Two builds alone would find all three in one audit of eight. One run in 600 misses one by chance.
#[test]
#[cfg_attr(
    not(all(target_os = "linux", target_env = "gnu")),
    ignore = "needs the preload library"
)]
fn maps_of_two_entries_are_found() {
    let sandbox = Sandbox::new();
    let body =
        r#"format!("{:?}", String::from_iter(std::collections::HashSet::from(["left", "right"])))"#;
    proc_macro(&sandbox, "pairs", body);
    let manifest = dependencies("dependencies", "../", &["pairs"]);
    library(
        &sandbox,
        "user",
        &manifest,
        "pub static STAMP: &str = pairs::it!();",
    );
    let main =
        r#"println!("cargo:rustc-env=STAMP={:?}", std::collections::HashSet::from([1, 2]));"#;
    scripted(&sandbox, "one", &[], main);
    scripted(&sandbox, "two", &[], main);
    printing(&sandbox, &["user", "one", "two"]);
    let report = audit(&sandbox, "--json --all-seeds").exits(1).json();
    assert_eq!(
        findings(&report),
        set(&[
            "pairs randomness user",
            "one randomness -",
            "two randomness -"
        ])
    );
}

#[test]
#[cfg_attr(
    not(all(target_os = "linux", target_env = "gnu")),
    ignore = "needs the preload library"
)]
fn only_what_can_walk_a_map_is_replayed() {
    let sandbox = Sandbox::new();
    for (name, method) in [("looks", "contains(&1)"), ("sums", "iter().sum::<u8>()")] {
        let main = format!(
            r#"println!("cargo:rustc-env=STAMP={{}}", std::collections::HashSet::from([1, 2]).{method});"#
        );
        scripted(&sandbox, name, &[], &main);
    }
    printing(&sandbox, &["looks", "sums"]);
    let report = audit(&sandbox, "--json --all-seeds").exits(0).json();
    assert_eq!(
        [replays(&report, "looks"), replays(&report, "sums")],
        [0, 11]
    );
}

/// A map whose keys are paths can happen to have the same order in both builds. This script does so for
/// certain: every other new seed changes its output, but only under the first build's user.
#[test]
#[cfg_attr(
    not(all(target_os = "linux", target_env = "gnu")),
    ignore = "needs the preload library"
)]
fn an_effect_that_the_second_build_hides_gets_a_third() {
    let sandbox = Sandbox::new();
    let main = r#"
        let is_first = std::env::var("USER").unwrap() == "dxfirst";
        let hash = std::hash::BuildHasher::hash_one(&std::hash::RandomState::new(), 1);
        let memory = std::path::Path::new(env!("MEMORY"));
        let mut seen = std::fs::read_to_string(memory).unwrap_or_default();
        if !seen.contains(&format!("{hash} ")) { seen += &format!("{hash} "); }
        std::fs::write(memory, &seen).unwrap();
        let rank = seen.split(' ').position(|it| it == hash.to_string()).unwrap();
        // Code that walks no map would not be replayed.
        let _ = std::collections::HashSet::from([1]).iter().count();
        println!("cargo:rustc-env=STAMP={}", is_first && rank % 2 == 1);"#;
    let main = main.replace(
        r#"env!("MEMORY")"#,
        &format!("{:?}", sandbox.path("memory")),
    );
    scripted(&sandbox, "coin", &[], &main);
    printing(&sandbox, &["coin"]);
    let outcome = audit(&sandbox, "--json --all-seeds")
        .exits(1)
        .says("third time");
    assert_eq!(findings(&outcome.json()), set(&["coin randomness -"]));
}

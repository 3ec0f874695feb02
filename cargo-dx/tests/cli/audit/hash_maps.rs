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
    // One such map can keep its order under all the keys that are tried. So many cannot.
    let main = r#"let mut text = String::new();
        for _ in 0..128 { text += &renders::gather(2).render(); }
        println!("cargo:rustc-env=STAMP={text}");"#;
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

/// Code that sets `rank` to the place of its random numbers among all that the crate `name` has been given.
/// It is 0 in the first build and 1 under the next seed, whatever the seeds are.
fn ranking(sandbox: &Sandbox, name: &str) -> String {
    let code = r#"
        let hash = std::hash::BuildHasher::hash_one(&std::hash::RandomState::new(), 1).to_string();
        let mut seen = std::fs::read_to_string(MEMORY).unwrap_or_default();
        if !seen.split(' ').any(|it| it == hash) { seen += &format!("{hash} "); }
        std::fs::write(MEMORY, &seen).unwrap();
        let rank = seen.split(' ').position(|it| it == hash).unwrap();"#;
    let memory = sandbox.path(&format!("memory-of-{name}"));
    code.replace("MEMORY", &format!("{memory:?}"))
}

/// Each map has the worst luck that the audit still catches: it keeps its order until the last of the
/// eleven further seeds. Left to chance, one run in 600 would miss one of the three.
#[test]
#[cfg_attr(
    not(all(target_os = "linux", target_env = "gnu")),
    ignore = "needs the preload library"
)]
fn maps_of_two_entries_are_found() {
    let sandbox = Sandbox::new();
    // The `text` of a new map, drawn until it is the first of `orders`, or from that seed on the second.
    let unlucky = |name: &str, text: &str, orders: [&str; 2]| {
        format!(
            "{} let wanted = {orders:?}[usize::from(rank >= 11)];
            let order = loop {{ let order = {text}; if order == wanted {{ break order; }} }};",
            ranking(&sandbox, name)
        )
    };
    let text = r#"String::from_iter(std::collections::HashSet::from(["left", "right"]))"#;
    let body = unlucky("pairs", text, ["leftright", "rightleft"]) + r#"format!("{order:?}")"#;
    proc_macro(&sandbox, "pairs", &body);
    let manifest = dependencies("dependencies", "../", &["pairs"]);
    library(
        &sandbox,
        "user",
        &manifest,
        "pub static STAMP: &str = pairs::it!();",
    );
    for name in ["one", "two"] {
        let text = r#"format!("{:?}", std::collections::HashSet::from([1, 2]))"#;
        let main = unlucky(name, text, ["{1, 2}", "{2, 1}"])
            + r#"println!("cargo:rustc-env=STAMP={order}");"#;
        scripted(&sandbox, name, &[], &main);
    }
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
        // Code that walks no map would not be replayed.
        let _ = std::collections::HashSet::from([1]).iter().count();
        println!("cargo:rustc-env=STAMP={}", is_first && rank % 2 == 1);"#;
    let main = ranking(&sandbox, "coin") + main;
    scripted(&sandbox, "coin", &[], &main);
    printing(&sandbox, &["coin"]);
    let outcome = audit(&sandbox, "--json --all-seeds")
        .exits(1)
        .says("third time");
    assert_eq!(findings(&outcome.json()), set(&["coin randomness -"]));
}

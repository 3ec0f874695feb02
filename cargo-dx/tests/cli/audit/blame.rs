//! Cases in which the wrong crate, cause or verdict is the easier answer.

use super::*;

/// A project of the source `main`, with a macro `innocent::same!` that gives back its input.
fn with_innocent_macro(directory: &str, manifest: &str, main: &str) -> Sandbox {
    let sandbox = Sandbox::new();
    let dependencies = format!("[dependencies]\ninnocent = {{ path = 'innocent' }}\n{manifest}");
    sandbox
        .package(directory, "app", &dependencies)
        .write(&format!("{directory}/src/main.rs"), main)
        .package(&format!("{directory}/innocent"), "innocent", "[lib]\nproc-macro = true")
        .write(
            &format!("{directory}/innocent/src/lib.rs"),
            "#[proc_macro] pub fn same(it: proc_macro::TokenStream) -> proc_macro::TokenStream { it }",
        );
    sandbox
}

#[test]
fn a_macro_is_not_blamed_for_an_env_beside_it() {
    let sandbox = with_innocent_macro(
        "café",
        "",
        r#"fn main() { dbg!(innocent::same!(1), env!("CARGO_MANIFEST_DIR"), include_str!(env!("CHANNEL"))); }"#,
    );
    sandbox
        .write("café/src/stable", "one")
        .write("café/src/dx-second-value", "other")
        .lock("café");
    let mut audit = sandbox.dx_command("café", "audit --json");
    let report = Outcome::of(audit.env("CHANNEL", "stable")).exits(1).json();
    assert_eq!(
        findings(&report),
        set(&["app build-path -", "app environment -"])
    );
}

#[test]
fn reading_a_variable_at_run_time_is_no_fault() {
    let sandbox = with_innocent_macro(
        "project",
        "home = { path = 'home' }",
        r#"fn main() { dbg!(home::home!(), std::env::var("HOME").ok()); }"#,
    );
    sandbox
        .package("project/home", "home", "")
        .write(
            "project/home/src/lib.rs",
            r#"#[macro_export] macro_rules! home { () => { env!("HOME") } }"#,
        )
        .lock("project");
    let report = audit(&sandbox, "--json").exits(1).json();
    assert_eq!(findings(&report), set(&["home user app"]));
}

#[test]
fn the_path_of_the_toolchain_and_names_that_cargo_sets_only_for_scripts_are_varied() {
    let sandbox = with_fixture("clean-single");
    sandbox.write(
        "project/src/main.rs",
        r#"fn main() { dbg!(env!("CARGO"), option_env!("HOST")); }"#,
    );
    let report = Outcome::of(command(&sandbox, "--json").env("HOST", "builder"))
        .exits(1)
        .json();
    assert_eq!(
        findings(&report),
        set(&["clean-single build-path -", "clean-single environment -"])
    );
}

#[test]
fn inputs_are_not_varied_for_sharing_a_name_with_the_surroundings() {
    let sandbox = with_fixture("clean-single");
    sandbox
        .append("project/Cargo.toml", "[package.metadata.dx]\nenv = ['USER']\n")
        .write("project/.cargo/config.toml", "env.CHANNEL = { value = 'stable', force = true }")
        .write(
            "project/build.rs",
            r#"fn main() { println!("cargo:rustc-env=PROFILE={}", std::env::var("PROFILE").unwrap()); }"#,
        )
        .write(
            "project/src/main.rs",
            r#"fn main() { dbg!(env!("USER"), env!("CHANNEL"), env!("PROFILE")); }"#,
        );
    let variables = [
        ("USER", "maker"),
        ("CHANNEL", "stable"),
        ("PROFILE", "release"),
    ];
    Outcome::of(command(&sandbox, "").envs(variables)).exits(0);
}

#[test]
#[cfg_attr(
    not(all(target_os = "linux", target_env = "gnu")),
    ignore = "needs the preload library"
)]
fn pack_is_not_said_to_neutralise_what_it_leaves_alone() {
    let sandbox = Sandbox::new();
    let value = r#"(std::fs::read_to_string("/etc/timezone"), std::env::var("LC_TIME"))"#;
    stamped(&sandbox, "project", "local", "", value);
    let report = audit(sandbox.lock("project"), "--json").exits(1).json();
    assert_eq!(
        findings(&report),
        set(&["local locale -", "local timezone -"])
    );
    for finding in report["findings"].as_array().unwrap() {
        assert_eq!(finding["neutralised_by_pack"], false);
    }
}

#[test]
fn a_fault_that_cannot_be_replayed_does_not_hide_behind_another() {
    let sandbox = Sandbox::new();
    let only_once = r#"(
        std::fs::create_dir(std::env::var("OUT_DIR").unwrap() + "/../../ran").unwrap(),
        std::env::var("USER"),
    )"#;
    stamped(&sandbox, "project/once", "once", "", only_once);
    sandbox
        .package("project", "app", "[dependencies]\nonce = { path = 'once' }")
        .write(
            "project/src/main.rs",
            r#"fn main() { dbg!(once::STAMP, env!("TZ")); }"#,
        )
        .lock("project");
    let outcome = audit(&sandbox, "--json").exits(1).says("apply the fixes");
    assert_eq!(
        findings(&outcome.json()),
        set(&["app timezone -", "once unknown -"])
    );
}

#[test]
fn a_change_that_cannot_be_followed_is_listed_as_not_tried() {
    let sandbox = Sandbox::new();
    stamped(
        &sandbox,
        "project/user",
        "user",
        "",
        r#"std::env::var("USER").unwrap()"#,
    );
    // It compiles in both builds, but not with one's user and the other's time zone.
    let main = r#"
        const _: () = assert!((user::STAMP.len() > 10) == (env!("TZ").len() > 6));
        fn main() { dbg!(user::STAMP, option_env!("LANG")); }"#;
    sandbox
        .package("project", "app", "[dependencies]\nuser = { path = 'user' }")
        .write("project/src/main.rs", main)
        .lock("project");
    audit(&sandbox, "")
        .exits(1)
        .says("finding[locale]: app")
        .says("not tried user: whether what varies in `user` reaches a final file")
        .says("apply the fixes");
}

#[test]
fn a_fixed_time_beside_a_random_number_is_not_the_clock() {
    let sandbox = Sandbox::new();
    let year = 1970 + std::time::UNIX_EPOCH.elapsed().unwrap().as_secs() / 31_556_952;
    let value = format!(
        "(\"{year}-01-01 10:00:00\", std::hash::BuildHasher::hash_one(&std::hash::RandomState::new(), 1))"
    );
    stamped(&sandbox, "project", "salted", "", &value);
    let report = audit(sandbox.lock("project"), "--json --no-preload")
        .exits(1)
        .json();
    assert_eq!(findings(&report), set(&["salted unknown -"]));
}

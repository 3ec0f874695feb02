//! Causes that get into a build by way of `OUT_DIR`, a library or a macro's tokens.

use super::*;

#[test]
#[cfg_attr(
    not(all(target_os = "linux", target_env = "gnu")),
    ignore = "needs the preload library"
)]
fn times_and_paths_are_followed_through_out_dir() {
    let sandbox = Sandbox::new();
    // Only the day, which is the same in both builds unless the audit changes it.
    let day = r#"let time = std::fs::metadata(input.trim_matches('"')).unwrap().modified().unwrap();
        format!("\"day {}\"", time.duration_since(std::time::UNIX_EPOCH).unwrap().as_secs() / 86400)"#;
    proc_macro(&sandbox, "modified", day);
    let manifest = dependencies("dependencies", "../", &["modified"]);
    library(
        &sandbox,
        "pages",
        &manifest,
        r#"include!(concat!(env!("OUT_DIR"), "/embed.rs"));"#,
    );
    sandbox.write(
        "project/pages/build.rs",
        r#"fn main() {
            let out = std::env::var("OUT_DIR").unwrap();
            std::fs::write(format!("{out}/page"), "hello").unwrap();
            let source = format!("pub static STAMP: &str = modified::it!(\"{out}/page\");");
            std::fs::write(format!("{out}/embed.rs"), source).unwrap();
        }"#,
    );

    // Cargo knows of no link between these two build scripts.
    library(
        &sandbox,
        "assets",
        "",
        r#"pub const DIRECTORY: &str = env!("OUT_DIR");"#,
    );
    sandbox.write(
        "project/assets/build.rs",
        r#"fn main() {
            let file = std::env::var("OUT_DIR").unwrap() + "/user";
            std::fs::write(file, std::env::var("USER").unwrap()).unwrap();
        }"#,
    );
    let main = r#"let user = std::fs::read_to_string(format!("{}/user", assets::DIRECTORY));
        println!("cargo:rustc-env=STAMP={}", user.unwrap());"#;
    scripted(&sandbox, "reader", &["assets"], main);

    // The script asks for a path too, but not for the one that is written.
    let source = r#"pub fn emit(_: &str) {
        println!("cargo:rustc-env=STAMP={}", std::fs::canonicalize("src").unwrap().display());
    }"#;
    library(&sandbox, "resolver", "", source);
    scripted(
        &sandbox,
        "caller",
        &["resolver"],
        r#"resolver::emit(&std::env::var("OUT_DIR").unwrap());"#,
    );

    printing(&sandbox, &["pages", "reader", "caller"]);
    let outcome = audit(&sandbox, "--json").exits(1);
    assert_eq!(
        findings(&outcome.json()),
        set(&[
            "modified clock pages",
            "assets user -",
            "resolver build-path caller"
        ])
    );
    let last = outcome.stderr.lines().last().unwrap();
    assert!(last.contains("`assets`, `modified`, `resolver`"), "{last}");
}

#[test]
#[cfg_attr(
    not(all(target_os = "linux", target_env = "gnu")),
    ignore = "needs the preload library"
)]
fn the_macro_behind_an_absolute_include_is_named() {
    let sandbox = Sandbox::new();
    let path = r#"let path = std::fs::canonicalize(std::env::var("CARGO_MANIFEST_DIR").unwrap() + "/page.html").unwrap();"#;
    proc_macro(
        &sandbox,
        "includes",
        &format!(r#"{path} format!("include_str!({{path:?}})")"#),
    );
    proc_macro(
        &sandbox,
        "reads",
        &format!(r#"{path} format!("{{:?}}", std::fs::read_to_string(path).unwrap())"#),
    );
    sandbox
        .package(
            "project",
            "pages",
            &dependencies("dependencies", "", &["includes", "reads"]),
        )
        .write(
            "project/src/lib.rs",
            "pub static PAGES: [&str; 2] = [reads::it!(), includes::it!()];",
        )
        .write("project/page.html", "hello")
        .lock("project");
    let report = audit(&sandbox, "--json").exits(1).json();
    assert_eq!(findings(&report), set(&["includes build-path pages"]));
    let evidence = finding(&report, "includes")["evidence"].to_string();
    assert!(
        evidence.contains("include `page.html` by its absolute path"),
        "{evidence}"
    );
}

#[test]
fn a_call_with_an_argument_file_is_recorded() {
    let sandbox = Sandbox::new();
    // All features go in one argument, which is then too long for a command line.
    let features: String = (0..1500).map(|it| format!("f{it:0100} = []\n")).collect();
    sandbox
        .package("project", "app", &format!("[features]\n{features}"))
        .write(
            "project/src/main.rs",
            r#"fn main() { dbg!(env!("CARGO_MANIFEST_DIR")); }"#,
        )
        .lock("project");
    let report = audit(&sandbox, "--json").exits(1).json();
    assert_eq!(findings(&report), set(&["app build-path -"]));
}

#[test]
#[cfg_attr(not(target_os = "linux"), ignore = "needs a linker with build ids")]
fn the_final_crate_is_not_blamed_for_what_is_unknown() {
    let sandbox = with_fixture("clean-single");
    sandbox.write(
        "project/.cargo/config.toml",
        "build.rustflags = ['-Clink-arg=-Wl,--build-id=uuid']",
    );
    let outcome = audit(&sandbox, "--json --no-preload")
        .exits(1)
        .says("an unknown crate (unknown)");
    assert_eq!(findings(&outcome.json()), set(&["- unknown clean-single"]));
}

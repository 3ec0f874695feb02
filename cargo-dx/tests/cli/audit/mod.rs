//! `audit`: what it varies, what it leaves behind and how it reports.

mod blame;
mod hash_maps;
mod indirect;
mod machine;
mod planted;

use std::collections::BTreeSet;
use std::process::{Command, Stdio};
use std::time::{Duration, Instant};

use serde_json::{Value, json};

use crate::support::{Outcome, Sandbox};

const TOKEN: &str = "correct-horse-battery";

/// An audit of `project` that has a temporary directory to itself, and a secret in its environment.
fn command(sandbox: &Sandbox, args: &str) -> Command {
    let mut command = sandbox.dx_command("project", &format!("audit {args}"));
    command
        .envs(sandbox.temporary("tmp"))
        .env("DEPLOY_TOKEN", TOKEN);
    command
}

fn audit(sandbox: &Sandbox, args: &str) -> Outcome {
    let outcome = Outcome::of(&mut command(sandbox, args));
    assert_eq!(sandbox.names("tmp"), [""; 0], "{outcome:?}");
    outcome
}

fn with_fixture(name: &str) -> Sandbox {
    let sandbox = Sandbox::new();
    sandbox.fixture(name, "project");
    sandbox
}

/// Each finding as `crate cause caller`.
fn findings(report: &Value) -> BTreeSet<String> {
    let describe = |finding: &Value| {
        ["crate", "cause", "caller"]
            .map(|key| finding[key].as_str().unwrap_or("-"))
            .join(" ")
    };
    report["findings"]
        .as_array()
        .unwrap()
        .iter()
        .map(describe)
        .collect()
}

fn finding<'a>(report: &'a Value, package: &str) -> &'a Value {
    report["findings"]
        .as_array()
        .unwrap()
        .iter()
        .find(|finding| finding["crate"] == package)
        .unwrap()
}

/// A library whose `STAMP` is what `value` gives in its build script.
fn stamped(sandbox: &Sandbox, directory: &str, name: &str, manifest: &str, value: &str) {
    sandbox.package(directory, name, manifest);
    sandbox.write(
        &format!("{directory}/build.rs"),
        format!("fn main() {{ println!(\"cargo:rustc-env=STAMP={{:?}}\", {value}); }}"),
    );
    sandbox.write(
        &format!("{directory}/src/lib.rs"),
        "pub static STAMP: &str = env!(\"STAMP\");",
    );
}

fn set(findings: &[&str]) -> BTreeSet<String> {
    findings.iter().copied().map(str::to_owned).collect()
}

/// A project `app` that prints the `STAMP` of each of `packages`, which are directories in it.
fn printing(sandbox: &Sandbox, packages: &[&str]) {
    let prints = packages.iter().map(|name| format!("dbg!({name}::STAMP);"));
    sandbox
        .package(
            "project",
            "app",
            &dependencies("dependencies", "", packages),
        )
        .write(
            "project/src/main.rs",
            format!("fn main() {{ {} }}", prints.collect::<String>()),
        )
        .lock("project");
}

/// A `table` of a manifest, with each of `packages` at its name after `prefix`.
fn dependencies(table: &str, prefix: &str, packages: &[&str]) -> String {
    let lines = packages
        .iter()
        .map(|name| format!("{name} = {{ path = '{prefix}{name}' }}\n"));
    format!("[{table}]\n{}", lines.collect::<String>())
}

fn library(sandbox: &Sandbox, name: &str, manifest: &str, source: &str) {
    sandbox
        .package(&format!("project/{name}"), name, manifest)
        .write(&format!("project/{name}/src/lib.rs"), source);
}

/// A macro `name::it!` that expands to the source text that `body` gives. It has its `input` as text.
fn proc_macro(sandbox: &Sandbox, name: &str, body: &str) {
    let source = format!(
        "#[proc_macro] pub fn it(input: proc_macro::TokenStream) -> proc_macro::TokenStream {{
            let input = input.to_string(); let _ = &input; let text: String = {{ {body} }}; text.parse().unwrap() }}"
    );
    library(sandbox, name, "[lib]\nproc-macro = true", &source);
}

/// A package whose build script has the body `main`, and may call the `libraries`. It sets `STAMP`.
fn scripted(sandbox: &Sandbox, name: &str, libraries: &[&str], main: &str) {
    let manifest = dependencies("build-dependencies", "../", libraries);
    library(
        sandbox,
        name,
        &manifest,
        r#"pub static STAMP: &str = env!("STAMP");"#,
    );
    sandbox.write(
        &format!("project/{name}/build.rs"),
        format!("fn main() {{ {main} }}"),
    );
}

fn application(sandbox: &Sandbox, manifest: &str, library: &str) {
    sandbox.package("project", "app", manifest);
    sandbox.write(
        "project/src/main.rs",
        format!("fn main() {{ println!(\"{{}}\", {library}::STAMP); }}"),
    );
}

#[test]
fn a_variation_that_breaks_the_build_is_listed_as_not_tried() {
    audit(&with_fixture("fussy"), "")
        .exits(0)
        .says("not tried locale: for `fussy`");
}

#[test]
fn without_the_preload_library_the_bytes_still_show_the_clock() {
    let report = audit(&with_fixture("wall-clock"), "--json --no-preload")
        .exits(1)
        .json();
    assert_eq!(findings(&report), ["wall-clock clock -".to_owned()].into());
    assert!(
        report["not_tried"]
            .as_array()
            .unwrap()
            .iter()
            .any(|gap| gap["cause"] == "file-order")
    );
}

#[test]
fn held_causes_and_declared_variables_are_not_varied() {
    let sandbox = with_fixture("manifest-dir");
    sandbox.append(
        "project/Cargo.toml",
        "[package.metadata.dx]\nenv = ['DEPLOY_TOKEN']\n",
    );
    sandbox.write(
        "project/src/main.rs",
        "fn main() { println!(concat!(env!(\"CARGO_MANIFEST_DIR\"), env!(\"DEPLOY_TOKEN\"))); }",
    );
    audit(&sandbox, "--hold build-path")
        .exits(0)
        .says("build-path: held by `--hold`");
}

#[test]
fn a_git_dependency_is_built_from_a_copy_of_the_cargo_home() {
    let sandbox = Sandbox::new();
    stamped(
        &sandbox,
        "remote",
        "remote",
        "",
        "env!(\"CARGO_MANIFEST_DIR\")",
    );
    sandbox.lock("remote").commit("remote");
    application(
        &sandbox,
        &format!(
            "[dependencies]\nremote = {{ git = '{}' }}",
            sandbox.url("remote")
        ),
        "remote",
    );
    sandbox.run("project", "cargo fetch");
    sandbox.commit("project");
    std::fs::remove_dir_all(sandbox.path("remote")).unwrap();
    let listing = || {
        let walks = [".cargo-home", "project"]
            .map(|top| walkdir::WalkDir::new(sandbox.path(top)).sort_by_file_name());
        let describe = |entry: walkdir::DirEntry| {
            let state = entry.metadata().unwrap();
            (entry.into_path(), state.len(), state.permissions())
        };
        Vec::from_iter(walks.into_iter().flatten().flatten().map(describe))
    };
    let before = listing();

    let report = audit(&sandbox, "--json --offline").exits(1).json();
    assert_eq!(findings(&report), ["remote cargo-home -".to_owned()].into());
    assert_eq!(
        finding(&report, "remote")["source"]["file"],
        "remote-0.1.0/build.rs"
    );
    assert_eq!(listing(), before);
}

#[test]
fn a_dependency_outside_the_workspace_is_followed() {
    let sandbox = Sandbox::new();
    stamped(&sandbox, "outside", "outside", "", "std::env::var(\"TZ\")");
    application(
        &sandbox,
        "[dependencies]\noutside = { path = '../outside' }",
        "outside",
    );
    sandbox.lock("project");
    let outcome = audit(&sandbox, "--json")
        .exits(1)
        .says("`cargo dx pack` neutralises all of this");
    assert_eq!(
        findings(&outcome.json()),
        ["outside timezone -".to_owned()].into()
    );
}

#[test]
fn a_variable_that_only_other_machines_have_is_tried() {
    let sandbox = with_fixture("clean-single");
    sandbox.write(
        "project/src/main.rs",
        "fn main() { dbg!(option_env!(\"BUILD_NUMBER\")); }",
    );
    let report = Outcome::of(command(&sandbox, "--json").env_remove("BUILD_NUMBER"))
        .exits(1)
        .json();
    assert_eq!(
        finding(&report, "clean-single")["variables"],
        json!(["BUILD_NUMBER"])
    );
}

#[test]
fn a_library_is_its_own_final_file() {
    let sandbox = Sandbox::new();
    stamped(
        &sandbox,
        "project",
        "library",
        "",
        "std::env::var(\"LOGNAME\")",
    );
    sandbox.lock("project");
    audit(&sandbox, "")
        .exits(1)
        .says("finding[user]: library")
        .says("differs liblibrary.rlib");
}

#[test]
fn what_cannot_be_audited_is_no_verdict() {
    let sandbox = with_fixture("clean-single");
    sandbox.write("project/src/main.rs", "fn main() { oops }");
    assert_eq!(
        audit(&sandbox, "--json")
            .exits(2)
            .says("cannot find value `oops`")
            .json()["code"],
        "error.build_failed"
    );
    assert!(
        !audit(&sandbox, "--report src")
            .exits(2)
            .says("not a regular file")
            .stderr
            .contains("Building")
    );
    std::fs::remove_file(sandbox.path("project/Cargo.lock")).unwrap();
    audit(&sandbox, "").exits(2).says("`Cargo.lock` is missing");
}

#[test]
#[cfg_attr(not(unix), ignore = "needs Unix signals")]
fn an_interrupt_ends_the_build_and_leaves_nothing() {
    let sandbox = Sandbox::new();
    let script = sandbox.script(
        "wait.sh",
        &format!(
            "echo $$ > {0}.new\nmv {0}.new {0}\nexec sleep 600",
            sandbox.path("pid").display()
        ),
    );
    stamped(
        &sandbox,
        "project",
        "slow",
        "",
        &format!("std::process::Command::new({script:?}).status()"),
    );
    sandbox.lock("project");

    let mut child = command(&sandbox, "").stderr(Stdio::null()).spawn().unwrap();
    let wait_until = |what: &str, is_so: &dyn Fn() -> bool| {
        let started = Instant::now();
        while !is_so() {
            assert!(
                started.elapsed() < Duration::from_secs(300),
                "{what} never happened"
            );
            std::thread::sleep(Duration::from_millis(20));
        }
    };
    wait_until("the build", &|| sandbox.path("pid").exists());
    let kill = |arguments: String| {
        sandbox
            .command(".", "sh")
            .args(["-c", &format!("kill {arguments}")])
            .output()
            .unwrap()
            .status
            .success()
    };
    assert!(kill(format!("-INT {}", child.id())));
    assert_eq!(child.wait().unwrap().code(), Some(130));
    assert_eq!(sandbox.names("tmp"), [""; 0]);

    let sleeper = String::from_utf8(sandbox.read("pid")).unwrap();
    // In a container, nobody may be there to collect an orphan.
    let is_zombie = || {
        std::fs::read_to_string(format!("/proc/{}/stat", sleeper.trim()))
            .is_ok_and(|state| state.contains(") Z"))
    };
    wait_until("the end of the build script", &|| {
        is_zombie() || !kill(format!("-0 {sleeper}"))
    });
}

#[test]
fn reports_keep_the_projects_text_as_text() {
    let sandbox = Sandbox::new();
    stamped(
        &sandbox,
        "project/lib",
        "banner",
        "",
        "format_args!(\"<script>\\x1b[2J {}\", std::env::var(\"USER\").unwrap())",
    );
    application(
        &sandbox,
        "[dependencies]\nbanner = { path = 'lib' }",
        "banner",
    );
    sandbox.lock("project");
    let mut command = command(&sandbox, "--report ../page.html");
    command
        .env("GITHUB_ACTIONS", "true")
        .env("GITHUB_WORKSPACE", sandbox.path("."))
        .env("GITHUB_STEP_SUMMARY", sandbox.path("summary.md"));
    let outcome = Outcome::of(&mut command)
        .exits(1)
        .says("chain app → banner")
        .says(r"+ cargo:rustc-env=STAMP=<script>\u{1b}[2J dxseconduser");
    let annotations: Vec<_> = outcome
        .stderr
        .lines()
        .filter(|line| line.starts_with("::"))
        .collect();
    assert!(
        matches!(annotations[..], [only] if only.starts_with("::error file=project/lib/build.rs,") && only.contains("title=banner is not reproducible (user)::")),
        "{annotations:?}"
    );

    for file in ["page.html", "summary.md"] {
        let text = String::from_utf8(sandbox.read(file)).unwrap();
        assert!(
            text.contains("&lt;script&gt;") && text.contains("dxseconduser"),
            "{text}"
        );
        assert!(
            ["<script", "\x1b", "src=", "http:", "https:"]
                .iter()
                .all(|banned| !text.contains(banned)),
            "{text}"
        );
    }
}

//! `audit`: its verdicts on projects with planted faults.

use std::collections::BTreeSet;
use std::os::unix::fs::PermissionsExt;
use std::process::{Command, Stdio};
use std::time::{Duration, Instant};

use serde_json::{Value, json};

use crate::support::{Outcome, Sandbox};

const TOKEN: &str = "correct-horse-battery";

/// An audit of `project` that has a temporary directory to itself, and a secret in its environment.
fn command(sandbox: &Sandbox, args: &str) -> Command {
    std::fs::create_dir_all(sandbox.path("tmp")).unwrap();
    let mut command = sandbox.dx_command("project", &format!("audit {args}"));
    command
        .env("TMPDIR", sandbox.path("tmp"))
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

fn rows(table: &str) -> impl Iterator<Item = Vec<&str>> {
    table.lines().skip(1).map(|row| row.split('\t').collect())
}

fn check_expected(half: usize) {
    for row in rows(include_str!("../projects/expected.tsv"))
        .skip(half)
        .step_by(2)
    {
        let [project, verdict, cause, culprit] = row[..] else {
            panic!("{row:?}")
        };
        let (sandbox, is_reproducible) = (with_fixture(project), verdict == "reproducible");
        let report = audit(&sandbox, "--json")
            .exits((!is_reproducible).into())
            .json();
        assert_eq!(
            [&report["ok"], &report["reproducible"]],
            [is_reproducible; 2]
        );
        let found: Vec<_> = report["findings"]
            .as_array()
            .unwrap()
            .iter()
            .map(|it| json!([it["crate"], it["cause"]]))
            .collect();
        assert_eq!(
            found,
            Vec::from_iter((!is_reproducible).then(|| json!([culprit, cause]))),
            "{project}"
        );
        assert!(!sandbox.path("project/target").exists());
    }
}

/// Audits a project with many faults, all of which findings.tsv lists.
fn check_findings(project: &str) -> Value {
    let sandbox = with_fixture(project);
    let outcome = audit(&sandbox, "--json --report ../page.html").exits(1);
    let expected = rows(include_str!("../projects/findings.tsv"))
        .filter(|row| row[0] == project)
        .map(|row| row[1..].join(" "));
    assert_eq!(
        findings(&outcome.json()),
        expected.collect(),
        "{}",
        outcome.stdout
    );
    let page = String::from_utf8(sandbox.read("page.html")).unwrap();
    for text in [&outcome.stdout, &outcome.stderr, &page] {
        assert!(
            !text.to_lowercase().contains("horse"),
            "the secret is in {text}"
        );
    }
    assert!(!sandbox.path("project/writes-source/generated.rs").exists());
    outcome.json()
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

fn application(sandbox: &Sandbox, manifest: &str, library: &str) {
    sandbox.package("project", "app", manifest);
    sandbox.write(
        "project/src/main.rs",
        format!("fn main() {{ println!(\"{{}}\", {library}::STAMP); }}"),
    );
}

#[test]
#[cfg_attr(
    not(all(target_os = "linux", target_env = "gnu")),
    ignore = "needs the preload library"
)]
fn single_faults_first_half() {
    check_expected(0);
}

#[test]
#[cfg_attr(
    not(all(target_os = "linux", target_env = "gnu")),
    ignore = "needs the preload library"
)]
fn single_faults_second_half() {
    check_expected(1);
}

#[test]
#[cfg_attr(
    not(all(target_os = "linux", target_env = "gnu")),
    ignore = "needs the preload library"
)]
fn every_cause_through_a_child_process() {
    let report = check_findings("child-processes");
    assert_eq!(
        finding(&report, "encodes-token")["variables"],
        json!(["DEPLOY_TOKEN"])
    );
    assert_eq!(finding(&report, "runs-date")["also"], json!(["timezone"]));
    let neutralised = report["findings"]
        .as_array()
        .unwrap()
        .iter()
        .filter(|it| it["neutralised_by_pack"] == true);
    assert_eq!(
        neutralised.map(|it| &it["cause"]).collect::<Vec<_>>(),
        ["timezone", "locale", "umask"]
    );
}

#[test]
#[cfg_attr(
    not(all(target_os = "linux", target_env = "gnu")),
    ignore = "needs the preload library"
)]
fn causes_through_system_calls() {
    let report = check_findings("system-calls");
    // `pack` sets its own umask, but the modes of the sources were set by the checkout.
    assert_eq!(
        finding(&report, "source-mode")["neutralised_by_pack"],
        false
    );
    assert!(
        finding(&report, "uptime")["evidence"]
            .to_string()
            .contains("/proc/uptime")
    );
}

#[test]
#[cfg_attr(
    not(all(target_os = "linux", target_env = "gnu")),
    ignore = "needs the preload library"
)]
fn each_macro_of_one_caller_answers_for_itself() {
    let report = check_findings("macros");
    assert_eq!(
        finding(&report, "rules-macro")["source"],
        json!({"file": "rules-macro/lib.rs", "line": 4})
    );
}

#[test]
#[cfg_attr(
    not(all(target_os = "linux", target_env = "gnu")),
    ignore = "needs the preload library"
)]
fn first_causes_are_told_from_dependants_and_harmless_differences() {
    let report = check_findings("tangled");
    assert_eq!(
        finding(&report, "stamper")["chain"],
        json!(["tangled", "uses-stamper", "stamper"])
    );
    assert!(
        finding(&report, "c-stamp")["excerpt"]["place"]
            .as_str()
            .unwrap()
            .starts_with("stamp.o")
    );
    let harmless = report["harmless"].as_array().unwrap();
    assert!(
        !harmless.is_empty() && harmless.iter().all(|it| it["crate"] == "harmless"),
        "{harmless:?}"
    );
}

#[test]
#[cfg_attr(
    not(all(target_os = "linux", target_env = "gnu")),
    ignore = "needs the preload library"
)]
fn the_preload_library_is_used_without_rustup_in_between() {
    let sandbox = with_fixture("dir-order");
    let sysroot = sandbox.run(".", "rustc --print sysroot").stdout;
    let rustc = format!("{}/bin/rustc", sysroot.trim_end());
    Outcome::of(command(&sandbox, "").env("RUSTC", rustc))
        .exits(1)
        .says("finding[file-order]: dir-order");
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
            "[dependencies]\nremote = {{ git = 'file://{}' }}",
            sandbox.path("remote").display()
        ),
        "remote",
    );
    sandbox.run("project", "cargo fetch");
    sandbox.commit("project");
    std::fs::remove_dir_all(sandbox.path("remote")).unwrap();
    let listing = || sandbox.run(".", "ls -lR .cargo-home project").stdout;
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

fn set(findings: &[&str]) -> BTreeSet<String> {
    findings.iter().copied().map(str::to_owned).collect()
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
    let year = sandbox.run(".", "date -u +%Y").stdout;
    let value = format!(
        "(\"{}-01-01 10:00:00\", std::hash::BuildHasher::hash_one(&std::hash::RandomState::new(), 1))",
        year.trim()
    );
    stamped(&sandbox, "project", "salted", "", &value);
    let report = audit(sandbox.lock("project"), "--json --no-preload")
        .exits(1)
        .json();
    assert_eq!(findings(&report), set(&["salted unknown -"]));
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
fn an_interrupt_ends_the_build_and_leaves_nothing() {
    let sandbox = Sandbox::new();
    let script = sandbox.path("wait.sh");
    sandbox.write(
        "wait.sh",
        format!(
            "#!/bin/sh\necho $$ > {0}.new\nmv {0}.new {0}\nexec sleep 600\n",
            sandbox.path("pid").display()
        ),
    );
    std::fs::set_permissions(&script, PermissionsExt::from_mode(0o755)).unwrap();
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

//! Projects with planted faults, against the tables of what must be found.

use super::*;

fn rows(table: &str) -> impl Iterator<Item = Vec<&str>> {
    table.lines().skip(1).map(|row| row.split('\t').collect())
}

fn check_expected(half: usize) {
    for row in rows(include_str!("../../projects/expected.tsv"))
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
    let expected = rows(include_str!("../../projects/findings.tsv"))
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

//! The tests of `cargo test`, under Wine. One that fails for want of what Wine lacks is skipped.

use std::collections::BTreeMap;

use anyhow::Result;

use super::prefix::Wine;
use crate::cross::Built;
use crate::support;

/// What a failed test prints if it could not be tried, and what it needs.
const EXCUSES: [(&str, &str); 2] = [
    (
        "program not found",
        "a program that Wine lacks, such as cargo or git",
    ),
    ("need Developer Mode", "symlinks, which Wine does not make"),
];

pub fn run(wine: &Wine, built: &Built, filter: Option<&str>) -> Result<bool> {
    let (mut passed, mut failed) = (0, 0);
    let mut skipped = BTreeMap::<&str, usize>::new();
    // The conformance crate has a part of its own, and the chores are not shipped.
    let shipped = ["cargo-dx", "formats"].map(|folder| support::root().join(folder));
    let tests = built.executables.iter().filter(|it| it.is_test);
    for program in tests.filter(|it| shipped.iter().any(|top| it.package.starts_with(top))) {
        eprintln!("testing {}", program.name);
        let output = (wine.command(&program.path).args(filter))
            .current_dir(&program.package)
            .env("CARGO_MANIFEST_DIR", &program.package)
            .env("INSTA_WORKSPACE_ROOT", support::root())
            .env("INSTA_UPDATE", "no")
            .env("RUST_BACKTRACE", "0")
            .output()?;
        let text = String::from_utf8_lossy(&output.stdout);
        let Some(report) = Report::parse(&text) else {
            let errors = String::from_utf8_lossy(&output.stderr);
            println!("FAILED {}: {}\n{text}{errors}", program.name, output.status);
            failed += 1;
            continue;
        };
        passed += report.passed;
        *skipped
            .entry("another system, or to be asked for")
            .or_default() += report.ignored;
        for (name, said) in report.failures {
            if let Some((_, need)) = EXCUSES.iter().find(|(words, _)| said.contains(words)) {
                println!("skipped {name}");
                *skipped.entry(need).or_default() += 1;
            } else {
                println!("FAILED {} {name}\n{said}", program.name);
                failed += 1;
            }
        }
    }
    let count: usize = skipped.values().sum();
    println!("tests: {passed} passed, {failed} failed, {count} skipped");
    for (need, count) in skipped {
        println!("  {count} need {need}");
    }
    Ok(failed == 0 && passed > 0)
}

/// What a test program printed.
#[derive(Debug, PartialEq)]
struct Report<'a> {
    passed: usize,
    ignored: usize,
    /// Each with its output.
    failures: Vec<(&'a str, &'a str)>,
}

impl<'a> Report<'a> {
    /// `None` if the program did not finish, or if a failure cannot be found in its output.
    fn parse(text: &'a str) -> Option<Self> {
        let (details, totals) = text.rsplit_once("\ntest result: ")?;
        let count = |what: &str| {
            let before = totals.split_once(what)?.0;
            before.split_whitespace().next_back()?.parse::<usize>().ok()
        };
        let sections = details.split("\n---- ").skip(1);
        let failures = Vec::from_iter(sections.filter_map(|it| it.split_once(" stdout ----\n")));
        (failures.len() == count("failed;")?).then_some(Self {
            passed: count("passed;")?,
            ignored: count("ignored;")?,
            failures,
        })
    }
}

#[test]
fn no_failure_is_lost_in_reading_a_report() {
    let totals = "\ntest result: FAILED. 3 passed; 1 failed; 2 ignored; 0 measured";
    let text = format!("failures:\n\n---- a::b stdout ----\nwrong\n{totals}");
    let expected = Report {
        passed: 3,
        ignored: 2,
        failures: vec![("a::b", "wrong\n")],
    };
    assert_eq!(Report::parse(&text), Some(expected));
    assert_eq!(Report::parse(totals), None);
    assert_eq!(Report::parse("running 6 tests\n"), None);
}

//! What `cargo dx deps` costs with the repositories on this machine: from an empty cache, and again.

use std::path::Path;

use anyhow::{Result, ensure};
use serde_json::Value;
use xshell::Shell;

use super::measure::{Cost, Job};
use super::projects;
use super::section::{Section, seconds};

/// `forge` holds `OWNER/NAME` for each repository of github.com that it has.
pub fn run(sh: &Shell, exe: &Path, projects: &[String], forge: &Path) -> Result<Section> {
    let rows = projects::rows(sh, projects, |root| row(exe, root, forge))?;
    let head = [
        "",
        "Crates",
        "Compared",
        "From an empty cache, s",
        "Again, s",
    ];
    let mut section = Section::default();
    section.table(&head, rows);
    Ok(section)
}

fn row(exe: &Path, root: &Path, forge: &Path) -> Result<Vec<String>> {
    let cache = tempfile::tempdir()?;
    let mut job = Job::of(exe, ["deps", "--whole-lock", "--json"]);
    let redirection = format!("url.{}/.insteadOf", forge.display());
    (job.command.current_dir(root))
        .env("DX_CACHE_DIR", cache.path())
        // No other host is tried.
        .env("GIT_ALLOW_PROTOCOL", "file")
        .env("GIT_CONFIG_COUNT", "1")
        .env("GIT_CONFIG_KEY_0", redirection)
        .env("GIT_CONFIG_VALUE_0", "https://github.com/");
    let ((first, counts), (again, later_counts)) = (measure(&mut job)?, measure(&mut job)?);
    ensure!(counts == later_counts, "the cache changed a verdict");

    let count = |verdict: &str| counts[verdict].as_u64().unwrap_or(0);
    let verdicts = ["same", "harmless", "accepted", "differs"];
    let compared: u64 = verdicts.into_iter().map(count).sum();
    ensure!(
        compared > 0,
        "{} has none of the repositories",
        forge.display()
    );
    Ok(vec![
        (compared + count("unchecked")).to_string(),
        compared.to_string(),
        seconds(first),
        seconds(again),
    ])
}

/// The cost of one run, and how many crates got each verdict.
fn measure(job: &mut Job) -> Result<(Cost, Value)> {
    let run = job.try_run()?;
    let report: Value = serde_json::from_str(&run.printed)?;
    ensure!(report["counts"].is_object(), "deps: {}", report["message"]);
    Ok((run.cost, report["counts"].clone()))
}

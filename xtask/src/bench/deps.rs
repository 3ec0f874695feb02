//! What `cargo dx deps` costs with the repositories on this machine: from an empty cache, and again.

use std::fs;
use std::path::{Path, PathBuf};
use std::process::{Command, Stdio};
use std::time::Instant;

use anyhow::{Context, Result, ensure};
use serde_json::Value;
use xshell::Shell;

use super::section::{Bound, Section, time};
use crate::support;

/// The size of project for which the second run has a target.
const USUAL_CRATES: f64 = 200.0;

struct Run {
    wall: f64,
    /// Of the command and all that it started. The wall time stands in where the system does not tell.
    processor: f64,
    counts: Value,
}

/// `forge` holds `OWNER/NAME` for each repository of github.com that it has.
pub fn run(sh: &Shell, exe: &Path, projects: &[PathBuf], forge: &Path) -> Result<Section> {
    let mut section = Section::new("deps".to_owned(), "`deps --whole-lock`");
    let forge = std::path::absolute(forge)?;
    let mut rows = Vec::new();
    for project in projects {
        let project = project
            .canonicalize()
            .with_context(|| format!("cannot find {}", project.display()))?;
        let name = project.file_name().unwrap_or_default().to_string_lossy();
        eprintln!("measuring deps on {name}");
        let _there = sh.push_dir(&project);
        support::cargo(sh)
            .args(["fetch", "--locked"])
            .quiet()
            .run()?;

        let cache = tempfile::tempdir()?;
        let mut command = Command::new(exe);
        command
            .args(["deps", "--whole-lock", "--json"])
            .current_dir(&project)
            .env("DX_CACHE_DIR", cache.path())
            // No other host is tried.
            .env("GIT_ALLOW_PROTOCOL", "file")
            .env("GIT_CONFIG_COUNT", "1")
            .env(
                "GIT_CONFIG_KEY_0",
                format!("url.{}/.insteadOf", forge.display()),
            )
            .env("GIT_CONFIG_VALUE_0", "https://github.com/");
        let (first, again) = (measure(&mut command)?, measure(&mut command)?);
        ensure!(first.counts == again.counts, "the cache changed a verdict");

        let count = |verdict: &str| first.counts[verdict].as_u64().unwrap_or(0);
        let compared: u64 = ["same", "harmless", "accepted", "differs"]
            .map(count)
            .iter()
            .sum();
        let all = compared + count("unchecked");
        ensure!(
            compared > 0,
            "{} has none of the repositories",
            forge.display()
        );
        rows.push(vec![
            name.to_string(),
            all.to_string(),
            compared.to_string(),
            time(first.processor),
            time(first.wall),
            time(again.processor),
            time(again.wall),
        ]);
        section.target(
            format!("{name}: processor seconds for each compared crate, on two cores"),
            Some(first.processor / 2.0 / compared as f64),
            Bound::AtMost(0.25),
        );
        section.target(
            format!("{name}: processor seconds of the second run, for at most 200 crates"),
            Some(again.processor * (USUAL_CRATES / all as f64).min(1.0)),
            Bound::AtMost(2.0),
        );
    }
    let head = [
        "Project",
        "Crates",
        "Compared",
        "First run, processor",
        "Wall",
        "Second run, processor",
        "Wall",
    ];
    section.table(&head, rows);
    Ok(section)
}

fn measure(command: &mut Command) -> Result<Run> {
    let (start, before) = (Instant::now(), processor_time_of_children());
    let output = command.stderr(Stdio::null()).output()?;
    let wall = start.elapsed().as_secs_f64();
    let report: Value = serde_json::from_slice(&output.stdout)?;
    ensure!(report["counts"].is_object(), "deps: {}", report["message"]);
    let spent = processor_time_of_children().zip(before);
    Ok(Run {
        wall,
        processor: spent.map_or(wall, |(after, before)| after - before),
        counts: report["counts"].clone(),
    })
}

/// Linux gives it in the 16th and 17th fields, in hundredths of a second.
fn processor_time_of_children() -> Option<f64> {
    let stat = fs::read_to_string("/proc/self/stat").ok()?;
    let after_name = stat.rsplit_once(')')?.1.split_whitespace();
    let ticks = after_name.skip(13).take(2).map(|it| it.parse::<f64>().ok());
    Some(ticks.sum::<Option<f64>>()? / 100.0)
}

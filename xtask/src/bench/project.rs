//! What pack and audit cost beside one clean release build.

use std::path::{Path, PathBuf};
use std::process::Command;

use anyhow::{Context, Result, bail};
use xshell::Shell;

use super::measure::Job;
use super::section::{Bound, Section, time};
use crate::support;

pub fn run(sh: &Shell, exe: &Path, projects: &[PathBuf]) -> Result<Section> {
    let mut section = Section::new("project".to_owned(), "Beside `cargo build --release`");
    let mut rows = Vec::new();
    for project in projects {
        let project = project
            .canonicalize()
            .with_context(|| format!("cannot find {}", project.display()))?;
        let name = project.file_name().unwrap_or_default().to_string_lossy();
        eprintln!("measuring pack and audit on {name}");
        let _there = sh.push_dir(&project);
        support::cargo(sh)
            .args(["fetch", "--locked"])
            .quiet()
            .run()?;

        // On disk, as builds are, and empty before each run.
        let work = tempfile::tempdir()?;
        let target = work.path().join("target");
        let clean = |mut command: Command| {
            command
                .current_dir(&project)
                .env("CARGO_TARGET_DIR", &target)
                .env("CARGO_NET_OFFLINE", "true");
            Job {
                directory: Some(target.clone()),
                ..Job::new(command)
            }
        };
        let mut build = clean(
            support::cargo(sh)
                .args(["build", "--release", "--locked"])
                .into(),
        );
        let mut pack = clean(Command::new(exe));
        pack.command.args(["pack", "--allow-dirty"]);
        let mut audit = clean(Command::new(exe));
        audit.command.arg("audit");

        let hermetic = || {
            let mut job = clean(Command::new(exe));
            job.command.args(["pack", "--allow-dirty", "--hermetic"]);
            job
        };
        // The first run fills the cache: Zig, and what Zig compiles for itself.
        hermetic().run(false)?;

        // A build on each side of pack evens out a machine that speeds up or slows down.
        let before = build.run(false)?.seconds;
        let packed = pack.run(false)?.seconds;
        let built = before.midpoint(build.run(false)?.seconds);
        let sealed = hermetic().run(false)?.seconds;
        let audited = audit.try_run(false)?;
        let (verdict, most) = match audited.status.code() {
            Some(0) => ("reproducible", 2.3),
            Some(1) => ("not reproducible", 4.0),
            _ => bail!("the audit of {name} failed: {}", audited.errors.trim()),
        };
        rows.push(vec![
            name.to_string(),
            time(built),
            time(packed),
            time(sealed),
            time(audited.seconds),
            verdict.to_owned(),
        ]);
        section.target(
            format!("{name}: pack time ÷ build time"),
            Some(packed / built),
            Bound::AtMost(1.05),
        );
        section.target(
            format!("{name}: hermetic pack time ÷ pack time"),
            Some(sealed / packed),
            Bound::AtMost(1.15),
        );
        section.target(
            format!("{name}: audit time ÷ build time"),
            Some(audited.seconds / built),
            Bound::AtMost(most),
        );
    }
    section.table(
        &[
            "Project",
            "Build",
            "Pack",
            "Hermetic pack",
            "Audit",
            "The audit's verdict",
        ],
        rows,
    );
    Ok(section)
}

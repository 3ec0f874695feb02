//! What pack and audit cost beside one clean release build.

use std::path::Path;

use anyhow::{Result, bail};
use xshell::Shell;

use super::measure::{Cost, Job};
use super::projects;
use super::section::{Section, number, seconds};
use crate::support;

#[rustfmt::skip]
const HEAD: [&str; 6] = [
    "", "`cargo build --release`, s", "`pack` ÷ build", "`pack --hermetic` ÷ `pack`",
    "`audit` ÷ build", "The audit's verdict",
];

pub fn run(sh: &Shell, exe: &Path, projects: &[String]) -> Result<Section> {
    let rows = projects::rows(sh, projects, |root| row(sh, exe, root))?;
    let mut section = Section::default();
    section.table(&HEAD, rows);
    Ok(section)
}

fn row(sh: &Shell, exe: &Path, root: &Path) -> Result<Vec<String>> {
    // On disk, as builds are, and empty before each run.
    let work = tempfile::tempdir()?;
    let target = work.path().join("target");
    let clean = |mut job: Job| {
        (job.command.current_dir(root))
            .env("CARGO_TARGET_DIR", &target)
            .env("CARGO_NET_OFFLINE", "true");
        job.filling(&target)
    };
    let build = support::cargo(sh).args(["build", "--release", "--locked"]);
    let mut jobs = [
        Job::new(build.into()),
        Job::of(exe, ["pack", "--allow-dirty"]),
        Job::of(exe, ["pack", "--allow-dirty", "--hermetic"]),
    ]
    .map(clean);
    // This fills the cache: Zig, and what Zig compiles for itself.
    jobs[2].run()?;
    // Going there and back evens out a machine that speeds up or slows down.
    let mut means = [Cost::default(); 3];
    for at in [0, 1, 2, 2, 1, 0] {
        let cost = jobs[at].run()?;
        means[at].wall += cost.wall / 2.0;
        means[at].processor += cost.processor / 2.0;
    }
    let [built, packed, hermetic] = means;

    let audit = clean(Job::of(exe, ["audit"])).try_run()?;
    let verdict = match audit.status.code() {
        Some(0) => "reproducible",
        Some(1) => "not reproducible",
        _ => bail!("the audit failed: {}", audit.errors.trim()),
    };
    let ratio = |a: Cost, b: Cost| {
        let (wall, processor) = (a.wall / b.wall, a.processor / b.processor);
        format!("{} ({})", number(wall), number(processor))
    };
    Ok(vec![
        seconds(built),
        ratio(packed, built),
        ratio(hermetic, packed),
        ratio(audit.cost, built),
        verdict.to_owned(),
    ])
}

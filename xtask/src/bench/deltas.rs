//! Deltas between consecutive releases of real Rust programs, beside bsdiff.

use std::fs;
use std::path::{Path, PathBuf};

use anyhow::{Result, ensure};
use xshell::Shell;

use super::archivers::Archiver;
use super::measure::{self, Job, Series};
use super::section::{Section, kilobytes, milliseconds, number, ratio, seconds};
use super::wheels::{FILE_NAME, Program};
use crate::support;

/// The files of one update: the two releases, the patch between them, and what applying it gave.
pub struct Update {
    old: PathBuf,
    new: PathBuf,
    patch: PathBuf,
    patched: PathBuf,
}

impl Update {
    fn new(old: PathBuf, new: PathBuf, work: &Path, tool: &str) -> Self {
        Self {
            old,
            new,
            patch: work.join(format!("{tool}.patch")),
            patched: work.join(format!("{tool}.patched")),
        }
    }

    /// Between the DXP packages of two trees, at the default level.
    pub fn of_packages(exe: &Path, old: &Path, new: &Path, work: &Path) -> Result<Self> {
        let update = Self::new(work.join("old.dxp"), work.join("new.dxp"), work, "dx");
        let archiver = Archiver::ours(exe, "dxp", "default");
        archiver.pack(old, &update.old).run()?;
        archiver.pack(new, &update.new).run()?;
        Ok(update)
    }

    pub fn delta(&self, exe: &Path) -> Job {
        ours(exe, "delta", [&self.old, &self.new], &self.patch)
    }

    pub fn patch(&self, exe: &Path) -> Job {
        ours(exe, "patch", [&self.old, &self.patch], &self.patched)
    }

    /// The size of the patch, once it has given the new release.
    pub fn checked_size(&self) -> Result<u64> {
        ensure!(
            fs::read(&self.patched)? == fs::read(&self.new)?,
            "{} does not give the new release",
            self.patch.display()
        );
        Ok(fs::metadata(&self.patch)?.len())
    }
}

fn ours(exe: &Path, command: &str, inputs: [&Path; 2], output: &Path) -> Job {
    let mut job = Job::of(exe, ["--quiet", command]).writing(output);
    job.command.args(inputs).arg("-o").arg(output);
    job
}

#[rustfmt::skip]
const HEAD: [&str; 9] = [
    "", "Releases", "Delta, kB", "÷ the package", "÷ bsdiff", "Make, s", "bsdiff", "Apply, ms", "bspatch",
];

pub fn run(sh: &Shell, exe: &Path, programs: &[Program], work: &Path) -> Result<Section> {
    let [bsdiff, bspatch] =
        ["bsdiff", "bspatch"].map(|it| support::tool(it, "apt-get install bsdiff"));
    let (bsdiff, bspatch) = (bsdiff?, bspatch?);
    let (mut rows, mut ratios) = (Vec::new(), Vec::new());
    for program in programs {
        eprintln!("making deltas of {}", program.label());
        let (old, new) = (program.older(sh)?.root, program.newer(sh)?.root);
        let folder = tempfile::tempdir_in(work)?;
        let work = folder.path();
        let own = Update::of_packages(exe, &old, &new, work)?;
        let peer = Update::new(old.join(FILE_NAME), new.join(FILE_NAME), work, "bsdiff");
        let jobs = [
            own.delta(exe),
            Job::of(&bsdiff, [&peer.old, &peer.new, &peer.patch]).writing(&peer.patch),
            own.patch(exe),
            Job::of(&bspatch, [&peer.old, &peer.patched, &peer.patch]).writing(&peer.patched),
        ];
        let mut series = Result::<Vec<_>>::from_iter(jobs.map(Series::start))?;
        Series::complete(&mut series)?;

        let (size, peers_size) = (own.checked_size()?, peer.checked_size()?);
        ratios.push(size as f64 / peers_size as f64);
        let mut row = vec![
            program.label(),
            program.versions.join(" to "),
            kilobytes(size),
            ratio(size, fs::metadata(&own.new)?.len()),
            ratio(size, peers_size),
        ];
        let units = [seconds, seconds, milliseconds, milliseconds];
        row.extend(series.iter().zip(units).map(|(it, unit)| unit(it.median())));
        rows.push(row);
    }
    let mut last = vec![String::new(); HEAD.len()];
    last[0] = "The median".to_owned();
    last[4] = measure::median(ratios).map(number).unwrap_or_default();
    rows.push(last);

    let mut section = Section::default();
    section.table(&HEAD, rows);
    Ok(section)
}

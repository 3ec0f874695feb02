//! Peak heap and time at ten times an input.

use std::fs;
use std::path::Path;

use anyhow::{Result, ensure};
use xshell::Shell;

use super::archivers::{self, Archiver};
use super::deltas::Update;
use super::inputs::{Census, Input, InputName};
use super::measure::{Cost, Job};
use super::section::{Section, megabytes, number, whole};
use super::wheels::Program;

const FACTOR: usize = 10;

const FORMATS: [(&str, &str); 9] = [
    ("dxp", "fast"),
    ("dxp", "default"),
    ("dxp", "max"),
    ("tar.zst", "default"),
    ("tar.gz", "default"),
    ("zip", "default"),
    ("arcx", "default"),
    ("dompkg", "default"),
    ("cpar", "default"),
];

fn cost(job: Job) -> Result<Cost> {
    job.watching_heap().run()
}

/// What it costs to write and to read with each of `archivers`, and then with a delta.
fn costs(
    exe: &Path,
    archivers: &[Archiver],
    [old, new]: &[Input; 2],
    copies: usize,
    work: &Path,
) -> Result<(Census, Vec<[Cost; 2]>)> {
    eprintln!("measuring {copies} times {}", new.label);
    let folder = tempfile::tempdir_in(work)?;
    let (work, mut costs) = (folder.path(), Vec::new());
    let old = old.copies(copies, "old", work)?;
    let new = new.copies(copies, "new", work)?;
    for archiver in archivers {
        let (archive, tree) = (archiver.archive(work), work.join("tree"));
        let pack = cost(archiver.pack(&new.root, &archive))?;
        costs.push([pack, cost(archiver.extract(&archive, &tree))?]);
        ensure!(
            Census::of(&tree)? == new.census,
            "{} extracts another tree than it packed",
            archiver.name
        );
        fs::remove_file(archive)?;
    }
    let update = Update::of_packages(exe, &old.root, &new.root, work)?;
    costs.push([cost(update.delta(exe))?, cost(update.patch(exe))?]);
    update.checked_size()?;
    Ok((new.census, costs))
}

pub fn run(sh: &Shell, exe: &Path, work: &Path) -> Result<Section> {
    let (mut section, mut archivers) = (Section::default(), Vec::new());
    let mut lacking = Vec::new();
    for (format, level) in FORMATS {
        match archivers::has_format(exe, format)? {
            true => archivers.push(Archiver::ours(exe, format, level)),
            false => lacking.push(format),
        }
    }
    let names = archivers.iter().map(|it| it.name.as_str());
    let mut rows = Vec::from_iter(names.chain(["delta, patch"]).map(|it| vec![it.to_owned()]));
    let mut head = vec![String::new()];

    let (program, tree) = (Program::LARGE, InputName::Npm.input(sh)?);
    let releases = [
        [program.older(sh)?, program.newer(sh)?],
        [tree.clone(), tree],
    ];
    for releases in &releases {
        let (_, once) = costs(exe, &archivers, releases, 1, work)?;
        let (census, tenfold) = costs(exe, &archivers, releases, FACTOR, work)?;
        for ((row, once), tenfold) in rows.iter_mut().zip(once).zip(tenfold) {
            let heap = |cost: Cost| cost.heap.map(megabytes).map(number).unwrap_or_default();
            let growth = [0, 1].map(|at| number(tenfold[at].processor / once[at].processor));
            row.extend(tenfold.map(heap).into_iter().chain([growth.join(", ")]));
        }
        let (files, size) = (whole(census.files), number(megabytes(census.bytes)));
        let label = &releases[1].label;
        head.push(format!(
            "{label} ({files} files, {size} MB): heap to write, MB"
        ));
        head.extend(["To read, MB", "Growth of each"].map(str::to_owned));
    }
    section.table(&head, rows);
    for format in lacking {
        section.skipped(&format!("this cargo-dx lacks {format}"));
    }
    Ok(section)
}

//! DXP's levels on real Rust programs, each beside the peers of its kind.

use std::path::Path;

use anyhow::{Context, Result};
use xshell::Shell;

use super::archivers::{Archiver, Peer};
use super::contest::{self, Outcome};
use super::measure::Cost;
use super::plot::{self, Point};
use super::section::{Section, kilobytes, megabytes, milliseconds, number, ratio, seconds};
use super::wheels::Program;

const PLOT: &str = "images/programs.svg";

/// In the order in which they run.
const LABELS: [&str; 7] = [
    "dxp fast", "dxp", "zstd -3", "squashfs", "dxp max", "xz -6", "zstd -19",
];

#[rustfmt::skip]
const QUICK_HEAD: [&str; 12] = [
    "", "`default`, kB", "÷ zstd -3", "÷ squashfs", "Pack, ms", "zstd -3", "squashfs",
    "Extract, ms", "zstd -3", "squashfs", "`fast` ÷ zstd -3", "Pack and extract, ms",
];
#[rustfmt::skip]
const SMALL_HEAD: [&str; 11] = [
    "", "Input, kB", "`max`, kB", "÷ xz", "÷ zstd -19", "Pack, s", "xz", "zstd -19",
    "Extract, ms", "xz", "zstd -19",
];

pub fn run(sh: &Shell, exe: &Path, programs: &[Program], work: &Path) -> Result<Section> {
    let (mut quick, mut small, mut all, mut total) = (Vec::new(), Vec::new(), Vec::new(), 0);
    for program in programs {
        let input = program.newer(sh)?;
        let ours = |level| Archiver::ours(exe, "dxp", level);
        let archivers = [
            ours("fast"),
            ours("default"),
            Archiver::peer(Peer::ZSTD_3)?,
            Archiver::peer(Peer::Squashfs)?,
            ours("max"),
            Archiver::peer(program.xz())?,
            Archiver::peer(Peer::ZSTD_19)?,
        ];
        let outcomes = contest::run(&archivers, &input, work)?;
        let [fast, default, zstd_3, squashfs, max, xz, zstd_19] = &outcomes[..] else {
            unreachable!("each archiver has an outcome");
        };

        let mut row = vec![input.label.clone()];
        row.extend(compared([default, zstd_3, squashfs], milliseconds)?);
        row.push(ratio(fast.size, zstd_3.size));
        let times = [fast.pack, fast.extract.context("`fast` did not extract")?];
        row.push(times.map(|cost| number(cost.wall * 1e3)).join(", "));
        quick.push(row);

        let mut row = vec![input.label, kilobytes(input.census.bytes)];
        row.extend(compared([max, xz, zstd_19], seconds)?);
        small.push(row);
        total += input.census.bytes;
        all.push(outcomes);
    }

    let mut section = Section::default();
    section.table(&SMALL_HEAD, small);
    section.table(&QUICK_HEAD, quick);
    section.paragraph(format!("![Size against packing speed]({PLOT})"));
    section.plot = Some((PLOT, plot_of(&all, total)));
    Ok(section)
}

/// Our size and its ratio to each peer's, then the times of all three to pack, and to extract.
fn compared(outcomes: [&Outcome; 3], pack_time: fn(Cost) -> String) -> Result<Vec<String>> {
    let [ours, peers @ ..] = outcomes;
    let mut cells = vec![kilobytes(ours.size)];
    cells.extend(peers.map(|peer| ratio(ours.size, peer.size)));
    cells.extend(outcomes.map(|it| pack_time(it.pack)));
    for outcome in outcomes {
        let failed = || format!("{} did not extract", outcome.archiver.name);
        cells.push(milliseconds(outcome.extract.with_context(failed)?));
    }
    Ok(cells)
}

/// Each tool's sums over the programs, which have `bytes` in all.
fn plot_of(all: &[Vec<Outcome>], bytes: u64) -> String {
    let point = |(at, label): (usize, _)| {
        let outcomes = || all.iter().map(|outcomes| &outcomes[at]);
        Point {
            label,
            is_peer: outcomes().any(|it| it.archiver.is_peer),
            speed: megabytes(bytes) / outcomes().map(|it| it.pack.wall).sum::<f64>(),
            size: 100.0 * outcomes().map(|it| it.size).sum::<u64>() as f64 / bytes as f64,
        }
    };
    let title = format!(
        "{} Rust programs, {} MB",
        all.len(),
        number(megabytes(bytes))
    );
    let points: Vec<_> = LABELS.into_iter().enumerate().map(point).collect();
    plot::size_against_speed(&title, &points)
}

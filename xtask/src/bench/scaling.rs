//! Time and peak heap at ten times an input.

use std::fs;
use std::path::Path;

use anyhow::{Result, ensure};

use super::archivers::Archiver;
use super::inputs::{Census, Input};
use super::measure::Job;
use super::section::{Bound, Section, megabytes, number, time, whole};

const FACTOR: usize = 10;
/// Ten times, with room for the noise of so few runs and for caches that the larger input outgrows.
const LINEAR: f64 = 13.0;
const MAX_HEAP_MB: f64 = 256.0;

/// The quickest of this many runs counts. Fewer for the larger input would make it look slower.
const RUNS: usize = 3;

#[derive(Clone, Copy)]
struct Cost {
    seconds: f64,
    heap: Option<u64>,
}

fn cost(mut job: Job) -> Result<Cost> {
    let mut cost = Cost {
        seconds: f64::MAX,
        heap: None,
    };
    for _ in 0..RUNS {
        let run = job.run(true)?;
        cost.seconds = cost.seconds.min(run.seconds);
        cost.heap = cost.heap.max(run.peak_heap);
    }
    Ok(cost)
}

/// The costs of pack, extract and verify.
fn costs(archiver: &Archiver, input: &Input, work: &Path) -> Result<Vec<Cost>> {
    let (archive, tree) = (archiver.archive(work), work.join("tree"));
    let jobs = [
        archiver.pack(&input.root, &archive),
        archiver.extract(&archive, &tree),
    ];
    let costs = jobs
        .into_iter()
        .chain(archiver.verify(&archive))
        .map(cost)
        .collect::<Result<_>>()?;
    ensure!(
        Census::of(&tree)? == input.census,
        "{} extracts another tree than it packed",
        archiver.name
    );
    fs::remove_dir_all(tree)?;
    fs::remove_file(archive)?;
    Ok(costs)
}

pub fn run(input: &Input, ours: &[Archiver], work: &Path) -> Result<Section> {
    let label = input.name.label();
    eprintln!("measuring ten times {label}");
    let work = tempfile::tempdir_in(work)?;
    let once = input.copies(1, work.path().join("once"))?;
    let tenfold = input.copies(FACTOR, work.path().join("tenfold"))?;

    let (mut rows, mut most_growth, mut most_heap) = (Vec::new(), 0.0_f64, None);
    for archiver in ours {
        let (small, large) = (
            costs(archiver, &once, work.path())?,
            costs(archiver, &tenfold, work.path())?,
        );
        let mut row = vec![archiver.name.clone()];
        for (small, large) in small.iter().zip(&large) {
            let growth = large.seconds / small.seconds;
            row.push(format!("{} (×{})", time(large.seconds), number(growth)));
            row.push(large.heap.map(megabytes).map(number).unwrap_or_default());
            most_growth = most_growth.max(growth);
            most_heap = most_heap.max(large.heap);
        }
        rows.push(row);
    }

    let Census { files, bytes } = tenfold.census;
    let title = format!(
        "Ten times {label}: {} files, {} MB",
        whole(files),
        number(megabytes(bytes))
    );
    let mut section = Section::new(format!("scaling-{label}"), &title);
    section.table(
        &[
            "", "Pack", "Heap, MB", "Extract", "Heap, MB", "Verify", "Heap, MB",
        ],
        rows,
    );
    section.target(
        "The most that a time grows",
        Some(most_growth),
        Bound::AtMost(LINEAR),
    );
    section.target(
        "The largest heap, in MB",
        most_heap.map(megabytes),
        Bound::AtMost(MAX_HEAP_MB),
    );
    Ok(section)
}

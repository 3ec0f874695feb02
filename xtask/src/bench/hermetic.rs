//! How fast a hermetically built cargo-dx is beside a plainly built one, in processor time.

use std::path::Path;

use anyhow::{Result, ensure};
use xshell::Shell;

use super::archivers::Archiver;
use super::inputs::InputName;
use super::measure::{Job, Series};
use super::section::{Section, number};
use super::wheels::Program;

/// Between them, their codecs are in C and in Rust, and so are compiled by both compilers.
const FORMATS: [&str; 3] = ["dxp", "tar.gz", "tar.xz"];

/// The `pair` is the plain executable and the hermetic one.
pub fn run(sh: &Shell, pair: [&Path; 2], work: &Path) -> Result<Section> {
    let mut head = vec![String::new()];
    let mut rows = FORMATS.map(|format| vec![format.to_owned()]);
    for input in [Program::SMALL.newer(sh)?, InputName::Npm.input(sh)?] {
        eprintln!("running both executables on {}", input.label);
        for (format, row) in FORMATS.into_iter().zip(&mut rows) {
            let (mut series, mut archives) = (Vec::new(), Vec::new());
            for (exe, side) in pair.into_iter().zip(["plain", "hermetic"]) {
                let (archiver, folder) = (Archiver::ours(exe, format, "default"), work.join(side));
                let archive = archiver.archive(&sh.create_dir(&folder)?);
                series.push([
                    Series::start(archiver.pack(&input.root, &archive))?,
                    Series::start(archiver.extract(&archive, &folder.join("tree")))?,
                    Series::start(Job::of(exe, [Path::new("verify"), &archive]))?,
                ]);
                archives.push(sh.read_binary_file(archive)?);
            }
            ensure!(
                archives[0] == archives[1],
                "the two executables write different {format} files; build them from one commit"
            );
            Series::complete(series.iter_mut().flatten())?;
            let time = |side: usize, step: usize| series[side][step].median().processor;
            row.extend((0..3).map(|step| number(time(1, step) / time(0, step))));
        }
        head.push(format!("{}: pack", input.label));
        head.extend(["Extract", "Verify"].map(str::to_owned));
    }
    let mut section = Section::default();
    section.table(&head, rows);
    Ok(section)
}

//! Several archivers on one tree, in turns.

use std::fs;
use std::path::Path;

use anyhow::{Result, ensure};

use super::archivers::Archiver;
use super::inputs::{Census, Input};
use super::measure::{Cost, Series};

/// How one archiver did.
pub struct Outcome {
    pub archiver: Archiver,
    pub size: u64,
    pub pack: Cost,
    /// `None` for a peer that cannot read its own archive.
    pub extract: Option<Cost>,
}

/// Gives the outcomes in the order of `archivers`.
pub fn run(archivers: &[Archiver], input: &Input, work: &Path) -> Result<Vec<Outcome>> {
    eprintln!("packing and extracting {}", input.label);
    let work = tempfile::tempdir_in(work)?;
    let (mut started, tree) = (Vec::new(), work.path().join("tree"));
    for (number, archiver) in archivers.iter().enumerate() {
        let folder = work.path().join(number.to_string());
        fs::create_dir(&folder)?;
        let archive = archiver.archive(&folder);
        let pack = Series::start(archiver.pack(&input.root, &archive))?;
        let extract = match Series::start(archiver.extract(&archive, &tree)) {
            Err(error) if archiver.is_peer => {
                eprintln!("{error:#}");
                None
            }
            extract => Some(extract?),
        };
        ensure!(
            extract.is_none() || Census::of(&tree)? == input.census,
            "{} extracts another tree than it packed",
            archiver.name
        );
        started.push((fs::metadata(&archive)?.len(), pack, extract));
    }
    let all = (started.iter_mut()).flat_map(|(_, pack, extract)| [Some(pack), extract.as_mut()]);
    Series::complete(all.flatten())?;
    let outcome =
        |(archiver, (size, pack, extract)): (&Archiver, (_, Series, Option<_>))| Outcome {
            archiver: archiver.clone(),
            size,
            pack: pack.median(),
            extract: extract.as_ref().map(Series::median),
        };
    Ok(archivers.iter().zip(started).map(outcome).collect())
}

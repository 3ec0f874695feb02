//! Every format on trees of files, each beside the peers that use its codec.

use std::path::Path;

use anyhow::Result;

use super::archivers::{self, Archiver, Peer};
use super::contest::{self, Outcome};
use super::inputs::{Input, InputName};
use super::section::{Section, kilobytes, megabytes, number, whole};

enum Tool {
    /// A format and a level.
    Ours(&'static str, &'static str),
    Peer(Peer),
}

/// Our formats, and after them the peers that they are to be held against.
const QUICK: [Tool; 13] = [
    Tool::Ours("dxp", "fast"),
    Tool::Ours("dxp", "default"),
    Tool::Ours("tar.zst", "default"),
    Tool::Ours("dompkg", "default"),
    Tool::Ours("cpar", "default"),
    Tool::Peer(Peer::ZSTD_3),
    Tool::Peer(Peer::Squashfs),
    Tool::Ours("arcx", "default"),
    Tool::Peer(Peer::Arcx),
    Tool::Ours("tar.gz", "default"),
    Tool::Ours("zip", "default"),
    Tool::Peer(Peer::PIGZ),
    Tool::Peer(Peer::GZIP),
];

/// They would take minutes on BIN, to show again what the group `programs` does.
const SLOW: [Tool; 4] = [
    Tool::Ours("dxp", "max"),
    Tool::Ours("tar.xz", "default"),
    Tool::Peer(Peer::XZ),
    Tool::Peer(Peer::ZSTD_19),
];

/// Those of `tools` that can run. A line on each of the others goes to `skipped`.
fn available(exe: &Path, tools: &[Tool], skipped: &mut Vec<String>) -> Result<Vec<Archiver>> {
    let mut found = Vec::new();
    for tool in tools {
        match *tool {
            Tool::Ours(format, level) if archivers::has_format(exe, format)? => {
                found.push(Archiver::ours(exe, format, level));
            }
            Tool::Ours(format, _) => skipped.push(format!("this cargo-dx lacks {format}")),
            Tool::Peer(peer) => match Archiver::peer(peer) {
                Ok(archiver) => found.push(archiver),
                Err(error) => skipped.push(error.to_string()),
            },
        }
    }
    Ok(found)
}

pub fn run(exe: &Path, inputs: &[(InputName, Input)], work: &Path) -> Result<Section> {
    let mut skipped = Vec::new();
    let quick = available(exe, &QUICK, &mut skipped)?;
    let all = [quick.clone(), available(exe, &SLOW, &mut skipped)?].concat();
    let name = |archiver: &Archiver| match archiver.is_peer {
        true => vec![archiver.name.clone()],
        false => vec![format!("**{}**", archiver.name)],
    };
    let (mut head, mut rows) = (vec![String::new()], Vec::from_iter(all.iter().map(name)));
    for (name, input) in inputs {
        let archivers = if *name == InputName::Bin {
            &quick
        } else {
            &all
        };
        let outcomes = contest::run(archivers, input, work)?;
        for (at, row) in rows.iter_mut().enumerate() {
            row.extend(outcomes.get(at).map(cells).unwrap_or_default());
        }
        let (files, size) = (whole(input.census.files), megabytes(input.census.bytes));
        let title = format!("{} ({files} files, {} MB), kB", input.label, number(size));
        head.extend([title, "Pack, ms".to_owned(), "Extract, ms".to_owned()]);
    }
    let mut section = Section::default();
    section.table(&head, rows);
    skipped.iter().for_each(|why| section.skipped(why));
    Ok(section)
}

fn cells(outcome: &Outcome) -> [String; 3] {
    let extract = outcome.extract.map(|cost| number(cost.wall * 1e3));
    [
        kilobytes(outcome.size),
        number(outcome.pack.wall * 1e3),
        extract.unwrap_or_else(|| "fails".to_owned()),
    ]
}

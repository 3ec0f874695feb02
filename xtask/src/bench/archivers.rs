//! The command lines of our formats and of their peers.

use std::path::{Path, PathBuf};
use std::process::Command;

use anyhow::{Context, Result, ensure};

use super::measure::Job;
use crate::support;

pub const TAR_GZIP: &str = "tar, gzip";
pub const TAR_ZSTD: &str = "tar, zstd -3";
pub const ARCX: &str = "arcx (reference)";

/// A way to pack a tree. In its command lines, `DIR` and `FILE` stand for the tree and the archive.
#[derive(Clone, Debug)]
pub struct Archiver {
    pub name: String,
    pub is_peer: bool,
    extension: String,
    pack: Vec<String>,
    extract: Vec<String>,
    verify: Option<Vec<String>>,
}

struct Peer {
    name: &'static str,
    /// A program that it needs, and the command that installs that.
    needs: (&'static str, &'static str),
    pack: &'static [&'static str],
    extract: &'static [&'static str],
}

/// In directory order, tar's sizes vary with the file system and are larger. Only GNU tar can
/// sort, so elsewhere this is an option that changes nothing.
const IN_ORDER: &str = if cfg!(target_os = "linux") {
    "--sort=name"
} else {
    "--numeric-owner"
};

#[rustfmt::skip] // One line for each command.
const PEERS: [Peer; 4] = [
    Peer {
        name: TAR_GZIP,
        needs: ("gzip", "apt-get install gzip"),
        pack: &["tar", IN_ORDER, "-C", "DIR", "-czf", "FILE", "."],
        extract: &["tar", "-C", "DIR", "-xzf", "FILE"],
    },
    Peer {
        name: TAR_ZSTD,
        needs: ("zstd", "apt-get install zstd"),
        pack: &["tar", IN_ORDER, "-C", "DIR", "--use-compress-program", "zstd -3 -T0", "-cf", "FILE", "."],
        extract: &["tar", "-C", "DIR", "--use-compress-program", "zstd", "-xf", "FILE"],
    },
    Peer {
        name: "squashfs, zstd 3",
        needs: ("mksquashfs", "apt-get install squashfs-tools"),
        pack: &["mksquashfs", "DIR", "FILE", "-comp", "zstd", "-Xcompression-level", "3", "-quiet", "-no-progress"],
        extract: &["unsquashfs", "-quiet", "-no-progress", "-force", "-dest", "DIR", "FILE"],
    },
    Peer {
        name: ARCX,
        needs: ("arcx", "cargo install arcx --version 0.3.0"),
        pack: &["arcx", "pack", "DIR", "FILE"],
        extract: &["arcx", "extract", "FILE", "DIR"],
    },
];

fn words(words: &[&str]) -> Vec<String> {
    words.iter().map(|&word| word.to_owned()).collect()
}

impl Archiver {
    /// The peers that are installed, and a line on each of the others.
    pub fn peers() -> (Vec<Self>, Vec<String>) {
        let (mut installed, mut missing) = (Vec::new(), Vec::new());
        for peer in PEERS {
            match support::tool(peer.needs.0, peer.needs.1) {
                Ok(_) => installed.push(Self {
                    name: peer.name.to_owned(),
                    is_peer: true,
                    extension: "peer".to_owned(),
                    pack: words(peer.pack),
                    extract: words(peer.extract),
                    verify: None,
                }),
                Err(error) => missing.push(format!("Skipped {}: {error}.", peer.name)),
            }
        }
        (installed, missing)
    }

    /// The `selected` formats of `exe`, at the default level.
    pub fn ours(exe: &Path, selected: &[String]) -> Result<Vec<Self>> {
        let known = formats(exe)?;
        for format in selected {
            ensure!(
                known.contains(format),
                "there is no format `{format}`; the formats are {}",
                known.join(", ")
            );
        }
        let exe = exe.to_str().context("the path of cargo-dx is not UTF-8")?;
        let archiver = |format: String| {
            // Without the flag dompkg only stores, which no peer does.
            let command =
                |rest: &[&str]| words(&[&[exe, "--quiet", "--allow-zstd"], rest].concat());
            Self {
                is_peer: false,
                pack: command(&["pack", "--dir", "DIR", "-o", "FILE"]),
                extract: command(&["extract", "FILE", "DIR"]),
                verify: Some(command(&["verify", "FILE"])),
                extension: format.clone(),
                name: format,
            }
        };
        Ok(known
            .into_iter()
            .filter(|format| super::selects(selected, format))
            .map(archiver)
            .collect())
    }

    pub fn at_level(&self, level: &str) -> Self {
        let mut other = self.clone();
        other.name = format!("{} {level}", self.name);
        other.pack.extend(words(&["--level", level]));
        other
    }

    /// Where in `work` its archive goes.
    pub fn archive(&self, work: &Path) -> PathBuf {
        let stem = self.name.replace(|c: char| !c.is_alphanumeric(), "-");
        work.join(format!("{stem}.{}", self.extension))
    }

    pub fn pack(&self, tree: &Path, archive: &Path) -> Job {
        Job {
            output: Some(archive.to_owned()),
            ..job(&self.pack, tree, archive)
        }
    }

    pub fn extract(&self, archive: &Path, tree: &Path) -> Job {
        Job {
            directory: Some(tree.to_owned()),
            ..job(&self.extract, tree, archive)
        }
    }

    pub fn verify(&self, archive: &Path) -> Option<Job> {
        Some(job(self.verify.as_ref()?, archive, archive))
    }
}

fn job(line: &[String], tree: &Path, archive: &Path) -> Job {
    let mut command = Command::new(&line[0]);
    command.args(line[1..].iter().map(|word| match word.as_str() {
        "DIR" => tree,
        "FILE" => archive,
        word => Path::new(word),
    }));
    Job::new(command)
}

/// The program lists its formats when it is given one that does not exist.
fn formats(exe: &Path) -> Result<Vec<String>> {
    let output = Command::new(exe)
        .args(["pack", "--color=never", "--format=?"])
        .output();
    let output = output.with_context(|| format!("cannot start {}", exe.display()))?;
    let complaint = String::from_utf8_lossy(&output.stderr);
    let list = complaint
        .split_once("[possible values: ")
        .and_then(|(_, rest)| rest.split_once(']'));
    let (list, _) = list.with_context(|| format!("{} does not list its formats", exe.display()))?;
    Ok(list.split(", ").map(str::to_owned).collect())
}

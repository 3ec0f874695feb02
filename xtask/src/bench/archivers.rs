//! The command lines of our formats and of their peers.

use std::ffi::OsString;
use std::path::{Path, PathBuf};
use std::process::Command;

use anyhow::{Context, Result};

use super::measure::Job;
use crate::support;

/// A way to pack a tree. In its command lines, `DIR` and `FILE` stand for the tree and the archive.
#[derive(Clone, Debug)]
pub struct Archiver {
    pub name: String,
    pub is_peer: bool,
    extension: &'static str,
    pack: Vec<OsString>,
    extract: Vec<OsString>,
}

/// Another program that packs trees.
#[derive(Clone, Copy)]
pub enum Peer {
    /// tar through a compressor: its command, the Debian package that has it, and the options that
    /// only packing needs.
    Tar(&'static str, &'static str, &'static str),
    Squashfs,
    Arcx,
}

impl Peer {
    pub const GZIP: Self = Self::Tar("gzip", "gzip", "-6");
    pub const PIGZ: Self = Self::Tar("pigz", "pigz", "-6");
    pub const ZSTD_3: Self = Self::Tar("zstd -T0", "zstd", "-3");
    pub const ZSTD_19: Self = Self::Tar("zstd -T0", "zstd", "-19");
    pub const XZ: Self = Self::Tar("xz -T0", "xz-utils", "-6");
    /// One thread makes one block, which is xz's smallest. A plain `-6` would drop the filter.
    pub const XZ_X86: Self = Self::Tar("xz -T1", "xz-utils", "--x86 --lzma2=preset=6");
    pub const XZ_ARM64: Self = Self::Tar("xz -T1", "xz-utils", "--arm64 --lzma2=preset=6");
}

/// In directory order, tar's sizes vary with the file system and are larger. Only GNU tar can
/// sort, so elsewhere this is an option that changes nothing.
const IN_ORDER: &str = if cfg!(target_os = "linux") {
    "--sort=name"
} else {
    "--numeric-owner"
};

fn words(line: &str) -> Vec<OsString> {
    line.split(' ').map(OsString::from).collect()
}

impl Archiver {
    /// Fails, with the command that installs it, if the peer is missing.
    pub fn peer(peer: Peer) -> Result<Self> {
        let (name, pack, extract) = match peer {
            Peer::Tar(compressor, package, options) => {
                let program = compressor.split(' ').next().unwrap_or(compressor);
                support::tool(program, &format!("apt-get install {package}"))?;
                let tar = |through: &str, rest: &str| {
                    let start = words("tar -C DIR --use-compress-program");
                    [start, vec![through.into()], words(rest)].concat()
                };
                let packing = format!("{compressor} {options}");
                (
                    format!("tar, {program} {}", options.replace("--lzma2=preset=", "-")),
                    tar(&packing, &format!("{IN_ORDER} -cf FILE .")),
                    tar(compressor, "-xf FILE"),
                )
            }
            Peer::Squashfs => {
                support::tool("mksquashfs", "apt-get install squashfs-tools")?;
                (
                    "squashfs, zstd 3".to_owned(),
                    words(
                        "mksquashfs DIR FILE -comp zstd -Xcompression-level 3 -quiet -no-progress",
                    ),
                    words("unsquashfs -quiet -no-progress -force -dest DIR FILE"),
                )
            }
            Peer::Arcx => {
                support::tool("arcx", "cargo install arcx --version 0.3.0")?;
                (
                    "arcx, the reference".to_owned(),
                    words("arcx pack DIR FILE"),
                    words("arcx extract FILE DIR"),
                )
            }
        };
        Ok(Self {
            name,
            is_peer: true,
            extension: "peer",
            pack,
            extract,
        })
    }

    /// A `format` of `exe`, at a `level`.
    pub fn ours(exe: &Path, format: &'static str, level: &str) -> Self {
        // Without the flag dompkg only stores, which no peer does.
        let command = |rest: &str| {
            let arguments = words(&format!("--quiet --allow-zstd {rest}"));
            [vec![exe.into()], arguments].concat()
        };
        Self {
            name: match level {
                "default" => format.to_owned(),
                _ => format!("{format} {level}"),
            },
            is_peer: false,
            extension: format,
            pack: command(&format!("pack --level {level} --dir DIR -o FILE")),
            extract: command("extract FILE DIR"),
        }
    }

    /// Where in `work` its archive goes.
    pub fn archive(&self, work: &Path) -> PathBuf {
        let stem = self.name.replace(|c: char| !c.is_alphanumeric(), "-");
        work.join(format!("{stem}.{}", self.extension))
    }

    pub fn pack(&self, tree: &Path, archive: &Path) -> Job {
        job(&self.pack, tree, archive).writing(archive)
    }

    pub fn extract(&self, archive: &Path, tree: &Path) -> Job {
        job(&self.extract, tree, archive).filling(tree)
    }
}

fn job(line: &[OsString], tree: &Path, archive: &Path) -> Job {
    let arguments = line[1..].iter().map(|word| match word.to_str() {
        Some("DIR") => tree,
        Some("FILE") => archive,
        _ => Path::new(word),
    });
    Job::of(&line[0], arguments)
}

/// Whether `exe` was built with `format`. It lists its formats when given one that does not exist.
pub fn has_format(exe: &Path, format: &str) -> Result<bool> {
    let output = Command::new(exe)
        .args(["pack", "--color=never", "--format=?"])
        .output();
    let output = output.with_context(|| format!("cannot start {}", exe.display()))?;
    let complaint = String::from_utf8_lossy(&output.stderr);
    let list = complaint
        .split_once("[possible values: ")
        .and_then(|(_, rest)| rest.split_once(']'));
    let (list, _) = list.with_context(|| format!("{} does not list its formats", exe.display()))?;
    Ok(list.split(", ").any(|known| known == format))
}

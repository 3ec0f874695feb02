//! GNU tar and Info-ZIP read our files, and we read theirs.

use std::fs;
use std::io::{Seek, SeekFrom, Write};
use std::path::Path;
use std::process::Command;

use anyhow::{Context, Result, ensure};
use dx_core::Level;

use super::{TAR_GZ, ZIP, name_lengths};
use crate::kit::{self, Archiver, Sample, Tool, samples};
use crate::{Skip, Suite};

pub(super) const fn tool(name: &'static str, install: &'static str) -> Tool {
    Tool { name, install }
}

const TAR: Tool = tool("tar", "apt-get install tar");
const ZSTD: Tool = tool("zstd", "apt-get install zstd");
pub(super) const XZ: Tool = tool("xz", "apt-get install xz-utils");
const BZIP2: Tool = tool("bzip2", "apt-get install bzip2");
const INFO_ZIP: Tool = tool("zip", "apt-get install zip");
const UNZIP: Tool = tool("unzip", "apt-get install unzip");

fn gnu_tar() -> Result<Command> {
    if !kit::run(TAR.command()?.arg("--version"))?.starts_with(b"tar (GNU tar)") {
        return Err(Skip("`tar` is not GNU tar".to_owned()).into());
    }
    TAR.command()
}

/// Fails unless `format` finds in `file` what is in the folder `root`.
pub(super) fn same_as_folder(format: Archiver, file: &[u8], root: &Path) -> Result<()> {
    let on_disk = format.expect(&dx_core::scan(root, |_| true)?.tree.into())?;
    let read = format.read(file)?;
    ensure!(read == on_disk, "read {read}, but the folder has {on_disk}");
    Ok(())
}

/// Lets `extract`, run in an empty folder, unpack our archive of `sample` from the path appended.
fn they_extract(format: Archiver, sample: &Sample, extract: &mut Command) -> Result<()> {
    let dir = tempfile::tempdir()?;
    let (archive, root) = (dir.path().join("archive"), dir.path().join("root"));
    let file = format.write(sample)?;
    fs::write(&archive, &file)?;
    fs::create_dir(&root)?;
    kit::run(
        extract
            .arg(archive)
            .current_dir(&root)
            .env("LC_ALL", "C.UTF-8"),
    )?;
    same_as_folder(format, &file, &root)
}

/// Lets `create`, run in an untidy folder, write an archive to `../archive.out`.
fn they_create(format: Archiver, create: &mut Command) -> Result<()> {
    let dir = tempfile::tempdir()?;
    let root = dir.path().join("root");
    let extractor = dx_core::Extractor::new(&root, Default::default())?;
    for sample in [samples::kinds(), samples::names()] {
        for item in sample.tree.items() {
            dx_core::Sink::put(&extractor, item.entry(), &item.content().to_vec()?)?;
        }
    }
    extractor.finish()?;
    fs::hard_link(root.join("README"), root.join("hard-link"))?;
    // More runs than the old GNU header holds.
    let mut sparse = fs::File::create(root.join("sparse"))?;
    for run in 1..30 {
        sparse.seek(SeekFrom::Start(run * 20_000))?;
        sparse.write_all(b"run")?;
    }
    sparse.set_len(700_000)?;
    kit::run(create.current_dir(&root))?;
    let file = fs::read(dir.path().join("archive.out"))?;
    same_as_folder(format, &file, &root)
}

fn extractable() -> [Sample; 3] {
    let large = samples::large().at(Level::Fast);
    [samples::kinds(), samples::names(), large]
}

/// GNU tar with the option `compression`, if the program that it then starts is there too.
fn gnu_tar_with(compression: &str) -> Result<Command> {
    let helpers = [("--zstd", ZSTD), ("--xz", XZ), ("--bzip2", BZIP2)];
    if let Some((_, helper)) = helpers.iter().find(|(option, _)| *option == compression) {
        helper.command()?;
    }
    let mut tar = gnu_tar()?;
    tar.arg(compression);
    Ok(tar)
}

pub(super) fn reads_gnu_tar(suite: &mut Suite, format: Archiver, compression: &'static str) {
    suite.interop("reads-gnu-tar", move || {
        let arguments = ["-cf", "../archive.out", "."];
        they_create(format, gnu_tar_with(compression)?.args(arguments))
    });
}

pub(super) fn tar(suite: &mut Suite, format: Archiver, compression: &'static str) {
    let tar = move || gnu_tar_with(compression);
    suite.interop("gnu-tar-extracts-ours", move || {
        extractable()
            .iter()
            .try_for_each(|sample| they_extract(format, sample, tar()?.arg("-xf")))
    });
    suite.interop("gnu-tar-lists-long-names", move || {
        let (sample, mut file) = (name_lengths(), tempfile::NamedTempFile::new()?);
        file.write_all(&format.write(&sample)?)?;
        let names = sample.tree.items().iter();
        let expected: String = names.map(|item| format!("{}\n", item.path())).collect();
        let listed = kit::run(
            tar()?
                .args(["--quoting-style=literal", "-tf"])
                .arg(file.path()),
        )?;
        kit::same_bytes(expected.as_bytes(), &listed)
    });
    reads_gnu_tar(suite, format, compression);
}

pub(super) fn tar_dialects(suite: &mut Suite) {
    suite.interop("reads-every-dialect-of-gnu-tar", || {
        let dialects = [
            ["--format=oldgnu", "--sparse"],
            ["--format=gnu", "--sparse"],
            ["--format=gnu", "--label=volume"],
            ["--format=pax", "--sparse-version=0.0"],
            ["--format=pax", "--sparse-version=0.1"],
            ["--format=pax", "--sparse-version=1.0"],
        ];
        dialects.into_iter().try_for_each(|flags| {
            they_create(
                TAR_GZ,
                gnu_tar()?.args(flags).args(["-czf", "../archive.out", "."]),
            )
            .with_context(|| flags.join(" "))
        })
    });
}

pub(super) fn zip(suite: &mut Suite) {
    suite.interop("unzip-extracts-ours", || {
        extractable()
            .iter()
            .try_for_each(|sample| they_extract(ZIP, sample, UNZIP.command()?.arg("-q")))
    });
    suite.interop("unzip-counts-zip64-entries", || {
        let mut unzip = UNZIP.command()?;
        let sample = Sample::files((0..65_536).map(|index| (index.to_string(), "")));
        let mut file = tempfile::NamedTempFile::new()?;
        file.write_all(&ZIP.write(&sample.at(Level::Fast))?)?;
        let totals = kit::run(unzip.arg("-Zt").arg(file.path()))?;
        ensure!(
            totals.starts_with(b"65536 files"),
            "{}",
            totals.escape_ascii()
        );
        Ok(())
    });
    suite.interop("reads-info-zip", || {
        // Plain, and with zip64 records.
        ["-6", "-fz"].into_iter().try_for_each(|flag| {
            let arguments = ["-qry", flag, "../archive.out", "."];
            they_create(ZIP, INFO_ZIP.command()?.args(arguments)).context(flag)
        })
    });
    suite.interop("reads-info-zip-from-a-pipe", || {
        let dir = tempfile::tempdir()?;
        fs::write(dir.path().join("a"), kit::prose(1, 1000))?;
        let file = kit::run(INFO_ZIP.command()?.args(["-", "a"]).current_dir(&dir))?;
        same_as_folder(ZIP, &file, dir.path())
    });
}

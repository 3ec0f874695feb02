//! Archives that `arcx` 0.3.0 wrote, and steps that run it.

use std::fs;
use std::path::Path;

use anyhow::{Context, Result, ensure};
use dx_arcx::Arcx;
use dx_core::{Bytes, EntryKind, Format, Level, ReadOptions, digest_entries};
use serde_json::{Value, json};

use super::ARCX;
use crate::Suite;
use crate::kit::{self, Sample, Tool, samples};

const TOOL: Tool = Tool {
    name: "arcx",
    install: "cargo install arcx --version 0.3.0 --locked",
};

/// Paragraphs of an archive's name, then the digest, size and path of each file packed into it.
const PACKED: &str = include_str!("packed-by-arcx.txt");

pub fn add_to(suite: &mut Suite) {
    for paragraph in PACKED.split("\n\n") {
        let name = paragraph.lines().next().unwrap_or_default();
        suite
            .foreign(format!("by-arcx-{name}"), move || expectation(paragraph))
            .about("Written by arcx 0.3.0.");
    }
    suite.interop("reference-vectors", check_vectors);
    suite.interop("arcx-extracts-ours", || {
        let large = Sample::files([("a", kit::noise(1, 2 << 20)), ("b", kit::pattern(1 << 20))]);
        [
            Sample::default(),
            Sample::files([("only-empty", "")]),
            samples::empty_files(),
            samples::names(),
            samples::kinds().signed(),
            samples::package().at(Level::Max),
            samples::large().at(Level::Fast),
            large,
        ]
        .iter()
        .try_for_each(check_extracted_by_tool)
    });
    suite.interop("we-read-what-arcx-packs", || {
        [samples::empty_files(), samples::names(), samples::large()]
            .iter()
            .try_for_each(check_packed_by_tool)
    });
}

fn expectation(paragraph: &str) -> Result<Value> {
    let entry = |line: &str| {
        let (sha256, rest) = line.split_once(' ')?;
        let (size, path) = rest.split_once(' ')?;
        let size: u64 = size.parse().ok()?;
        Some(json!({ "path": path, "kind": "file", "size": size, "sha256": sha256 }))
    };
    let entries: Option<Vec<_>> = paragraph.lines().skip(1).map(entry).collect();
    Ok(json!({ "entries": entries.context("a malformed line")? }))
}

/// Each `NAME.arcx` must verify, and hold what `NAME.sha256` lists.
fn check_vectors() -> Result<()> {
    let mut checked = 0;
    for entry in fs::read_dir(kit::repository().join("goldens/arcx/reference"))? {
        let path = entry?.path();
        if path
            .extension()
            .is_some_and(|extension| extension == "arcx")
        {
            check_vector(&path).with_context(|| path.display().to_string())?;
            checked += 1;
        }
    }
    ensure!(checked > 0, "there are no vectors");
    Ok(())
}

fn check_vector(path: &Path) -> Result<()> {
    let archive = Arcx.open(Bytes::open(path)?, &ReadOptions::default())?;
    archive.verify()?;
    let digests = digest_entries(&*archive)?.into_iter();
    let mut found: Vec<_> = digests
        .map(|d| format!("{}  {}", d.sha256, d.entry.path))
        .collect();
    let listing = fs::read_to_string(path.with_extension("sha256"))?;
    let mut listed: Vec<_> = listing.lines().collect();
    found.sort();
    listed.sort();
    ensure!(found == listed, "it holds {found:#?}");
    Ok(())
}

/// `arcx` makes no empty directory, and writes every other entry as a plain file.
fn check_extracted_by_tool(sample: &Sample) -> Result<()> {
    let scratch = tempfile::tempdir()?;
    let [archive, out] = ["ours.arcx", "out"].map(|name| scratch.path().join(name));
    fs::write(&archive, ARCX.write(sample)?)?;
    kit::run(TOOL.command()?.arg("extract").args([&archive, &out]))?;
    for item in sample.tree.items() {
        let extracted = out.join(item.path().as_str());
        if item.kind() == EntryKind::Directory {
            ensure!(!extracted.is_file(), "{} became a file", item.path());
        } else {
            kit::same_bytes(&item.content().to_vec()?, &fs::read(extracted)?)?;
        }
    }
    Ok(())
}

fn check_packed_by_tool(sample: &Sample) -> Result<()> {
    let scratch = tempfile::tempdir()?;
    let [tree, archive] = ["tree", "theirs.arcx"].map(|name| scratch.path().join(name));
    for item in sample.tree.items() {
        let path = tree.join(item.path().as_str());
        fs::create_dir_all(path.parent().context("a file has a parent")?)?;
        fs::write(path, item.content().to_vec()?)?;
    }
    kit::run(TOOL.command()?.arg("pack").args([&tree, &archive]))?;
    let found = ARCX.read(&fs::read(archive)?)?;
    ensure!(found == ARCX.expect(sample)?, "it holds {found}");
    Ok(())
}

//! A tree handed from format to format, and through the disk, arrives as it set out.

use std::io::Cursor;

use anyhow::{Context, Result, ensure};
use dx_core::{ExtractOptions, Extractor, Format, ReadOptions, Spool, Tree, scan};
use proptest::prelude::*;

use crate::Suite;
use crate::kit::{self, Archiver, Damage, Sample, trees};

const FORMATS: &[&dyn Format] = &[
    &dx_arcx::Arcx,
    &dx_classic::TarGz,
    &dx_classic::TarXz,
    &dx_classic::TarZst,
    &dx_classic::Zip,
    &dx_cpac::Cpar,
    &dx_dompkg::Dompkg,
    &dx_dxp::Dxp,
];

pub fn add_to(suite: &mut Suite) {
    let order = || Just((0..FORMATS.len()).collect::<Vec<_>>()).prop_shuffle();
    let cases = move || (trees::samples(6000), order());
    suite.property("through-every-format", 24, cases, |(sample, order)| {
        relay(sample, order.into_iter().map(|at| FORMATS[at]))
    });
}

/// A format may drop only what its capabilities say that it cannot hold.
fn relay(mut expected: Sample, formats: impl Iterator<Item = &'static dyn Format>) -> Result<()> {
    let mut carried = expected.clone();
    for format in formats {
        let archiver = Archiver::new(format, Damage::Refused);
        expected = archiver.fit(&expected)?;
        carried.tree = pass(format, &archiver.fit(&carried)?, &expected.tree)
            .with_context(|| format!("in {}", format.name()))?;
    }
    same_tree(&expected.tree, &carried.tree)
}

/// Packs `sample`, checks what extraction leaves on disk, and reads the archive back.
fn pass(format: &dyn Format, sample: &Sample, expected: &Tree) -> Result<Tree> {
    let mut file = Cursor::new(Vec::new());
    format.write(&sample.tree, &sample.metadata, &sample.options, &mut file)?;
    let claims = FORMATS.iter().filter(|any| any.recognizes(file.get_ref()));
    ensure!(
        claims.map(|any| any.name()).eq([format.name()]),
        "the content is ambiguous"
    );

    let archive = format.open(file.into_inner().into(), &ReadOptions::default())?;
    archive.verify()?;
    // Other systems have no executable bit, or fold the case of names.
    if cfg!(target_os = "linux") {
        let root = tempfile::tempdir()?;
        let extractor = Extractor::new(root.path(), ExtractOptions::default())?;
        archive.unpack(&extractor)?;
        extractor.finish()?;
        same_tree(expected, &scan(root.path(), |_| true)?.tree).context("on disk")?;
    }
    Ok(Spool::read(&*archive)?)
}

fn same_tree(expected: &Tree, found: &Tree) -> Result<()> {
    let [expected, found] = [expected, found].map(Tree::items);
    let entries = found.iter().map(|item| item.entry()).collect::<Vec<_>>();
    let as_expected = expected
        .iter()
        .map(|item| item.entry())
        .eq(entries.iter().copied());
    ensure!(as_expected, "the entries are {entries:?}");
    expected
        .iter()
        .zip(found)
        .try_for_each(|(expected, found)| {
            kit::same_bytes(&expected.content().to_vec()?, &found.content().to_vec()?)
        })
}

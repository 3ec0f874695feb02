//! DXD, the delta between two artifacts.

mod invalid;

use std::io::Cursor;

use anyhow::{Result, bail, ensure};
use dx_core::{Bytes, EntryKind, Format, Level, Sha256, Threads};
use dx_delta::{Attachment, Delta, Options};
use proptest::prelude::*;
use serde_json::{Value, json};

use crate::dxp::v2::{each_program, second};
use crate::kit::programs::Program;
use crate::kit::{self, Archiver, Damage, Sample, samples, trees};
use crate::{Params, Refused, Suite};

/// The parameter of every vector: the old file, in hex.
const BASE: &str = "base";

static FORMATS: [&dyn Format; 7] = [
    &dx_dxp::Dxp,
    &dx_classic::TarGz,
    &dx_classic::TarZst,
    &dx_classic::Zip,
    &dx_arcx::Arcx,
    &dx_dompkg::Dompkg,
    &dx_cpac::Cpar,
];
const DXP: Archiver = Archiver::new(&dx_dxp::Dxp, Damage::Refused);

pub fn suite() -> Suite {
    let mut suite = Suite::new("dxd", "dxd", read);
    bare(&mut suite, "empty", Vec::new(), Vec::new);
    bare(&mut suite, "from-nothing", Vec::new(), || {
        kit::prose(1, 300)
    });
    bare(&mut suite, "edited-text", kit::prose(1, 900), || {
        let old = kit::patched(kit::prose(1, 900), 100, b"?");
        [&old[600..], b"an insertion", &old[..500]].concat()
    });
    for (name, program) in each_program().filter(|(name, _)| !name.ends_with("mach-o")) {
        let old = Program {
            functions: 24,
            ..program
        };
        bare(&mut suite, &name, old.bytes(), move || {
            Program { added: 3, ..old }.bytes()
        });
    }
    packed(&mut suite);
    invalid::add(&mut suite);

    suite.determinism("threads", || {
        let [old, new] = [1, 2].map(|seed| [kit::noise(seed, 999), vec![0; 5 << 20]].concat());
        let mut options = options();
        options.read.threads = Threads::new(3);
        kit::same_bytes(&make(&old, &new)?, &make_with(&old, &new, &options)?)
    });
    suite.property("any-files", 48, edited_files, |(old, new)| {
        round_trip(&old, &new).map(drop)
    });
    let archives = || {
        (
            0..FORMATS.len(),
            trees::samples(2000),
            trees::samples(2000),
            any::<bool>(),
        )
    };
    suite.property("any-archives", 21, archives, any_archives);
    suite.exhaustive("addresses-are-predicted", addresses_are_predicted);
    suite.exhaustive("damage", damage);
    suite.fuzz("dxd", fuzz);
    suite
}

fn options() -> Options<'static> {
    let mut options = Options::new(&FORMATS);
    options.read.threads = Threads::ONE;
    options
}

fn make_with(old: &[u8], new: &[u8], options: &Options) -> Result<Vec<u8>> {
    let mut delta = Vec::new();
    dx_delta::make(
        &old.to_vec().into(),
        &new.to_vec().into(),
        options,
        &mut delta,
    )?;
    Ok(delta)
}

fn make(old: &[u8], new: &[u8]) -> Result<Vec<u8>> {
    make_with(old, new, &options())
}

fn apply(old: &[u8], delta: &[u8], options: &Options) -> dx_core::Result<Vec<u8>> {
    let mut out = Cursor::new(Vec::new());
    Delta::open(delta)?.apply(&old.to_vec().into(), options, &mut out)?;
    Ok(out.into_inner())
}

/// Gives the size of the delta.
fn round_trip(old: &[u8], new: &[u8]) -> Result<usize> {
    let delta = make(old, new)?;
    kit::same_bytes(new, &apply(old, &delta, &options())?)?;
    Ok(delta.len())
}

fn read(file: &[u8], params: &Params) -> Result<Value, Refused> {
    let old = params.get(BASE).and_then(|base| hex::decode(base).ok());
    let old = Bytes::from(old.ok_or_else(|| Refused::new("error", "there is no base"))?);
    let (new, delta) = (apply(&old, file, &options())?, Delta::open(file)?);
    let mut found = describe(&new, delta.attachments());
    if let Some((tree, _)) = delta.unpacked(&old, &options())? {
        let listed = DXP
            .expect(&tree.into())
            .map_err(|error| Refused::new("error", error))?;
        found["entries"] = listed["entries"].clone();
    }
    Ok(found)
}

fn describe(new: &[u8], attachments: &[Attachment]) -> Value {
    let each = |it: &Attachment| {
        (
            it.extension.clone(),
            Sha256::of(&it.content).to_string().into(),
        )
    };
    let attachments = serde_json::Map::from_iter(attachments.iter().map(each));
    json!({ "size": new.len(), "sha256": Sha256::of(new), "attachments": attachments })
}

/// Adds the delta between two files that are no archives.
fn bare(
    suite: &mut Suite,
    name: &str,
    old: Vec<u8>,
    new: impl Fn() -> Vec<u8> + Copy + Send + Sync + 'static,
) {
    let base = hex::encode(&old);
    let expect = move || Ok(describe(&new(), &[]));
    (suite.valid(name, move || make(&old, &new()), expect)).param(BASE, base);
}

/// From one golden of DXP to a signed package with a file more and a file changed.
fn packed(suite: &mut Suite) {
    const OLD: &[u8] = include_bytes!("../../../goldens/dxp/valid/kinds.dxp");
    let sample = || {
        let readme = kit::patched(kit::prose(1, 200), 50, b"NEW");
        let files = [
            ("README", EntryKind::File, readme),
            ("bin/alias", EntryKind::Symlink, "x".into()),
        ];
        let metadata = samples::package().metadata;
        second(
            Sample {
                metadata,
                ..Sample::of(files)
            }
            .signed(),
        )
    };
    let attachments = || [Attachment::new("sig", "a detached signature".into())];
    let write = move || {
        let (attachments, mut options) = (attachments(), options());
        options.attachments = &attachments;
        make_with(OLD, &DXP.write(&sample())?, &options)
    };
    let expect = move || {
        let mut expected = describe(&DXP.write(&sample())?, &attachments());
        expected["entries"] = DXP.expect(&sample())?["entries"].take();
        Ok(expected)
    };
    (suite
        .valid("packed-again", write, expect)
        .param(BASE, hex::encode(OLD)))
    .about("From DXP version 1 to a signed package of version 2, with a side file.");
}

/// A file, and one that is spliced together from parts of it and from other bytes.
fn edited_files() -> impl Strategy<Value = (Vec<u8>, Vec<u8>)> {
    let programs = prop::sample::select(Vec::from_iter(each_program().map(|(_, it)| it)));
    let program = programs.prop_map(|program| {
        Program {
            functions: 30,
            ..program
        }
        .bytes()
    });
    let piece = (
        any::<prop::sample::Index>(),
        0..3000usize,
        kit::payloads(200),
    );
    let (old, pieces) = (
        prop_oneof![program, kit::payloads(5000)],
        prop::collection::vec(piece, 0..6),
    );
    (old, 0..8000usize, pieces).prop_map(|(old, kept, pieces)| {
        let mut new = old[..kept.min(old.len())].to_vec();
        for (start, len, other) in pieces {
            new.extend(
                old[start.index(old.len() + 1)..]
                    .iter()
                    .take(len)
                    .chain(&other),
            );
        }
        // The same length keeps a program's sections in bounds.
        new.extend(
            old.get(new.len()..)
                .filter(|_| kept % 2 == 0)
                .unwrap_or_default(),
        );
        (old, new)
    })
}

fn any_archives((format, old, mut new, is_second): (usize, Sample, Sample, bool)) -> Result<()> {
    let (format, named) = (FORMATS[format], |it| dx_core::Metadata {
        name: "a".into(),
        version: "1".into(),
        ..it
    });
    let archiver = Archiver::new(format, Damage::Refused).with_metadata(named);
    new.signed = format.capabilities().signature;
    new.options.epoch = 1_700_000_001;
    let (old, new) = (
        old.at(Level::Fast),
        if is_second { second(new) } else { new },
    );
    let [old, new] = [archiver.write(&old)?, archiver.write(&new)?].map(Bytes::from);
    let mut delta = Vec::new();
    let made = dx_delta::make(&old, &new, &options(), &mut delta)?;
    let is_empty = format
        .open(new.clone(), &options().read)?
        .entries()?
        .is_empty();
    ensure!(
        made.format == Some(format.name()) || is_empty,
        "{} is not packed again",
        format.name()
    );
    kit::same_bytes(&new, &apply(&old, &delta, &options())?)
}

/// A few new functions move nearly every address, which must cost next to nothing.
fn addresses_are_predicted() -> Result<()> {
    for (name, old) in each_program() {
        let [old, new] = [old, Program { added: 5, ..old }].map(Program::bytes);
        let disguised = |file: &[u8]| kit::patched(file.to_vec(), 0, b"?");
        let (with, without) = (
            round_trip(&old, &new)?,
            round_trip(&disguised(&old), &disguised(&new))?,
        );
        ensure!(
            with * 5 < without * 4,
            "{name}: {with} bytes with the model, {without} without"
        );
    }
    Ok(())
}

/// No change to a delta gives another file, even if its final hash is made right again.
fn damage() -> Result<()> {
    let (old, new) = (
        invalid::OLD,
        [b"New: ", invalid::OLD, invalid::OLD].concat(),
    );
    let delta = make(old, &new)?;
    let check = |copy: &[u8], may_pass| match apply(old, copy, &options()) {
        Err(error) if error.refusal().is_some() => Ok(()),
        Ok(file) if may_pass && file == new => Ok(()),
        other => bail!("it gives {other:?}"),
    };
    kit::every_flip(&delta, |copy| check(copy, false))?;
    kit::every_truncation(&delta, |copy| check(copy, false))?;
    kit::every_flip(&delta, |copy| check(&invalid::rehashed(copy), true))
}

/// The input as a delta, behind a right hash and for a known base, and as two files.
fn fuzz(input: &[u8]) {
    let mut options = options();
    options.read.limits = kit::fuzz_limits();
    if dx_delta::recognizes(input) && input.len() >= 120 {
        let program = each_program().map(|(_, it)| {
            Program {
                functions: 24,
                ..it
            }
            .bytes()
        });
        let _ = apply(invalid::OLD, input, &options);
        let size = u64::from_le_bytes(*input[8..].first_chunk().expect("it has a header"));
        let old = program.into_iter().find(|it| it.len() as u64 == size);
        let old = old.as_deref().unwrap_or(invalid::OLD);
        let delta = kit::patched(input.to_vec(), 8, &invalid::file_id(old));
        let _ = apply(old, &invalid::rehashed(&delta), &options);
    } else {
        let (old, new) = input.split_at(input.len() / 2);
        let delta = make_with(old, new, &options).expect("any two files have a delta");
        assert!(apply(old, &delta, &options).expect("it applies") == new);
    }
}

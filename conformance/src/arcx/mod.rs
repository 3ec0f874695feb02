//! The ARCX suite.

mod draft;
mod invalid;
mod reference;

use anyhow::{Result, ensure};
use dx_arcx::Arcx;
use dx_core::{Discard, Duplicates, EntryPath, Format, ReadOptions, Refusal, Threads};
use proptest::prelude::*;

use crate::Suite;
use crate::kit::{self, Archiver, Damage, Sample, samples};
use draft::Draft;
use invalid::two_files;

const ARCX: Archiver = Archiver::new(&Arcx, Damage::Refused);

pub fn suite() -> Suite {
    let mut suite = ARCX.suite();
    ARCX.valid(&mut suite, "block-boundaries", || {
        let sizes = [
            (1 << 20) - 1,
            1 << 20,
            (1 << 20) + 1,
            2 << 20,
            (2 << 20) + 1,
        ];
        Sample::files(sizes.map(|size| (size.to_string(), kit::pattern(size))))
    });
    add_other_layouts(&mut suite);
    invalid::add_to(&mut suite);
    reference::add_to(&mut suite);
    crate::relay::add_to(&mut suite);

    suite.exhaustive("damage-signed", || {
        ARCX.check_damage(&ARCX.write(&samples::one_file().signed())?)
    });
    suite.exhaustive("damage-two-copies", || {
        ARCX.check_damage(&two_files().to_bytes())
    });
    suite.exhaustive("damage-behind-the-checksums", || {
        kit::every_flip(&two_files().to_bytes(), |copy| {
            fuzz(copy);
            Ok(())
        })
    });
    suite.exhaustive("damage-stays-in-its-block", check_damage_is_local);
    suite.exhaustive("last-path-wins-if-asked", check_last_wins);
    let piece = (0..3usize, 0..5usize, 1..4usize);
    let layouts = move || prop::collection::vec(prop::collection::vec(piece.clone(), 0..5), 0..6);
    suite.property("any-chunk-layout", 128, layouts, check_layout);
    suite.fuzz("arcx", fuzz);
    suite
}

/// What the format allows, though neither `arcx` nor our writer does it.
fn add_other_layouts(suite: &mut Suite) {
    let later_minor = || {
        let mut draft = two_files();
        draft.minor = 7;
        draft.preamble[5] += 1;
        draft.preamble.push(42);
        draft.after_tables = b"a later table".to_vec();
        draft.before_footer = b"a later record".to_vec();
        Ok(draft.to_bytes())
    };
    let both = || ARCX.expect(&Sample::files([("a", "first\n"), ("b", "second\n")]));
    suite
        .valid("later-minor-version", later_minor, both)
        .about("Version 0.7, with a longer config and unknown bytes after the tables and records.");
    let unknown_extension = || {
        let mut draft = two_files();
        draft.after_tables = b"DXv1\x63\x03new".to_vec();
        Ok(draft.to_bytes())
    };
    suite.valid("unknown-extension", unknown_extension, both);

    let scattered = || {
        let mut draft = Draft::with_blocks(&["abcd", "efgh"])
            .file("backward", &[(1, 2, 2), (0, 0, 2)])
            .file("forward", &[(0, 2, 2), (1, 0, 2)])
            .file("same", &[]);
        let name = draft.files[2].name;
        draft.files[2] = draft::File {
            name,
            ..draft.files[1].clone()
        };
        Ok(draft.to_bytes())
    };
    let files = [("backward", "ghab"), ("forward", "cdef"), ("same", "cdef")];
    suite
        .valid("scattered-chunks", scattered, move || {
            ARCX.expect(&Sample::files(files))
        })
        .about("Files that span shared blocks, in either order, and two that share their chunks.");
}

fn check_layout(files: Vec<Vec<(usize, usize, usize)>>) -> Result<()> {
    let blocks = ["abcdefgh", "ijklmnop", "qrstuvwx"];
    let mut draft = Draft::with_blocks(&blocks);
    let mut expected = Vec::new();
    for (number, pieces) in files.iter().enumerate() {
        let texts = pieces
            .iter()
            .map(|&(block, at, len)| &blocks[block][at..][..len]);
        expected.push((number.to_string(), texts.collect::<String>()));
        draft = draft.file(&number.to_string(), pieces);
    }
    let found = ARCX.read(&draft.to_bytes())?;
    ensure!(
        found == ARCX.expect(&Sample::files(expected))?,
        "it holds {found}"
    );
    Ok(())
}

/// Reading a file needs only its own blocks, and a bad block stops every thread.
fn check_damage_is_local() -> Result<()> {
    let mut file = ARCX.write(&samples::large())?;
    file[100] ^= 1;
    let mut options = ReadOptions::default();
    options.threads = Threads::new(4);
    let archive = Arcx.open(file.into(), &options)?;
    let mut content = Vec::new();
    archive.read(&EntryPath::new("small/3/10.txt")?, &mut content)?;
    kit::same_bytes(&kit::prose(10, 400), &content)?;
    let refusal = archive
        .unpack(&Discard)
        .err()
        .and_then(|error| error.refusal());
    ensure!(
        refusal == Some(Refusal::HashMismatch),
        "unpacking gave {refusal:?}"
    );
    Ok(())
}

fn check_last_wins() -> Result<()> {
    let mut draft = two_files();
    draft.files[1].name = draft.files[0].name;
    let mut options = ReadOptions::default();
    options.duplicates = Duplicates::LastWins;
    let archive = Arcx.open(draft.to_bytes().into(), &options)?;
    ensure!(archive.entries()?.len() == 1 && archive.notices().len() == 1);
    let mut content = Vec::new();
    archive.read(&EntryPath::new("a")?, &mut content)?;
    kit::same_bytes(b"second\n", &content)
}

fn fuzz(input: &[u8]) {
    ARCX.fuzz(input);
    if input.len() >= 120 && Arcx.recognizes(input) {
        // With no CRC and no copy to match, a changed manifest reaches the parser.
        let mut unguarded = input.to_vec();
        let footer = input.len() - 40;
        unguarded.copy_within(16..24, footer + 8);
        for field in [32, 64, footer + 16] {
            unguarded[field..field + 8].fill(0);
        }
        draft::mend_header(&mut unguarded);
        ARCX.fuzz_read(&unguarded);
    }
}

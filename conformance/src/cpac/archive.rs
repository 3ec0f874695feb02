//! The CPAR suite.

use anyhow::{Result, ensure};
use dx_core::Refusal::{
    HashMismatch, InvalidHeader, InvalidOffsets, LimitExceeded, SchemaInvalid, UnsafePath,
    UnsupportedVersion,
};
use dx_core::{EntryKind, Format, Level, ReadOptions};
use dx_cpac::{Backend, Cpar, FrameKind};

use super::interop::{ZSTD, filter};
use super::{STANDARD_HEADER_LEN, framed, standard_frame};
use crate::Suite;
use crate::cpac_transforms::plain;
use crate::kit::{self, Archiver, Damage, Sample, samples};

const CPAR: Archiver = Archiver::new(&Cpar, Damage::Refused);
const HEADER_LEN: usize = 10;
/// The fields of an entry's header besides its path.
const ENTRY_FIELDS_LEN: usize = 27;
const SEAL_PREFIX: &[u8] = b"\x5c\x2a\x4d\x18\x04\0\0\0";

pub fn suite() -> Suite {
    let mut suite = CPAR.suite();
    CPAR.valid(&mut suite, "file-in-parts", in_parts)
        .about("Files at and just past 4 MiB; the second is two zstd frames in one CP frame.");
    CPAR.valid(&mut suite, "table", || {
        let rows: String = (0..300).map(|row| format!("{row},{}\n", 7 * row)).collect();
        Sample::files([("a.csv", rows)])
    })
    .about("An entry whose frame has transforms.");
    add_other_layouts(&mut suite);
    add_invalid(&mut suite);
    suite.exhaustive("file-in-parts-round-trip", || CPAR.round_trip(&in_parts()));
    suite.exhaustive("unsealed-entries-are-noticed", check_notices);
    suite.interop("sealed-payload-with-zstd", check_with_zstd);
    suite.fuzz("cpar", fuzz);
    suite
}

fn in_parts() -> Sample {
    Sample::files([
        ("a", kit::pattern(4 << 20)),
        ("b", kit::pattern((4 << 20) + 1)),
    ])
    .at(Level::Fast)
}

/// An entry without a seal, laid out here and not by the writer under test.
fn entry(path: &[u8], flags: u8, size: u64, frame: &[u8]) -> Vec<u8> {
    let (path_len, frame_len) = (path.len() as u16, frame.len() as u64);
    [
        &path_len.to_le_bytes()[..],
        path,
        &size.to_le_bytes(),
        &frame_len.to_le_bytes(),
        &[flags],
        &[0; 8],
        frame,
    ]
    .concat()
}

fn raw_entry(path: impl AsRef<[u8]>, flags: u8, content: &str) -> Vec<u8> {
    let frame = standard_frame(0, content.len(), &[], content.as_bytes());
    entry(path.as_ref(), flags, content.len() as u64, &frame)
}

fn archive(entries: &[Vec<u8>]) -> Vec<u8> {
    [
        &b"CPAR\x01\0"[..],
        &(entries.len() as u32).to_le_bytes(),
        &entries.concat(),
    ]
    .concat()
}

/// What the format allows, though our writer does not do it.
fn add_other_layouts(suite: &mut Suite) {
    let unsorted = || {
        Ok(archive(&[
            raw_entry("b", 0, "second\n"),
            raw_entry("a", 0, "first\n"),
        ]))
    };
    suite
        .valid("unsorted-unsealed", unsorted, || {
            CPAR.expect(&Sample::files([("a", "first\n"), ("b", "second\n")]))
        })
        .about("Only what the specification has: raw frames, no seals, and entries in any order.");
    let directories = || {
        Ok(archive(&[
            raw_entry("d", 3, ""),
            raw_entry("d/e", 3, ""),
            raw_entry("d/e", 3, ""),
        ]))
    };
    suite.valid("implied-directories", directories, || {
        CPAR.expect(&Sample::of([("d/e", EntryKind::Directory, "")]))
    });
    let block_frames = || {
        let in_frame = |path: &[u8], frame| -> Result<_> {
            let frame = dx_cpac::compress(&kit::pattern(600), &framed(plain(Backend::Lz4), frame))?;
            Ok(entry(path, 0, 600, &frame))
        };
        Ok(archive(&[
            in_frame(b"cpbl", FrameKind::Parallel)?,
            in_frame(b"cs", FrameKind::Stream)?,
        ]))
    };
    let expect = || {
        CPAR.expect(&Sample::files(
            ["cpbl", "cs"].map(|name| (name, kit::pattern(600))),
        ))
    };
    suite
        .valid("block-frames", block_frames, expect)
        .about("Entries in CPBL and CS frames, as a file past 4 GiB needs.");
}

fn add_invalid(suite: &mut Suite) {
    let patches: [(&str, usize, &[u8], _); 9] = [
        ("bad-magic", 3, b"X", InvalidHeader),
        ("version-2", 4, &[2], UnsupportedVersion),
        ("reserved-flag", 5, &[1], InvalidHeader),
        ("missing-entry", 6, &[2], InvalidOffsets),
        ("count-past-cap", 6, &[0xff; 4], LimitExceeded),
        ("name-changed", 12, b"j", HashMismatch),
        ("size-past-cap", 21, &[0xff; 8], LimitExceeded),
        ("frame-past-end", 29, &[0xff; 8], InvalidOffsets),
        ("made-executable", 37, &[1], HashMismatch),
    ];
    for (name, offset, patch, refusal) in patches {
        suite.invalid(name, refusal, move || {
            Ok(kit::patched(
                CPAR.write(&samples::one_file())?,
                offset,
                patch,
            ))
        });
    }
    suite.invalid("trailing-byte", InvalidOffsets, || {
        Ok([CPAR.write(&samples::one_file())?, vec![0]].concat())
    });

    let raw = standard_frame(0, 4, &[], b"data");
    let drafts = [
        ("path-escapes", UnsafePath, vec![raw_entry("../a", 0, "")]),
        ("path-absolute", UnsafePath, vec![raw_entry("/a", 0, "")]),
        ("path-not-utf8", UnsafePath, vec![raw_entry(b"\xff", 0, "")]),
        (
            "path-twice",
            UnsafePath,
            vec![raw_entry("a", 0, "1"), raw_entry("a", 0, "2")],
        ),
        (
            "path-below-symlink",
            UnsafePath,
            vec![raw_entry("a", 2, "b"), raw_entry("a/c", 0, "")],
        ),
        (
            "unknown-entry-flag",
            SchemaInvalid,
            vec![raw_entry("a", 4, "")],
        ),
        (
            "directory-with-content",
            SchemaInvalid,
            vec![raw_entry("a", 3, "x")],
        ),
        (
            "sizes-disagree",
            SchemaInvalid,
            vec![entry(b"a", 0, 5, &raw)],
        ),
        (
            "archive-as-frame",
            InvalidHeader,
            vec![entry(b"a", 0, 0, &archive(&[]))],
        ),
    ];
    for (name, refusal, entries) in drafts {
        suite.invalid(name, refusal, move || Ok(archive(&entries)));
    }
}

fn check_notices() -> Result<()> {
    for (file, expected) in [
        (CPAR.write(&samples::kinds())?, 0),
        (archive(&[raw_entry("a", 0, "x")]), 1),
    ] {
        let notices = Cpar.open(file.into(), &ReadOptions::default())?.notices();
        ensure!(notices.len() == expected, "the notices are {notices:?}");
    }
    Ok(())
}

/// Parts and seal together are one stream to the zstd program.
fn check_with_zstd() -> Result<()> {
    let content = kit::pattern((4 << 20) + 1);
    let file = CPAR.write(&Sample::files([("a", content.clone())]).at(Level::Fast))?;
    let payload = &file[HEADER_LEN + ENTRY_FIELDS_LEN + "a".len() + STANDARD_HEADER_LEN..];
    kit::same_bytes(&content, &filter(ZSTD, &["-dc"], payload)?)
}

fn fuzz(input: &[u8]) {
    CPAR.fuzz(input);
    if let Some(mended) = with_first_seal_mended(input) {
        CPAR.fuzz_read(&mended);
    }
}

fn with_first_seal_mended(file: &[u8]) -> Option<Vec<u8>> {
    let entries = file.get(HEADER_LEN..)?;
    let path_len = usize::from(u16::from_le_bytes(*entries.first_chunk()?));
    let (header, rest) = entries.split_at_checked(path_len + ENTRY_FIELDS_LEN)?;
    let frame_len = u64::from_le_bytes(*header[path_len + 10..].first_chunk()?);
    let (sealed, _) = rest
        .get(..usize::try_from(frame_len).ok()?)?
        .split_last_chunk::<12>()?;
    let crc = crc32fast::hash(&[sealed, header].concat());
    let seal = [SEAL_PREFIX, &crc.to_le_bytes()].concat();
    Some(kit::patched(
        file.to_vec(),
        HEADER_LEN + header.len() + sealed.len(),
        &seal,
    ))
}

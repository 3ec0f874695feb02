//! Frames with exactly one fault.

use anyhow::Result;
use dx_core::Refusal::{
    self, HashMismatch, InvalidHeader, InvalidOffsets, LimitExceeded, SchemaInvalid,
    UnsupportedCodec, UnsupportedVersion,
};
use dx_cpac::FrameKind::{Parallel, Standard, Stream, Transformed};
use dx_cpac::{Backend, FrameKind};

use super::valid::text;
use super::{NEEDS_LZHAM, STANDARD_HEADER_LEN, framed, standard_frame};
use crate::cpac_transforms::plain;
use crate::{Suite, kit};

/// Three blocks, where the frame has blocks.
fn intact(frame: FrameKind, backend: Backend) -> Result<Vec<u8>> {
    Ok(dx_cpac::compress(&text(), &framed(plain(backend), frame))?)
}

/// A name, the frame, the offset, what is written there, and the refusal.
const PATCHES: &[(&str, FrameKind, usize, &[u8], Refusal)] = &[
    ("cp-bad-magic", Standard, 0, b"X", InvalidHeader),
    ("cp-version-2", Standard, 2, &[2], UnsupportedVersion),
    ("cp-reserved-flag", Standard, 4, &[0x80], InvalidHeader),
    ("cp-unknown-backend", Standard, 5, &[0x0c], UnsupportedCodec),
    (
        "cp-size-too-small",
        Standard,
        6,
        &699u32.to_le_bytes(),
        HashMismatch,
    ),
    (
        "cp-size-too-large",
        Standard,
        6,
        &701u32.to_le_bytes(),
        HashMismatch,
    ),
    ("cp-size-past-cap", Standard, 6, &[0xff; 4], LimitExceeded),
    (
        "cp-descriptor-past-end",
        Standard,
        10,
        &[0xff; 2],
        InvalidOffsets,
    ),
    ("cpbl-version-2", Parallel, 4, &[2], UnsupportedVersion),
    (
        "cpbl-table-past-end",
        Parallel,
        5,
        &[0xff; 4],
        InvalidOffsets,
    ),
    (
        "cpbl-sizes-disagree",
        Parallel,
        9,
        &[0xff; 8],
        SchemaInvalid,
    ),
    (
        "cpbl-block-past-end",
        Parallel,
        17,
        &[0xff; 4],
        InvalidOffsets,
    ),
    ("cpbl-block-is-not-cp", Parallel, 29, b"CS", InvalidHeader),
    ("tp-version-2", Transformed, 2, &[2], UnsupportedVersion),
    ("cs-version-2", Stream, 2, &[2], UnsupportedVersion),
    ("cs-missing-block", Stream, 3, &[4], InvalidOffsets),
    ("cs-count-past-cap", Stream, 3, &[0xff; 4], LimitExceeded),
    (
        "cs-size-past-its-blocks",
        Stream,
        7,
        &[0xff; 8],
        SchemaInvalid,
    ),
    (
        "cs-sizes-disagree",
        Stream,
        7,
        &701u64.to_le_bytes(),
        SchemaInvalid,
    ),
    (
        "cs-block-past-block-size",
        Stream,
        15,
        &255u32.to_le_bytes(),
        SchemaInvalid,
    ),
    (
        "cs-block-past-end",
        Stream,
        19,
        &[0xff, 0xff],
        InvalidOffsets,
    ),
];

pub(super) fn add_to(suite: &mut Suite) {
    for &(name, frame, offset, patch, refusal) in PATCHES {
        suite.invalid(name, refusal, move || {
            Ok(kit::patched(intact(frame, Backend::Zstd)?, offset, patch))
        });
    }
    suite.invalid("empty-file", InvalidHeader, || Ok(Vec::new()));
    for (frame, header_len) in [(Standard, 12), (Parallel, 17), (Stream, 19)] {
        let name = frame.magic().to_lowercase();
        suite.invalid(format!("{name}-short-header"), InvalidHeader, move || {
            Ok(intact(frame, Backend::Zstd)?[..header_len - 1].to_vec())
        });
        let refusal = if frame == Standard {
            HashMismatch
        } else {
            InvalidOffsets
        };
        suite.invalid(format!("{name}-trailing-byte"), refusal, move || {
            Ok([intact(frame, Backend::Zstd)?, vec![0]].concat())
        });
    }
    for &backend in Backend::ALL {
        let cut_short = move || {
            let frame = intact(Standard, backend)?;
            Ok(frame[..frame.len() / 2].to_vec())
        };
        suite
            .invalid(
                format!("payload-cut-short-{backend}"),
                HashMismatch,
                cut_short,
            )
            .needs(backend.is_available(), NEEDS_LZHAM);
    }
    add_descriptors(suite);
    add_declared_sizes(suite);
}

fn add_descriptors(suite: &mut Suite) {
    let descriptors: [(&str, &[u8], Refusal); 6] = [
        ("cut-short", &[1, 0x01, 2, 0, 1], SchemaInvalid),
        ("trailing-byte", &[0, 0], SchemaInvalid),
        ("unknown-transform", &[1, 0x7f, 0, 0], UnsupportedCodec),
        ("wrong-checksum", &[1, 0x80, 4, 0, 1, 2, 3, 4], HashMismatch),
        ("short-checksum", &[1, 0x80, 2, 0, 1, 2], SchemaInvalid),
        (
            "checksum-not-first",
            &[2, 0x02, 0x80, 0, 0, 4, 0, 1, 2, 3, 4],
            UnsupportedCodec,
        ),
    ];
    for (name, descriptor, refusal) in descriptors {
        suite.invalid(format!("descriptor-{name}"), refusal, move || {
            Ok(standard_frame(0, 4, descriptor, b"data"))
        });
    }
    let needs_dictionary = || {
        // A frame of one raw block that names dictionary 7.
        let payload = [
            &[0x28, 0xb5, 0x2f, 0xfd, 0x21, 7, 4, 0x21, 0, 0][..],
            b"data",
        ]
        .concat();
        Ok(standard_frame(1, 4, &[], &payload))
    };
    suite.invalid("dictionary-missing", UnsupportedCodec, needs_dictionary);
}

/// Sizes that a careless reader would allocate.
fn add_declared_sizes(suite: &mut Suite) {
    suite.invalid("lz4-declares-4-gib", HashMismatch, || {
        Ok(kit::patched(
            intact(Standard, Backend::Lz4)?,
            STANDARD_HEADER_LEN,
            &[0xff; 4],
        ))
    });
    suite.invalid("snappy-declares-4-gib", HashMismatch, || {
        Ok(standard_frame(
            Backend::Snappy.id(),
            1,
            &[],
            &[0xff, 0xff, 0xff, 0xff, 0x0f, 0, b'x'],
        ))
    });
    let past_cap = || {
        Ok(kit::patched(
            intact(Standard, Backend::Lz4)?,
            6,
            &(1u32 << 30).to_le_bytes(),
        ))
    };
    suite
        .invalid("block-past-memory-cap", LimitExceeded, past_cap)
        .about("A block of 1 GiB whose back end cannot decode it piece by piece.");
}

//! Archives with one fault each.

use dx_core::Refusal::{self, *};

use super::ARCX;
use super::draft::{Block, Draft, mend_header, numbers};
use crate::Suite;
use crate::kit::samples;

/// Strings `""`, `a` and `b`; two files, two chunks, two blocks.
pub fn two_files() -> Draft {
    Draft::with_blocks(&["first\n", "second\n"])
        .file("a", &[(0, 0, 6)])
        .file("b", &[(1, 0, 7)])
}

type Fault<T> = (&'static str, Refusal, fn(&mut T));

#[rustfmt::skip] // One row for each.
const IN_FIELDS: &[Fault<Draft>] = &[
    ("later-major-version", UnsupportedVersion, |d| d.major = 1),
    ("later-manifest-version", UnsupportedVersion, |d| d.preamble[4] = 2),
    ("bad-manifest-magic", SchemaInvalid, |d| d.preamble[0] = b'X'),
    ("string-not-utf8", SchemaInvalid, |d| d.strings[1] = vec![0xff]),
    ("missing-string", SchemaInvalid, |d| d.files[0].name = 3),
    ("missing-chunk", SchemaInvalid, |d| d.files[1].chunk_deltas = vec![2]),
    ("missing-block", SchemaInvalid, |d| d.chunks[1].block = 2),
    ("repeated-chunk-id", SchemaInvalid, |d| d.chunks[1].id_delta = 0),
    ("wrong-file-size", SchemaInvalid, |d| d.files[0].size = 1 << 60),
    ("bad-metadata", SchemaInvalid, |d| d.after_tables = b"DXv1\x01\x01{".to_vec()),
    ("empty-directory-twice", SchemaInvalid, |d| d.after_tables = b"DXv1\x02\x01d\x02\x01d".to_vec()),
    ("empty-directory-with-file", SchemaInvalid, |d| (d.strings[0], d.after_tables) = (b"d".to_vec(), b"DXv1\x02\x01d".to_vec())),
    ("unknown-entry-type", UnsupportedCodec, |d| d.files[0].kind = 9),
    ("unknown-codec", UnsupportedCodec, |d| d.blocks[0].codec = 2),
    ("chunk-past-block", InvalidOffsets, |d| (d.chunks[0].size, d.files[0].size) = (7, 7)),
    ("block-in-header", InvalidOffsets, |d| d.blocks[0].shift = -1),
    ("overlapping-blocks", InvalidOffsets, |d| d.blocks[1].shift = -10),
    ("block-in-manifest", InvalidOffsets, |d| d.blocks[1].shift = 1),
    ("unchecked-bytes", InvalidOffsets, |d| d.before_footer = b"hidden".to_vec()),
    ("wrong-block-crc", HashMismatch, |d| d.blocks[1].checksum_error = 1),
    ("wrong-block-size", HashMismatch, |d| d.blocks[1].size = 8),
    ("block-not-zstd", HashMismatch, |d| d.blocks[0].codec = 1),
    ("wrong-file-hash", HashMismatch, |d| d.files[1].sha256[0] ^= 1),
    ("wrong-crc-of-unused-block", HashMismatch, |d| d.blocks.push(Block { checksum_error: 1, ..Block::default() })),
    ("path-climbs-out", UnsafePath, |d| d.strings[0] = b"..".to_vec()),
    ("absolute-path", UnsafePath, |d| d.strings[0] = b"/etc".to_vec()),
    ("repeated-path", UnsafePath, |d| d.files[1].name = 1),
    ("file-below-symlink", UnsafePath, |d| (d.files[0].kind, d.files[1].directory) = (1, 1)),
    ("huge-block", LimitExceeded, |d| d.blocks[0].size = 1 << 40),
    ("deep-path", LimitExceeded, |d| d.strings[1] = ["d/".repeat(600), "a".to_owned()].concat().into()),
    ("expands-through-one-chunk", LimitExceeded, |d| {
        (d.blocks[0].size, d.chunks[0].size, d.files[0].size) = (1 << 26, 1 << 26, 100 << 26);
        d.files[0].chunk_deltas = vec![0; 100];
    }),
    ("decodes-blocks-over-and-over", LimitExceeded, |d| {
        let to_and_fro: Vec<_> = (0..100).map(|turn| (turn % 2, 0, 1)).collect();
        *d = d.clone().file("c", &to_and_fro);
        (d.blocks[0].size, d.blocks[1].size) = (1 << 26, 1 << 26);
    }),
];

#[rustfmt::skip] // One row for each.
const IN_BYTES: &[Fault<Vec<u8>>] = &[
    ("bad-magic", InvalidHeader, |f| f[0] = b'X'),
    ("short-header", InvalidHeader, |f| f.truncate(79)),
    ("later-generation", UnsupportedVersion, |f| { f[7] = b'2'; mend_header(f) }),
    ("wrong-header-crc", HashMismatch, |f| f[48] ^= 1),
    ("cut-short", InvalidOffsets, |f| f.truncate(f.len() - 1)),
    ("bytes-after-footer", InvalidOffsets, |f| f.push(0)),
    ("footer-disagrees", InvalidOffsets, |f| *from_end(f, 32) ^= 1),
    ("wrong-block-prefix", InvalidOffsets, |f| f[80] ^= 1),
    ("manifest-past-end", InvalidOffsets, |f| f[104] = 1),
    ("manifest-copies-differ", HashMismatch, |f| *from_end(f, 41) ^= 1),
];

fn from_end(file: &mut [u8], distance: usize) -> &mut u8 {
    &mut file[file.len() - distance]
}

pub fn add_to(suite: &mut Suite) {
    for &(name, code, spoil) in IN_FIELDS {
        suite.invalid(name, code, move || {
            let mut draft = two_files();
            spoil(&mut draft);
            Ok(draft.to_bytes())
        });
    }
    for &(name, code, spoil) in IN_BYTES {
        suite.invalid(name, code, move || {
            let mut file = two_files().to_bytes();
            spoil(&mut file);
            Ok(file)
        });
    }
    suite.invalid("huge-table-count", SchemaInvalid, || {
        let mut body = two_files().preamble;
        numbers(&mut body, &[1 << 40]);
        Ok(two_files().with_manifest(0, &body))
    });
    suite.invalid("manifest-not-zstd", HashMismatch, || {
        Ok(two_files().with_manifest(1, &two_files().body()))
    });
    suite
        .invalid("manifest-expands", LimitExceeded, || {
            // A frame header, then run-length blocks of 128 KiB of zeros.
            let blocks = [&[2, 0, 16, 0].repeat(1100)[..], &[3, 0, 16, 0]].concat();
            let frame = [&[0x28, 0xb5, 0x2f, 0xfd, 0, 0x38][..], &blocks].concat();
            Ok(two_files().with_manifest(1, &frame))
        })
        .about("The manifest decompresses to more than 128 MiB.");
    suite.invalid("wrong-manifest-crc", HashMismatch, || {
        let mut file = ARCX.write(&samples::one_file())?;
        *from_end(&mut file, 41) ^= 1;
        Ok(file)
    });
    suite.invalid("wrong-signature", SignatureInvalid, || {
        let mut file = ARCX.write(&samples::one_file().signed())?;
        *from_end(&mut file, 60) ^= 1;
        Ok(file)
    });
    suite.invalid("changed-after-signing", SignatureInvalid, || {
        let mut file = ARCX.write(&samples::one_file().signed())?;
        file[48] ^= 1;
        mend_header(&mut file);
        Ok(file)
    });
}

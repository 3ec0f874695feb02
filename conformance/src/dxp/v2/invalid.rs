//! Files of version 2 with one fault each. Unless the fault is a hash, all their hashes are right.

use dx_core::Refusal::{self, *};
use xxhash_rust::xxh3::xxh3_64;

use super::draft::{
    Block, Draft, RECORD_SIZE, at, coded, description, path, plain, rehashed, row, stored, varints,
};
use crate::Suite;
use crate::dxp::draft::{with_header_hash, zstd_run};
use crate::dxp::invalid::flipped;
use crate::dxp::{DXP, v2};
use crate::kit::{patched, samples};

pub fn add(suite: &mut Suite) {
    for (name, code, file) in frame() {
        suite.invalid(format!("v2-{name}"), code, move || Ok(file()));
    }
    for (name, code, draft) in index().into_iter().chain(bodies()) {
        suite.invalid(format!("v2-{name}"), code, move || Ok(draft().build()));
    }
    let signed = || DXP.write(&v2::second(samples::one_file().signed()));
    suite.invalid("v2-wrong-signature", SignatureInvalid, move || {
        signed().map(|file| flipped(file.clone(), file.len() - 64))
    });
    suite
        .invalid(
            "v2-content-changed-after-signing",
            SignatureInvalid,
            move || signed().map(|file| rehashed(flipped(file.clone(), file.len() - 97))),
        )
        .about("The tree was built again, and so has another root than the one that was signed.");
}

type Faults<F> = Vec<(&'static str, Refusal, fn() -> F)>;

/// Two files in one block.
pub fn shared() -> Draft {
    two(&[0, 4, 0, 0], &[0, 6, 0, 4], [plain(b"aaaaaaaaaa")])
}

fn two<const N: usize>(a: &[u64], b: &[u64], data: [Block; N]) -> Draft {
    Draft::new(&[row("a", a), row("b", b)], data)
}

/// The file `a`, of ten bytes, in one block with this body.
pub fn ten(body: &[&[u8]]) -> Draft {
    Draft::new(&[row("a", &[0, 10, 0, 0])], [(10, body.concat())])
}

/// The file `a`, in so many blocks of one byte that the tree has two levels.
pub fn tall() -> Draft {
    Draft::new(&[row("a", &[0, 70, 0, 0])], vec![plain(b"a"); 70])
}

fn with(offset: usize, bytes: &[u8]) -> Vec<u8> {
    rehashed(patched(shared().build(), offset, bytes))
}

const LAST_RECORD: usize = at::END + 3 * RECORD_SIZE;

#[rustfmt::skip] // One row for each.
fn frame() -> Faults<Vec<u8>> {
    vec![
        ("header-cut-short", InvalidHeader, || shared().build()[..127].to_vec()),
        ("wrong-header-hash", HashMismatch, || flipped(shared().build(), at::TIMESTAMP)),
        ("version-3", UnsupportedVersion, || with(4, &[3])),
        ("unknown-feature", UnsupportedVersion, || with(at::FEATURES, &[0, 0x80])),
        ("reserved-flag", InvalidHeader, || with(at::FLAGS, &[8])),
        ("reserved-byte", InvalidHeader, || with(at::RESERVED, &[1])),
        ("encrypted-with-open-facts", InvalidHeader, || with(at::FLAGS, &[4])),
        ("too-many-files", LimitExceeded, || with(at::FILE_COUNT, &100_001u32.to_le_bytes())),
        ("too-many-blocks", LimitExceeded, || with(at::BLOCK_COUNT, &[1, 0, 0x10, 0])),
        ("tree-larger-than-its-room", InvalidOffsets, || with(at::BLOCK_COUNT, &[0, 0, 0x10, 0])),
        ("cut-short", InvalidOffsets, || shared().build().split_last().unwrap().1.to_vec()),
        ("trailing-byte", InvalidOffsets, || [shared().build(), vec![0]].concat()),
        ("wrong-root", HashMismatch, || with_header_hash(flipped(shared().build(), at::ROOT))),
        ("wrong-inner-node", HashMismatch, || flipped(tall().build(), at::END + 73 * RECORD_SIZE)),
        ("wrong-record", HashMismatch, || flipped(tall().build(), at::END + 70 * RECORD_SIZE + 16)),
        ("wrong-block-hash", HashMismatch, || flipped(shared().build(), shared().build().len() - 1)),
        ("block-outside-the-file", InvalidOffsets, || with(LAST_RECORD, &[0xff; 8])),
        ("gap-after-the-blocks", InvalidOffsets, || with(LAST_RECORD + 8, &[12])),
        ("block-too-large", LimitExceeded, || with(LAST_RECORD + 12, &[1, 0, 0x80])),
        ("another-name-hash", InvalidHeader, || with(at::NAME_HASH, &[0; 8])),
    ]
}

#[rustfmt::skip] // One row for each.
fn index() -> Faults<Draft> {
    vec![
        ("no-blocks", InvalidOffsets, || Draft { file_count: 0, blocks: vec![plain(&description())] }),
        ("description-cut-short", SchemaInvalid, || shared().with_block(0, plain(&description()[..10]))),
        ("extension-cut-short", SchemaInvalid, || shared().with_block(0, plain(&[description(), vec![9, 5, 0]].concat()))),
        ("guide-names-another-path", SchemaInvalid, || shared().with_block(1, plain(&path(b"b")))),
        ("guide-too-long", SchemaInvalid, || shared().with_block(1, plain(&path(b"a").repeat(2)))),
        ("page-too-large", LimitExceeded, || shared().with_block(2, (1 << 20, [vec![0], coded(1, 1 << 20, &zstd_run(0, 1 << 20))].concat()))),
        ("fewer-rows-than-files", SchemaInvalid, || Draft { file_count: 3, ..shared() }),
        ("more-rows-than-files", SchemaInvalid, || Draft { file_count: 1, ..shared() }),
        ("shares-too-much-of-a-path", SchemaInvalid, || Draft::new(&[row("a", &[0, 0]), vec![2, 1, b'b', 0, 0]], [])),
        ("path-too-long", LimitExceeded, || Draft::new(&[row("a", &[0, 0]), row(&"b".repeat(1025), &[0, 0])], [])),
        ("path-escapes", UnsafePath, || Draft::new(&[row("../a", &[0, 0])], [])),
        ("path-twice", UnsafePath, || Draft::new(&[row("a", &[0, 0]), row("a", &[0, 0])], [])),
        ("path-below-a-file", UnsafePath, || Draft::new(&[row("a", &[0, 0]), row("a/b", &[0, 0])], [])),
        ("path-below-a-directory-entry", SchemaInvalid, || Draft::new(&[row("a", &[4, 0]), row("a/b", &[0, 0])], [])),
        ("paths-out-of-order", SchemaInvalid, || Draft::new(&[row("b", &[0, 0]), row("a", &[0, 0])], [])),
        ("unknown-kind", SchemaInvalid, || Draft::new(&[row("a", &[3, 0])], [])),
        ("empty-symlink", UnsafePath, || Draft::new(&[row("a", &[2, 0])], [])),
        ("file-too-large", LimitExceeded, || Draft::new(&[row("a", &[0, (1 << 30) + 1, 0, 0])], [])),
        ("sizes-past-the-cap", LimitExceeded, || Draft::new(&["a", "b", "c"].map(|name| row(name, &[0, 1 << 30, 0, 0])), [])),
        ("files-overlap", InvalidOffsets, || two(&[0, 4, 0, 0], &[0, 7, 0, 3], [plain(b"aaaaaaaaaa")])),
        ("files-leave-a-gap", InvalidOffsets, || two(&[0, 3, 0, 0], &[0, 6, 0, 4], [plain(b"aaaaaaaaaa")])),
        ("block-not-filled", InvalidOffsets, || two(&[0, 4, 0, 0], &[0, 5, 0, 4], [plain(b"aaaaaaaaaa")])),
        ("shared-file-crosses-blocks", InvalidOffsets, || two(&[0, 4, 0, 0], &[0, 6, 0, 4], [plain(b"aaaaa"), plain(b"aaaaa")])),
        ("block-of-no-file", InvalidOffsets, || two(&[0, 1, 0, 0], &[0, 1, 0, 0], [plain(b"a"), plain(b"a")])),
        ("empty-block", InvalidOffsets, || Draft::new(&[row("a", &[0, 1, 0, 0])], [plain(b""), plain(b"a")])),
        ("missing-block", InvalidOffsets, || two(&[0, 1, 0, 0], &[0, 1, 1, 0], [plain(b"a")])),
    ]
}

/// Ten bytes `a` as x86-64 code, with these four streams.
fn x86(hashed: &[u8], streams: [&[u8]; 4]) -> Draft {
    let head = [
        &[1, 0, 0, 1, 0, 0, 0, 0, 0][..],
        &xxh3_64(hashed).to_le_bytes(),
    ]
    .concat();
    ten(&[&head, &streams.map(stored).concat()])
}

const TEN: &[u8] = b"aaaaaaaaaa";
/// One chunk that LZMA2 stores, without the byte that ends a stream.
pub const LZMA_TEN: &[u8] = b"\x01\x00\x09aaaaaaaaaa";

#[rustfmt::skip] // One row for each.
fn bodies() -> Faults<Draft> {
    vec![
        ("unknown-model", UnsupportedCodec, || ten(&[&[6], &stored(TEN)])),
        ("unknown-codec", UnsupportedCodec, || ten(&[&[0], &coded(4, 10, TEN)])),
        ("table-without-columns", SchemaInvalid, || ten(&[&[3], &[0; 19], &stored(TEN), &[0; 3]])),
        ("stream-larger-than-its-block", LimitExceeded, || ten(&[&[0], &varints(&[1 << 40, 1, 0])])),
        ("stream-smaller-than-its-block", HashMismatch, || ten(&[&[0], &stored(&TEN[1..])])),
        ("bytes-after-the-stream", HashMismatch, || ten(&[&[0], &stored(TEN), &[0]])),
        ("zstd-of-another-size", HashMismatch, || ten(&[&[0], &coded(1, 10, &zstd_run(b'a', 11))])),
        ("two-zstd-frames", HashMismatch, || ten(&[&[0], &coded(1, 10, &[zstd_run(b'a', 10), zstd_run(b'a', 10)].concat())])),
        ("lz4-too-short", HashMismatch, || ten(&[&[0], &coded(2, 10, b"\x90aaaaaaaaa")])),
        ("lzma-without-end", HashMismatch, || ten(&[&[0], &coded(3, 10, LZMA_TEN)])),
        ("bytes-after-lzma", HashMismatch, || ten(&[&[0], &coded(3, 10, &[LZMA_TEN, &[0, 0]].concat())])),
        ("model-gives-another-program", HashMismatch, || x86(b"other", [TEN, b"", b"", b""])),
        ("model-leaves-bytes", HashMismatch, || x86(TEN, [TEN, b"x", b"", b""])),
        ("model-lacks-a-distance", HashMismatch, || x86(TEN, [b"\xe9\x01aaaaa", b"", b"", b""])),
        ("reserved-x86-token", HashMismatch, || x86(TEN, [b"\xe9\x04aaaaa", b"", b"", b""])),
        ("streams-past-their-room", LimitExceeded, || x86(TEN, [TEN, TEN, TEN, b"a"])),
    ]
}

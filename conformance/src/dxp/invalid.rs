//! Files with one fault each. Unless the fault is a hash, all their hashes are right.

use anyhow::Result;
use dx_core::Refusal::{self, *};

use super::DXP;
use super::draft::{
    Draft, FRAME, LZ4, SLOT_SIZE, STORED, ZSTD, at, number, rehashed, with_header_hash, zstd_run,
};
use crate::Suite;
use crate::kit::{patched, samples};

pub fn add(suite: &mut Suite) {
    let drafts = description().into_iter().chain(entries()).chain(blocks());
    for (name, code, draft) in drafts {
        suite.invalid(name, code, move || Ok(draft().build()));
    }
    for (name, code, file) in header().into_iter().chain(index()) {
        suite.invalid(name, code, move || Ok(file()));
    }
    for (name, code, file) in signatures() {
        suite.invalid(name, code, move || Ok(file(signed()?)));
    }
}

type Faults<F> = Vec<(&'static str, Refusal, F)>;

/// Two stored files, in a table of four slots.
fn plain() -> Draft {
    Draft::new()
        .stored("a", b"first\n")
        .stored("b", b"second\n")
}

fn shared() -> Draft {
    Draft::new().block(STORED, b"aaaaaaaa", &[("a", b"aaaa"), ("b", b"aaaa")])
}

fn named(path: &[u8]) -> Draft {
    Draft::new()
        .stored("a", b"x")
        .edit(|draft| draft.rows[0].path = path.to_vec())
}

/// Ten bytes `a` in one block with this body.
fn coded(codec: u8, body: &[u8]) -> Draft {
    Draft::new().block(codec, body, &[("a", &[b'a'; 10])])
}

fn with(offset: usize, bytes: &[u8]) -> Vec<u8> {
    rehashed(patched(plain().build(), offset, bytes))
}

pub fn flipped(mut file: Vec<u8>, offset: usize) -> Vec<u8> {
    file[offset] ^= 1;
    file
}

#[rustfmt::skip] // One row for each.
fn header() -> Faults<fn() -> Vec<u8>> {
    vec![
        ("wrong-magic", InvalidHeader, || with(3, b"!")),
        ("header-cut-short", InvalidHeader, || plain().build()[..127].to_vec()),
        ("version-2", UnsupportedVersion, || with(at::VERSION, &[2])),
        ("wrong-header-hash", HashMismatch, || flipped(plain().build(), at::TIMESTAMP)),
        ("encrypted-flag", UnsupportedCodec, || with(at::FLAGS, &[4])),
        ("reserved-header-flag", InvalidHeader, || with(at::FLAGS, &[0, 0x80])),
        ("reserved-header-byte", InvalidHeader, || with(at::RESERVED + 5, &[1])),
        ("compressed-flag-without-cause", InvalidHeader, || with(at::FLAGS, &[1])),
        ("too-many-files", LimitExceeded, || with(at::FILE_COUNT, &100_001u32.to_le_bytes())),
        ("metadata-not-after-header", InvalidOffsets, || with(at::METADATA_OFFSET, &[129])),
        ("metadata-size-past-its-section", InvalidOffsets, || with(at::METADATA_SIZE, &[14])),
        ("index-past-the-end", InvalidOffsets, || with(at::INDEX_OFFSET, &[0xff; 8])),
        ("data-before-names", InvalidOffsets, || with(at::DATA_OFFSET, &[150, 0])),
        ("file-cut-short", InvalidOffsets, || plain().build().split_last().map_or(Vec::new(), |(_, rest)| rest.to_vec())),
        ("byte-after-the-end", InvalidOffsets, || [plain().build(), vec![0]].concat()),
        ("wrong-content-hash", HashMismatch, || with_header_hash(flipped(plain().build(), at::CONTENT_HASH))),
        ("wrong-tables-hash", HashMismatch, || with_header_hash(flipped(plain().build(), at::TABLES_HASH))),
        ("wrong-name-hash", InvalidHeader, || with(at::NAME_HASH, &[0])),
        ("wrong-packed-version", InvalidHeader, || with(at::VERSION_NUM, &[1])),
    ]
}

/// Where the index of [`plain`] starts, and its links.
const INDEX: usize = at::END + 13;
const LINKS: usize = INDEX + 8 + 4 * SLOT_SIZE;

/// The number of the first slot of [`plain`] that is free, or that is taken.
fn slot(free: bool) -> usize {
    let file = plain().build();
    let is_free = |slot: &usize| number(&file, INDEX + 8 + slot * SLOT_SIZE, 8) == 0;
    (0..4)
        .find(|slot| is_free(slot) == free)
        .expect("two of each")
}

#[rustfmt::skip] // One row for each.
fn index() -> Faults<fn() -> Vec<u8>> {
    vec![
        ("too-many-slots", LimitExceeded, || with(INDEX, &(1u32 << 19).to_le_bytes())),
        ("table-too-full", LimitExceeded, || plain().edit(|d| d.table_size = Some(2)).build()),
        ("table-size-not-a-power-of-two", SchemaInvalid, || plain().edit(|d| d.table_size = Some(5)).build()),
        ("other-load-factor", SchemaInvalid, || with(INDEX + 4, &0.9f32.to_le_bytes())),
        ("slots-past-the-index", InvalidOffsets, || with(INDEX, &[8])),
        ("fewer-files-declared", SchemaInvalid, || with(at::FILE_COUNT, &[1])),
        ("free-slot-not-zero", SchemaInvalid, || with(INDEX + 8 + slot(true) * SLOT_SIZE + 16, &[1])),
        ("free-link-not-zero", SchemaInvalid, || with(LINKS + slot(true) * 4, &[7])),
        ("link-past-the-names", InvalidOffsets, || with(LINKS + slot(false) * 4, &[200])),
    ]
}

fn with_dependency(edit: fn(&mut Vec<u8>)) -> Draft {
    let hash = xxhash_rust::xxh64::xxh64(b"left", 0).to_le_bytes();
    plain().edit(|draft| {
        draft.deps_count = 1;
        draft.dependencies = [&hash[..], &[0; 34], b"\x04\0left\x05\x000.0.0"].concat();
        edit(&mut draft.dependencies);
    })
}

#[rustfmt::skip] // One row for each.
fn description() -> Faults<fn() -> Draft> {
    vec![
        ("metadata-cut-short", SchemaInvalid, || plain().edit(|d| d.metadata.truncate(12))),
        ("metadata-left-over", SchemaInvalid, || plain().edit(|d| d.metadata.push(0))),
        ("licence-not-utf8", SchemaInvalid, || plain().edit(|d| drop(d.metadata.splice(11.., [1, 0, 0xff])))),
        ("four-billion-authors", SchemaInvalid, || plain().edit(|d| drop(d.metadata.splice(6..7, [0xff; 5])))),
        ("export-without-target", SchemaInvalid, || plain().edit(|d| drop(d.metadata.splice(9..11, [3, 0, 1, 0, b'.'])))),
        ("dependency-missing", SchemaInvalid, || plain().edit(|d| d.deps_count = 1)),
        ("wrong-dependency-hash", SchemaInvalid, || with_dependency(|bytes| bytes[0] ^= 1)),
        ("reserved-dependency-flag", SchemaInvalid, || with_dependency(|bytes| bytes[25] = 8)),
        ("dependencies-left-over", SchemaInvalid, || with_dependency(|bytes| bytes.push(0))),
    ]
}

#[rustfmt::skip] // One row for each.
fn entries() -> Faults<fn() -> Draft> {
    vec![
        ("path-climbs-out", UnsafePath, || named(b"../a")),
        ("path-climbs-out-on-windows", UnsafePath, || named(b"a\\..\\..\\b")),
        ("path-absolute", UnsafePath, || named(b"/a")),
        ("path-empty", UnsafePath, || named(b"")),
        ("path-not-normal", UnsafePath, || named(b"a/./b")),
        ("path-with-nul", UnsafePath, || named(b"a\0b")),
        ("path-not-utf8", UnsafePath, || named(b"caf\xe9")),
        ("path-too-long", LimitExceeded, || named(&[b'a'; 1025])),
        ("path-twice", UnsafePath, || plain().edit(|d| d.rows[1].path = b"a".into())),
        ("path-below-symlink", UnsafePath, || Draft::new().stored("a", b"..").stored("a/b", b"x").edit(|d| d.rows[0].flags = 2)),
        ("path-below-empty-directory", SchemaInvalid, || Draft::new().empty("a", 4).stored("a.b", b"x").stored("a/b", b"y")),
        ("names-out-of-order", SchemaInvalid, || plain().edit(|d| d.rows.swap(0, 1))),
        ("names-left-over", InvalidOffsets, || plain().edit(|d| d.after_names.push(0))),
        ("wrong-path-hash", SchemaInvalid, || plain().edit(|d| d.rows[0].path_hash = Some(5))),
        ("entry-hidden-from-lookup", SchemaInvalid, || named(b"a").edit(|d| d.rows[0].strays_by = 1)),
        ("reserved-entry-flag", SchemaInvalid, || plain().edit(|d| d.rows[0].flags = 8)),
        ("executable-symlink", SchemaInvalid, || plain().edit(|d| d.rows[0].flags = 3)),
        ("symlink-without-target", UnsafePath, || Draft::new().empty("a", 2)),
        ("directory-with-content", SchemaInvalid, || plain().edit(|d| d.rows[0].flags = 4)),
        ("empty-file-with-a-block", SchemaInvalid, || plain().empty("c", 0).edit(|d| d.rows[2].offset = 11)),
        ("file-too-large", LimitExceeded, || coded(ZSTD, &zstd_run(b'a', 10)).edit(|d| d.rows[0].size = (1 << 30) + 1)),
        ("expands-past-the-cap", LimitExceeded, copies_of_a_long_run),
    ]
}

/// A sound package but for its size: 33 names for one file of 64 MiB.
fn copies_of_a_long_run() -> Draft {
    let content = vec![0; 16 * FRAME];
    let draft = Draft::new().block(ZSTD, &zstd_run(0, FRAME).repeat(16), &[("", &content)]);
    draft.edit(|draft| {
        draft.rows = vec![draft.rows[0].clone(); 33];
        for (number, row) in draft.rows.iter_mut().enumerate() {
            row.path = format!("{number:02}").into();
        }
    })
}

fn long_run(body: &[Vec<u8>]) -> Draft {
    Draft::new().block(ZSTD, &body.concat(), &[("a", &vec![0; FRAME + 1])])
}

/// One literal, a match of four, and five literals.
const LZ4_TEN: &[u8] = b"\x10a\x01\0\x50aaaaa";
/// The frame of [`zstd_run`] with a window in place of its content size.
const ZSTD_UNSIZED: &[u8] = b"\x28\xb5\x2f\xfd\0\0\x53\0\0a";
const ZSTD_SKIPPABLE: &[u8] = b"\x50\x2a\x4d\x18\0\0\0\0";

#[rustfmt::skip] // One row for each.
fn blocks() -> Faults<fn() -> Draft> {
    vec![
        ("blocks-overlap", InvalidOffsets, || plain().edit(|d| d.rows[1].offset -= 1)),
        ("gap-between-blocks", InvalidOffsets, || Draft::new().stored("a", b"x").edit(|d| d.data.push(0)).stored("b", b"y")),
        ("block-past-the-end", InvalidOffsets, || plain().edit(|d| d.rows[1].offset = u64::MAX)),
        ("data-left-over", InvalidOffsets, || plain().edit(|d| d.data.push(0))),
        ("files-overlap", InvalidOffsets, || shared().edit(|d| (d.rows[1].start, d.rows[1].size, d.rows[1].file_hash) = (3, 5, xxhash_rust::xxh64::xxh64(b"aaaaa", 0)))),
        ("gap-in-a-block", InvalidOffsets, || shared().edit(|d| drop(d.rows.remove(0)))),
        ("two-sizes-for-one-block", InvalidOffsets, || Draft::new().block(ZSTD, &zstd_run(b'a', 2), &[("a", b"a"), ("b", b"a")]).edit(|d| d.rows[1].compressed_size += 1)),
        ("shared-block-too-large", LimitExceeded, || Draft::new().block(ZSTD, &[zstd_run(0, FRAME), zstd_run(0, 1)].concat(), &[("a", &vec![0; FRAME]), ("b", &[0])])),
        ("block-of-another-size", InvalidOffsets, || plain().edit(|d| d.data[1] += 1)),
        ("unknown-codec", UnsupportedCodec, || coded(3, b"x")),
        ("stored-block-with-compressed-size", SchemaInvalid, || plain().edit(|d| d.rows[0].compressed_size = 6)),
        ("wrong-file-hash", HashMismatch, || plain().edit(|d| d.rows[1].file_hash ^= 1)),
        ("wrong-hash-of-a-copy", HashMismatch, || plain().edit(|d| { d.rows.push(d.rows[1].clone()); d.rows[2].path = b"c".into(); d.rows[2].file_hash ^= 1 })),
        ("wrong-hash-of-a-large-file", HashMismatch, || long_run(&[zstd_run(0, FRAME), zstd_run(1, 1)])),
        ("zstd-frame-of-another-size", HashMismatch, || coded(ZSTD, &zstd_run(b'a', 11))),
        ("zstd-frame-without-size", HashMismatch, || coded(ZSTD, ZSTD_UNSIZED)),
        ("zstd-frame-cut-short", HashMismatch, || coded(ZSTD, &zstd_run(b'a', 10)[..12])),
        ("zstd-skippable-frame-follows", HashMismatch, || coded(ZSTD, &[&zstd_run(b'a', 10), ZSTD_SKIPPABLE].concat())),
        ("zstd-frame-too-large", HashMismatch, || long_run(&[zstd_run(0, FRAME + 1)])),
        ("zstd-frames-uneven", HashMismatch, || long_run(&[zstd_run(0, FRAME - 1), zstd_run(0, 2)])),
        ("lz4-match-before-the-start", HashMismatch, || coded(LZ4, &patched(LZ4_TEN.to_vec(), 2, &[2]))),
        ("lz4-too-short", HashMismatch, || coded(LZ4, b"\x90aaaaaaaaa")),
        ("lz4-too-long", HashMismatch, || coded(LZ4, b"\xb0aaaaaaaaaaa")),
        ("lz4-block-too-large", LimitExceeded, || Draft::new().block(LZ4, LZ4_TEN, &[("a", &vec![0; FRAME + 1])])),
    ]
}

fn signed() -> Result<Vec<u8>> {
    DXP.write(&samples::one_file().signed())
}

type Change = fn(Vec<u8>) -> Vec<u8>;

#[rustfmt::skip] // One row for each.
fn signatures() -> Faults<Change> {
    const KEY: usize = 257;
    vec![
        ("wrong-signature", SignatureInvalid, |file| flipped(file, KEY + 32)),
        ("signature-under-another-key", SignatureInvalid, |file| patched(file, KEY, &dx_core::keys::SigningKey::from_seed([7; 32]).public_key().to_bytes())),
        ("time-changed-after-signing", SignatureInvalid, |file| rehashed(flipped(file, at::TIMESTAMP))),
        ("signature-cut-off", InvalidOffsets, |file| file[..KEY].to_vec()),
    ]
}

//! Deltas with one fault each, from a second writer that was made from `docs/formats/dxd.md`.

use dx_core::Refusal::{self, *};
use dx_core::Sha256;
use xxhash_rust::xxh3::xxh3_64;

use super::{BASE, describe};
use crate::Suite;
use crate::dxp::v2::draft::{stored, varints};
use crate::kit::patched;

pub const OLD: &[u8] = b"The old file, which has 32 bytes";
const NEW: &[u8] = b"A new file, Which has 32 bytes";

pub fn file_id(file: &[u8]) -> Vec<u8> {
    [&(file.len() as u64).to_le_bytes()[..], &Sha256::of(file).0].concat()
}

/// `delta`, which has room for its final hash, with that made right.
pub fn rehashed(delta: &[u8]) -> Vec<u8> {
    let covered = &delta[..delta.len() - 32];
    [covered, &Sha256::of(covered).0].concat()
}

/// A count, and that many plain spans of these lengths.
fn spans(lengths: &[u64]) -> Vec<u8> {
    let each = lengths.iter().flat_map(|&len| varints(&[len, 0, 0, 0]));
    varints(&[lengths.len() as u64])
        .into_iter()
        .chain(each)
        .collect()
}

/// From [`OLD`] to [`NEW`] by five fresh bytes and one copy with one edit.
struct Draft {
    new_id: Vec<u8>,
    /// The two formats, and the attachments.
    opening: Vec<u8>,
    old_spans: Vec<u8>,
    new_spans: Vec<u8>,
    copies: [Vec<u8>; 4],
    window_hash: u64,
    window: [Vec<u8>; 8],
    after: Vec<u8>,
}

fn edit(change: impl FnOnce(&mut Draft)) -> Vec<u8> {
    let mut draft = Draft {
        new_id: file_id(NEW),
        opening: vec![0, 0, 0],
        old_spans: spans(&[32]),
        new_spans: spans(&[30]),
        copies: [vec![5], vec![25], vec![0], vec![4]],
        window_hash: xxh3_64(NEW),
        window: Default::default(),
        after: Vec::new(),
    };
    draft.window[0] = b"A new".into();
    (draft.window[6], draft.window[7]) = (vec![7], vec![b'W'.wrapping_sub(b'w')]);
    change(&mut draft);
    let mut file = [&b"DXD\0\x01\0\0\0"[..], &file_id(OLD), &draft.new_id].concat();
    file.extend(stored(
        &[draft.opening, draft.old_spans, draft.new_spans].concat(),
    ));
    file.extend(draft.copies.iter().flat_map(|stream| stored(stream)));
    file.extend(draft.window_hash.to_le_bytes());
    file.extend(draft.window.iter().flat_map(|stream| stored(stream)));
    rehashed(&[file, draft.after, vec![0; 32]].concat())
}

fn sound() -> Vec<u8> {
    edit(|_| {})
}

/// An opening that packs as `format`, with this edition, level and codec, and these touches.
fn packing(format: &str, settings: [u8; 3], touches: &[u8]) -> Vec<u8> {
    [
        &[0, format.len() as u8],
        format.as_bytes(),
        &settings,
        b"\0\x02{}",
        touches,
        &[0],
    ]
    .concat()
}

pub fn add(suite: &mut Suite) {
    let base = hex::encode(OLD);
    (suite.valid("drafted", || Ok(sound()), || Ok(describe(NEW, &[]))))
        .param(BASE, &base)
        .about("Five fresh bytes and one copy with one edit, in stored streams.");
    for (name, code, file) in faults() {
        suite
            .invalid(name, code, move || Ok(file()))
            .param(BASE, &base);
    }
    (suite.invalid("wrong-base", WrongBase, || Ok(sound())))
        .param(BASE, hex::encode(patched(OLD.into(), 0, b"t")));
}

type Fault = (&'static str, Refusal, fn() -> Vec<u8>);

#[rustfmt::skip] // One row for each.
fn faults() -> Vec<Fault> {
    vec![
        ("wrong-magic", InvalidHeader, || rehashed(&patched(sound(), 2, b"!"))),
        ("cut-short", InvalidHeader, || sound()[..119].to_vec()),
        ("version-2", UnsupportedVersion, || rehashed(&patched(sound(), 4, &[2]))),
        ("wrong-final-hash", HashMismatch, || patched(sound(), 60, b"!")),
        ("plan-too-large", LimitExceeded, || rehashed(&patched(sound(), 88, &varints(&[1 << 40])))),
        ("unknown-old-format", UnsupportedCodec, || edit(|it| it.opening = b"\x03rar\0\0".into())),
        ("unknown-edition", UnsupportedVersion, || edit(|it| it.opening = packing("dxp", [99, 2, 0], &[0]))),
        ("too-many-touches", LimitExceeded, || edit(|it| it.opening = packing("dxp", [2, 2, 0], &[varints(&[1, 0, 4097]), vec![0; 4097]].concat()))),
        ("listing-does-not-parse", SchemaInvalid, || edit(|it| it.opening = packing("dxp", [2, 2, 0], &[0]))),
        ("too-many-attachments", LimitExceeded, || edit(|it| it.opening = [vec![0, 0, 9], vec![0; 18]].concat())),
        ("too-many-spans", LimitExceeded, || edit(|it| it.old_spans = varints(&[1 << 40]))),
        ("span-too-long", LimitExceeded, || edit(|it| it.old_spans = spans(&[(4 << 20) + 1]))),
        ("empty-span", SchemaInvalid, || edit(|it| it.old_spans = spans(&[32, 0]))),
        ("unknown-model", UnsupportedCodec, || edit(|it| it.old_spans[4] = 6)),
        ("bytes-after-the-spans", SchemaInvalid, || edit(|it| it.new_spans.push(0))),
        ("spans-past-the-base", SchemaInvalid, || edit(|it| it.old_spans = spans(&[33]))),
        ("spans-of-another-size", SchemaInvalid, || edit(|it| it.new_spans = spans(&[31]))),
        ("grows-past-the-cap", LimitExceeded, || edit(|it| (it.new_spans, it.new_id) = (spans(&[4 << 20; 9]), patched(file_id(NEW), 0, &(36u64 << 20).to_le_bytes())))),
        ("copy-past-the-base", InvalidOffsets, || edit(|it| it.copies[3] = vec![6])),
        ("copy-before-the-base", InvalidOffsets, || edit(|it| it.copies[3] = vec![11])),
        ("copy-across-spans", InvalidOffsets, || edit(|it| it.old_spans = spans(&[16, 16]))),
        ("empty-copy", InvalidOffsets, || edit(|it| it.copies[1] = vec![0])),
        ("length-without-a-copy", SchemaInvalid, || edit(|it| it.copies[1].push(1))),
        ("streams-past-their-room", LimitExceeded, || edit(|it| it.window[1] = vec![0; 116])),
        ("too-few-fresh-bytes", HashMismatch, || edit(|it| it.window[0].truncate(4))),
        ("too-many-fresh-bytes", SchemaInvalid, || edit(|it| it.window[0].push(0))),
        ("edit-past-the-copies", SchemaInvalid, || edit(|it| it.window[6] = vec![25])),
        ("edit-without-a-value", SchemaInvalid, || edit(|it| it.window[7].clear())),
        ("correction-without-a-field", SchemaInvalid, || edit(|it| (it.window[4], it.window[5]) = (vec![0], vec![2]))),
        ("wrong-window-hash", HashMismatch, || edit(|it| it.window_hash ^= 1)),
        ("bytes-after-the-windows", InvalidOffsets, || edit(|it| it.after.push(0))),
        ("gives-another-file", HashMismatch, || edit(|it| it.new_id[8] ^= 1)),
    ]
}

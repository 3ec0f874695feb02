//! Random samples, for property tests and for the fuzzer.

use arbitrary::Unstructured;
use dx_core::{Entry, EntryGuard, EntryKind, EntryPath, Level, Limits};
use proptest::prelude::*;

use super::{Sample, payloads};

/// Plain files are the most common, as in real trees.
const KINDS: [EntryKind; 6] = {
    use EntryKind::{Directory, Executable, File, Symlink};
    [File, File, File, Executable, Symlink, Directory]
};

/// A strategy for up to a dozen entries of up to `max_len` bytes, at any level.
pub fn samples(max_len: usize) -> impl Strategy<Value = Sample> {
    // Few short parts make shared folders and near collisions likely.
    let part = prop_oneof![4 => "[ab]{1,2}", 2 => "[a-z0-9 ._-]{1,12}", 1 => "\\PC{1,6}", 1 => "[a-z]{60,110}"];
    let path = prop::collection::vec(part, 1..4).prop_map(|parts| parts.join("/"));
    let entries = prop::collection::vec(
        (path, prop::sample::select(&KINDS[..]), payloads(max_len)),
        0..12,
    );
    (entries, prop::sample::select(&Level::ALL[..]))
        .prop_map(|(entries, level)| sample_of(entries).at(level))
}

/// The sample that a fuzzer's bytes stand for.
pub fn arbitrary_sample(input: &mut Unstructured<'_>) -> arbitrary::Result<Sample> {
    // The highest level is slow, so it gets few of the runs.
    let level = if input.ratio(15, 16)? {
        *input.choose(&Level::ALL[..2])?
    } else {
        Level::Max
    };
    let mut entries = Vec::new();
    while !input.is_empty() && entries.len() < 32 {
        let kind = *input.choose(&KINDS)?;
        let path = input.arbitrary::<&str>()?.chars().take(200).collect();
        let piece = input.arbitrary::<&[u8]>()?;
        let repeats = if piece.len() <= 256 {
            input.int_in_range(1..=40)?
        } else {
            1
        };
        entries.push((path, kind, piece.repeat(repeats)));
    }
    Ok(sample_of(entries).at(level))
}

/// Keeps the entries that can stand in one tree.
fn sample_of(entries: Vec<(String, EntryKind, Vec<u8>)>) -> Sample {
    let mut guard = EntryGuard::new(&Limits::default(), u64::MAX);
    Sample::of(entries.into_iter().filter_map(|(path, kind, content)| {
        let content = match kind {
            EntryKind::Directory => Vec::new(),
            EntryKind::Symlink => content
                .iter()
                .take(150)
                .map(|byte| b'a' + byte % 26)
                .collect(),
            EntryKind::File | EntryKind::Executable => content,
        };
        let size = content.len() as u64;
        guard
            .admit(&Entry {
                path: EntryPath::new(&path).ok()?,
                kind,
                size,
            })
            .ok()?;
        Some((path, kind, content))
    }))
}

//! The stored chain of hashes through the log.

use anyhow::{Result, ensure};
use dx_core::Refusal::{HashMismatch, SchemaInvalid};
use dx_dxl::Lock;
use serde_json::Value;

use super::invalid::{Fault, declare};
use super::raw::Raw;
use super::{expect_history, revise, with_history};
use crate::{Suite, kit};

const MARK: &[u8] = b"\x28\xff\xff\xff\xff\xff\xff\xff\xff";
const ITEM_LEN: usize = MARK.len() + 32;

/// But for the last, each would pass in a file that stores no links.
#[rustfmt::skip]
const FAULTS: &[Fault] = &[
    ("chain-reason-edited", HashMismatch, |raw| raw.put(raw.find(b"add a helper"), b"A")),
    ("chain-entry-backdated", HashMismatch, |raw| raw.put(raw.log() + 3, &[0])),
    ("chain-revisions-merged", HashMismatch, |raw| raw.put(raw.log() + 3 * 56 + 49, &[0])),
    ("chain-digest-edited", HashMismatch, |raw| raw.put(raw.digests() + 30, &[9])),
    ("chain-link-edited", HashMismatch, |raw| raw.put(raw.find(MARK) + 2 * ITEM_LEN - 4, &[0; 4])),
    ("chain-link-left-out", HashMismatch, |raw| raw.put(raw.find(MARK) + ITEM_LEN + 1, &[0])),
    ("chain-longer-than-the-log", HashMismatch, |raw| raw.push_strings(&[MARK, &[0; 32]].concat())),
    ("chain-link-cut-short", SchemaInvalid, |raw| raw.push_strings(MARK)),
];

pub fn add(suite: &mut Suite) {
    suite
        .valid(
            "chain",
            || Ok(linked()?.as_bytes().to_vec()),
            || Ok(expect_linked(8)),
        )
        .about("The three revisions of `history`, with a stored link for each entry.");
    suite
        .valid("chain-ends-early", ends_early, || Ok(expect_linked(4)))
        .about("The last revision has no links, as after a writer that knows nothing of them.");
    declare(suite, FAULTS, true, linked);
    suite.exhaustive("no-change-under-right-hashes-gives-another-history", || {
        let lock = linked()?;
        let original = story(&lock)?;
        kit::every_flip(lock.as_bytes(), |file| {
            ensure!(told_by(file).is_none_or(|told| told == original));
            Ok(())
        })
    });
    suite.exhaustive("an-edited-history-gets-no-fresh-links", || {
        let mut raw = Raw(linked()?.as_bytes().to_vec());
        raw.put(raw.find(b"move to"), b"M");
        raw.seal();
        let lock = Lock::from_bytes(raw.0)?;
        let revised = revise(&lock, "redo", |editor| editor.roll_back(1));
        for error in [lock.linked().err(), revised.err()] {
            ensure!(error.is_some_and(|it| it.to_string().starts_with("revision 2 does not")));
        }
        Ok(())
    });
    suite.exhaustive("a-chain-that-ends-early-is-completed", || {
        let completed = Lock::from_bytes(ends_early()?)?.linked()?;
        ensure!(super::describe(completed.as_bytes())? == expect_linked(8));
        Ok(())
    });
}

pub fn linked() -> Result<Lock> {
    Ok(with_history()?.linked()?)
}

pub fn expect_linked(entries: usize) -> Value {
    let mut expect = expect_history();
    expect["linked_entries"] = entries.into();
    expect
}

fn ends_early() -> Result<Vec<u8>> {
    let (links, mut raw) = (
        Raw(linked()?.as_bytes().to_vec()),
        Raw(with_history()?.as_bytes().to_vec()),
    );
    raw.push_strings(&links.0[links.find(MARK)..][..5 * ITEM_LEN]);
    raw.seal();
    Ok(raw.0)
}

/// The log, and the text of each revision.
type Story = (Vec<dx_dxl::Revision>, Vec<String>);

pub fn story(lock: &Lock) -> Result<Story> {
    let texts = (0..=lock.revision()).map(|number| lock.contents_at(number)?.to_text());
    Ok((lock.log()?, texts.collect::<dx_core::Result<_>>()?))
}

/// The story of `file` once its hashes are made right, if it then passes as wholly linked.
fn told_by(file: &[u8]) -> Option<Story> {
    let mut raw = Raw(file.to_vec());
    raw.seal();
    let lock = Lock::from_bytes(raw.0).ok()?;
    lock.verify().ok()?;
    let is_linked = lock.revision() > 0 && lock.unlinked_entries().ok()? == 0;
    is_linked.then(|| story(&lock).expect("what verifies can be read"))
}

/// Links leave every revision of `lock` as it is, and the next revision has its own.
pub fn loses_nothing(lock: &Lock) -> Result<()> {
    let linked = lock.linked()?;
    ensure!(story(&linked)? == story(lock)? && linked.chain()? == lock.chain()?);
    kit::same_bytes(linked.as_bytes(), linked.linked()?.as_bytes())?;
    let next = revise(&linked, "undo", |editor| editor.roll_back(0))?;
    next.verify()?;
    ensure!(next.unlinked_entries()? == 0 && next.chain()?.starts_with(&lock.chain()?));
    Ok(())
}

/// The input is tried as a file, and as bytes to change in a linked one. No such change may give
/// another history that ends in the same link.
pub fn fuzz(input: &[u8]) {
    static ORIGINAL: std::sync::LazyLock<(Lock, Story)> = std::sync::LazyLock::new(|| {
        let lock = linked().expect("the sample is sound");
        (lock.clone(), story(&lock).expect("the sample is sound"))
    });
    let (original, original_story) = &*ORIGINAL;
    let mut changed = original.as_bytes().to_vec();
    for [low, high, byte] in input.as_chunks().0.iter().take(8) {
        let at = usize::from(u16::from_le_bytes([*low, *high])) % changed.len();
        changed[at] = *byte;
    }
    for file in [input.to_vec(), changed] {
        let mut raw = Raw(file);
        raw.seal();
        let Ok(lock) = Lock::from_bytes(raw.0) else {
            continue;
        };
        let (is_sound, completed) = (lock.verify().is_ok(), lock.linked());
        let Some(completed) = completed.ok().filter(|_| is_sound) else {
            continue;
        };
        completed.verify().expect("links leave a file sound");
        assert_eq!(completed.unlinked_entries().ok(), Some(0));
        if completed.chain().ok() == original.chain().ok() {
            assert_eq!(story(&lock).ok().as_ref(), Some(original_story));
        }
    }
}

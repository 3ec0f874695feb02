//! Finding files with the same content, so that it is stored once.

use std::borrow::Cow;
use std::collections::HashMap;

use dx_core::{Content, Item, Result, Sha256, Threads, pipeline};

/// Small files that are read here are kept, up to a budget, to spare opening them twice.
const KEEP_FILES_UP_TO: u64 = 64 << 10;
const KEEP_BUDGET: u64 = 16 << 20;

/// What the writer stores for an item.
pub(super) enum Source<'a> {
    Own(Cow<'a, Content>),
    /// Nothing: the earlier item with this number has the same content.
    SameAs(usize),
}

pub(super) fn each_on_its_own(items: &[Item]) -> Vec<Source<'_>> {
    items
        .iter()
        .map(|item| Source::Own(Cow::Borrowed(item.content())))
        .collect()
}

/// Only files that have their size in common with another are read.
pub(super) fn merged(items: &[Item], threads: Threads) -> Result<Vec<Source<'_>>> {
    let size_of = |number: usize| items[number].entry().size;
    let mut by_size: Vec<usize> = (0..items.len())
        .filter(|&number| size_of(number) > 0)
        .collect();
    by_size.sort_by_key(|&number| size_of(number));
    let mut budget = KEEP_BUDGET;
    let candidates: Vec<(usize, bool)> = by_size
        .chunk_by(|&a, &b| size_of(a) == size_of(b))
        .filter(|same_size| same_size.len() > 1)
        .flatten()
        .map(|&number| {
            let keep = size_of(number) <= KEEP_FILES_UP_TO.min(budget);
            budget -= if keep { size_of(number) } else { 0 };
            (number, keep)
        })
        .collect();

    let digest = |&(number, keep): &(usize, bool)| {
        let content = items[number].content();
        if !keep {
            return Ok((number, content.sha256()?, None));
        }
        let bytes = content.to_vec()?;
        Ok((number, Sha256::of(&bytes), Some(bytes)))
    };
    let mut sources = each_on_its_own(items);
    let mut first_with = HashMap::with_capacity(candidates.len());
    pipeline::ordered(
        threads,
        super::plan::batches(&candidates, |&(number, _)| {
            super::plan::cost(size_of(number), 1)
        }),
        || (),
        |(), batch| batch.iter().map(digest).collect::<Result<Vec<_>>>(),
        |digests| {
            for (number, digest, kept) in digests {
                let first = *first_with.entry(digest).or_insert(number);
                if first != number {
                    sources[number] = Source::SameAs(first);
                } else if let Some(bytes) = kept {
                    sources[number] = Source::Own(Cow::Owned(bytes.into()));
                }
            }
            Ok(())
        },
    )?;
    Ok(sources)
}

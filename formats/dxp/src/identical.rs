//! Finding files with the same content, so that it is stored once.

use std::borrow::Cow;
use std::collections::HashMap;

use dx_core::{Content, Item, Result, Sha256, Threads, pipeline};

use crate::batch;

/// Small files that are read here are kept, up to a budget, to spare opening them twice.
const SMALL: u64 = 64 << 10;
const KEEP_BUDGET: u64 = 16 << 20;

/// Larger files are read whole only if they start alike.
const HEAD_SIZE: usize = 4 << 10;

/// What the writer stores for an item.
pub(crate) enum Source<'a> {
    Own(Cow<'a, Content>),
    /// Nothing: the earlier item with this number has the same content.
    SameAs(usize),
}

pub(crate) fn each_on_its_own(items: &[Item]) -> Vec<Source<'_>> {
    let own = |item| Source::Own(Cow::Borrowed(Item::content(item)));
    items.iter().map(own).collect()
}

pub(crate) fn merged(items: &[Item], threads: Threads) -> Result<Vec<Source<'_>>> {
    let size_of = |number: usize| items[number].entry().size;
    let mut budget = KEEP_BUDGET;
    let candidates: Vec<(usize, bool)> = (candidates(items, threads)?.into_iter())
        .map(|number| {
            let keep = size_of(number) <= SMALL.min(budget);
            budget -= if keep { size_of(number) } else { 0 };
            (number, keep)
        })
        .collect();
    let digests = map_in_batches(
        threads,
        &candidates,
        |&(number, _)| size_of(number),
        |&(number, keep)| {
            let content = items[number].content();
            if !keep {
                return Ok((number, content.sha256()?, None));
            }
            let bytes = content.to_vec()?;
            Ok((number, Sha256::of(&bytes), Some(bytes)))
        },
    )?;

    let mut sources = each_on_its_own(items);
    let mut first_with = HashMap::with_capacity(digests.len());
    for (number, digest, kept) in digests {
        let first = *first_with.entry(digest).or_insert(number);
        if first != number {
            sources[number] = Source::SameAs(first);
        } else if let Some(bytes) = kept {
            sources[number] = Source::Own(Cow::Owned(bytes.into()));
        }
    }
    Ok(sources)
}

/// The items that may have a twin, with twins in the order of their numbers.
fn candidates(items: &[Item], threads: Threads) -> Result<Vec<usize>> {
    let size_of = |number: usize| items[number].entry().size;
    let not_empty = (0..items.len()).filter(|&number| size_of(number) > 0);
    let mut small = not_alone(not_empty.map(|number| (size_of(number), number)).collect());
    let large = small.split_off(small.partition_point(|&number| size_of(number) <= SMALL));
    let heads = map_in_batches(
        threads,
        &large,
        |_| HEAD_SIZE as u64,
        |&number| {
            let mut head = [0; HEAD_SIZE];
            items[number].content().read_at(0, &mut head)?;
            Ok(((size_of(number), Sha256::of(&head)), number))
        },
    )?;
    Ok([small, not_alone(heads)].concat())
}

/// The numbers whose key another has too, sorted by key and then by number.
fn not_alone<K: Ord>(mut keyed: Vec<(K, usize)>) -> Vec<usize> {
    keyed.sort_unstable();
    let groups = keyed.chunk_by(|a, b| a.0 == b.0);
    let shared = groups.filter(|group| group.len() > 1);
    shared.flatten().map(|&(_, number)| number).collect()
}

/// Maps tasks that each read `size` bytes of one file, in parallel.
fn map_in_batches<T: Sync, R: Send>(
    threads: Threads,
    tasks: &[T],
    size: impl Fn(&T) -> u64,
    work: impl Fn(&T) -> Result<R> + Sync,
) -> Result<Vec<R>> {
    let mut results = Vec::with_capacity(tasks.len());
    pipeline::ordered(
        threads,
        batch::batches(tasks, |task| batch::cost(size(task), 1)),
        || (),
        |(), batch| batch.iter().map(&work).collect::<Result<Vec<_>>>(),
        |batch| {
            results.extend(batch);
            Ok(())
        },
    )?;
    Ok(results)
}

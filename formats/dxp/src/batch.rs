//! Cutting work into jobs that are worth a thread.

/// Enough work for one job that handing it to a thread costs nothing beside it.
const BATCH_COST: u64 = 1 << 20;
/// Opening a file takes about as long as compressing this many bytes.
const FILE_COST: u64 = 4 << 10;

/// The work of reading `files` files of `size` bytes in all.
pub(crate) fn cost(size: u64, files: usize) -> u64 {
    size + FILE_COST * files as u64
}

/// What a job should cost so that work of `total` cost keeps several threads busy to its end.
pub(crate) fn share_of(total: u64) -> u64 {
    (total / 16).clamp(BATCH_COST / 8, BATCH_COST)
}

/// Cuts `tasks` into runs that are each worth a job. A task that is worth one stands alone.
pub(crate) fn batches<T>(tasks: &[T], cost: impl Fn(&T) -> u64) -> Vec<&[T]> {
    batches_of(BATCH_COST, tasks, cost)
}

/// As [`batches`], where a job costs up to `most`.
pub(crate) fn batches_of<T>(most: u64, tasks: &[T], cost: impl Fn(&T) -> u64) -> Vec<&[T]> {
    let (mut batches, mut start, mut so_far) = (Vec::new(), 0, 0);
    for (at, task) in tasks.iter().enumerate() {
        if at > start && so_far + cost(task) > most {
            batches.push(&tasks[start..at]);
            (start, so_far) = (at, 0);
        }
        so_far += cost(task);
    }
    batches.extend((start < tasks.len()).then(|| &tasks[start..]));
    batches
}

//! Cutting work into jobs that are worth a thread.

/// Enough work for one job that handing it to a thread costs nothing beside it.
const BATCH_COST: u64 = 1 << 20;
/// Opening a file takes about as long as compressing this many bytes.
const FILE_COST: u64 = 4 << 10;

/// The work of reading `files` files of `size` bytes in all.
pub(crate) fn cost(size: u64, files: usize) -> u64 {
    size + FILE_COST * files as u64
}

/// Cuts `tasks` into runs that are each worth a job. A task that is worth one stands alone.
pub(crate) fn batches<T>(tasks: &[T], cost: impl Fn(&T) -> u64) -> Vec<&[T]> {
    let (mut batches, mut start, mut so_far) = (Vec::new(), 0, 0);
    for (at, task) in tasks.iter().enumerate() {
        if at > start && so_far + cost(task) > BATCH_COST {
            batches.push(&tasks[start..at]);
            (start, so_far) = (at, 0);
        }
        so_far += cost(task);
    }
    batches.extend((start < tasks.len()).then(|| &tasks[start..]));
    batches
}

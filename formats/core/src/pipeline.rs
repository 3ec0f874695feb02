//! Work on many threads whose results come out in order, in bounded memory.

use std::collections::VecDeque;
use std::num::NonZeroUsize;
use std::sync::{Condvar, Mutex, MutexGuard, OnceLock, PoisonError};

pub use crate::worker::spawn_worker;
use crate::{Error, Result};

/// How many threads may work. The default is one for each core.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub struct Threads(Option<NonZeroUsize>);

impl Threads {
    /// Only the calling thread.
    pub const ONE: Self = Self::new(1);

    /// Exactly `count` threads; 0 means one for each core.
    pub const fn new(count: usize) -> Self {
        Self(NonZeroUsize::new(count))
    }

    /// The number of threads.
    pub fn get(self) -> usize {
        static CORES: OnceLock<usize> = OnceLock::new();
        let cores = || std::thread::available_parallelism().map_or(1, NonZeroUsize::get);
        self.0
            .map_or_else(|| *CORES.get_or_init(cores), NonZeroUsize::get)
    }

    /// No more than `most` threads, for work whose memory grows with each one.
    #[must_use]
    pub fn at_most(self, most: usize) -> Self {
        Self::new(self.get().min(most).max(1))
    }
}

/// Runs `work` on each job in parallel and hands the results to `consume` in the order of the jobs.
///
/// Each thread has its own state from `init`, for a codec context or a buffer. At most two jobs for
/// each thread are under way or waiting. The error of the earliest job that fails ends the run, so
/// the outcome does not depend on timing.
pub fn ordered<J, S, R: Send>(
    threads: Threads,
    jobs: impl IntoIterator<Item = J, IntoIter: Send>,
    init: impl Fn() -> S + Sync,
    work: impl Fn(&mut S, J) -> Result<R> + Sync,
    consume: impl FnMut(R) -> Result<()> + Send,
) -> Result<()> {
    run(threads, 2, jobs.into_iter(), init, work, consume)
}

/// Runs `work` on each job in parallel, where there is no result to keep in order.
pub fn for_each<J, S>(
    threads: Threads,
    jobs: impl IntoIterator<Item = J, IntoIter: Send>,
    init: impl Fn() -> S + Sync,
    work: impl Fn(&mut S, J) -> Result<()> + Sync,
) -> Result<()> {
    run(threads, usize::MAX, jobs.into_iter(), init, work, Ok)
}

fn run<J, S, R: Send>(
    threads: Threads,
    jobs_per_thread: usize,
    mut jobs: impl Iterator<Item = J> + Send,
    init: impl Fn() -> S + Sync,
    work: impl Fn(&mut S, J) -> Result<R> + Sync,
    mut consume: impl FnMut(R) -> Result<()> + Send,
) -> Result<()> {
    let threads = match jobs.size_hint().1 {
        Some(most @ 0..=1) => most,
        most => threads.get().min(most.unwrap_or(usize::MAX)),
    };
    if threads <= 1 {
        let mut state = init();
        return jobs.try_for_each(|job| consume(work(&mut state, job)?));
    }
    let queue = Queue::new(threads.saturating_mul(jobs_per_thread));
    let jobs = Mutex::new(jobs.fuse().enumerate());
    let consume = Mutex::new(consume);
    let worker = || {
        let _stop_others = StopOnPanic(&queue);
        let mut state = init();
        loop {
            let Some((index, job)) = lock(&jobs).next() else {
                return;
            };
            if !queue.wait_for_turn(index) {
                return;
            }
            queue.deposit(index, work(&mut state, job), |result| {
                lock(&consume)(result)
            });
        }
    };
    std::thread::scope(|scope| {
        for _ in 1..threads {
            // If the system refuses a thread, the others do its share.
            let _ = spawn_worker(scope, worker);
        }
        worker();
    });
    lock(&queue.state).error.take().map_or(Ok(()), Err)
}

/// Results waiting for their turn. Whichever worker completes the front one consumes it, so no
/// thread sits idle as the consumer.
struct Queue<R> {
    state: Mutex<QueueState<R>>,
    advanced: Condvar,
    window: usize,
}

struct QueueState<R> {
    /// The index of the job whose result is at the front of `waiting`.
    front: usize,
    waiting: VecDeque<Option<Result<R>>>,
    /// Jobs from this index on are not started.
    end: usize,
    error: Option<Error>,
}

impl<R> Queue<R> {
    fn new(window: usize) -> Self {
        let state = QueueState {
            front: 0,
            waiting: VecDeque::new(),
            end: usize::MAX,
            error: None,
        };
        Self {
            state: Mutex::new(state),
            advanced: Condvar::new(),
            window,
        }
    }

    fn wait_for_turn(&self, index: usize) -> bool {
        let too_early =
            |state: &mut QueueState<R>| index < state.end && index - state.front >= self.window;
        let state = self.advanced.wait_while(lock(&self.state), too_early);
        index < state.unwrap_or_else(PoisonError::into_inner).end
    }

    fn deposit(&self, index: usize, result: Result<R>, consume: impl Fn(R) -> Result<()>) {
        let mut state = lock(&self.state);
        if result.is_err() {
            state.end = state.end.min(index + 1);
        }
        let slot = index - state.front;
        if state.waiting.len() <= slot {
            state.waiting.resize_with(slot + 1, || None);
        }
        state.waiting[slot] = Some(result);
        // The front slot stays empty while it is consumed, which keeps other workers out.
        while let Some(result) = state.waiting.front_mut().and_then(Option::take) {
            drop(state);
            let outcome = result.and_then(&consume);
            state = lock(&self.state);
            match outcome {
                Ok(()) => {
                    state.waiting.pop_front();
                    state.front += 1;
                }
                Err(error) => (state.end, state.error) = (0, Some(error)),
            }
            self.advanced.notify_all();
        }
    }
}

/// Without this, a panic in one worker would leave the others waiting for its result forever.
struct StopOnPanic<'a, R>(&'a Queue<R>);

impl<R> Drop for StopOnPanic<'_, R> {
    fn drop(&mut self) {
        if std::thread::panicking() {
            lock(&self.0.state).end = 0;
            self.0.advanced.notify_all();
        }
    }
}

fn lock<T>(mutex: &Mutex<T>) -> MutexGuard<'_, T> {
    mutex.lock().unwrap_or_else(PoisonError::into_inner)
}

#[cfg(test)]
mod tests {
    use std::sync::atomic::{AtomicUsize, Ordering::SeqCst};

    use super::*;

    #[test]
    fn keeps_order_and_bounds_the_work_in_flight() {
        let (started, mut seen) = (AtomicUsize::new(0), Vec::new());
        let work = |(): &mut (), job: usize| {
            started.fetch_add(1, SeqCst);
            Ok(job)
        };
        ordered(
            Threads::new(4),
            0..500,
            || (),
            work,
            |job| {
                assert!(started.load(SeqCst) <= job + 8);
                seen.push(job);
                Ok(())
            },
        )
        .unwrap();
        assert_eq!(seen, (0..500).collect::<Vec<_>>());
    }

    #[test]
    fn the_earliest_error_wins() {
        let work = |(): &mut (), job: u32| {
            if job < 37 {
                Ok(())
            } else {
                Err(Error::unusable(job.to_string()))
            }
        };
        for _ in 0..20 {
            assert_eq!(
                for_each(Threads::new(4), 0..500, || (), work)
                    .unwrap_err()
                    .to_string(),
                "37"
            );
        }
    }
}

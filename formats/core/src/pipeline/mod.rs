//! Work on many threads whose results come out in order, in bounded memory.

mod buffers;
mod queue;
mod slab;
mod worker;

use std::num::NonZeroUsize;
use std::sync::{Mutex, MutexGuard, OnceLock, PoisonError};

pub use self::buffers::Buffers;
use self::queue::{Queue, Stage};
pub use self::slab::Slab;
pub use self::worker::spawn_worker;
use crate::Result;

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
    mut consume: impl FnMut(R) -> Result<()> + Send,
) -> Result<()> {
    let stages: [Stage<R>; 1] = [&mut |result| consume(result).map(|()| None)];
    run(threads, 2, jobs.into_iter(), init, work, stages)
}

/// As [`ordered`], where each result goes to `inspect` before `consume`.
///
/// Both see the results in order, but they overlap: a running hash need not wait for a write.
pub fn ordered_twice<J, S, R: Send>(
    threads: Threads,
    jobs: impl IntoIterator<Item = J, IntoIter: Send>,
    init: impl Fn() -> S + Sync,
    work: impl Fn(&mut S, J) -> Result<R> + Sync,
    mut inspect: impl FnMut(&mut R) -> Result<()> + Send,
    mut consume: impl FnMut(R) -> Result<()> + Send,
) -> Result<()> {
    let stages: [Stage<R>; 2] = [
        &mut |mut result| inspect(&mut result).map(|()| Some(result)),
        &mut |result| consume(result).map(|()| None),
    ];
    run(threads, 2, jobs.into_iter(), init, work, stages)
}

/// Runs `work` on each job in parallel, where there is no result to keep in order.
pub fn for_each<J, S>(
    threads: Threads,
    jobs: impl IntoIterator<Item = J, IntoIter: Send>,
    init: impl Fn() -> S + Sync,
    work: impl Fn(&mut S, J) -> Result<()> + Sync,
) -> Result<()> {
    let stages: [Stage<()>; 1] = [&mut |()| Ok(None)];
    run(threads, usize::MAX, jobs.into_iter(), init, work, stages)
}

fn run<J, S, R: Send, const STAGES: usize>(
    threads: Threads,
    jobs_per_thread: usize,
    jobs: impl Iterator<Item = J> + Send,
    init: impl Fn() -> S + Sync,
    work: impl Fn(&mut S, J) -> Result<R> + Sync,
    stages: [Stage<R>; STAGES],
) -> Result<()> {
    let threads = match jobs.size_hint().1 {
        Some(0..=1) => 1,
        most => threads.get().min(most.unwrap_or(usize::MAX)),
    };
    let queue = Queue::new(stages, threads.saturating_mul(jobs_per_thread));
    let jobs = Mutex::new(jobs.fuse().enumerate());
    let worker = || {
        let _stop_others = OnPanic(|| queue.abandon());
        let mut state = init();
        while queue.is_running() {
            let Some((index, job)) = lock(&jobs).next() else {
                return;
            };
            if !queue.wait_for_turn(index) {
                return;
            }
            queue.deposit(index, work(&mut state, job));
        }
    };
    std::thread::scope(|scope| {
        for _ in 1..threads {
            // If the system refuses a thread, the others do its share.
            let _ = spawn_worker(scope, worker);
        }
        worker();
    });
    queue.finish()
}

struct OnPanic<F: Fn()>(F);

impl<F: Fn()> Drop for OnPanic<F> {
    fn drop(&mut self) {
        if std::thread::panicking() {
            self.0();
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
    use crate::Error;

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

    fn fail_from(first: usize, job: usize, step: &str) -> Result<()> {
        if job < first {
            return Ok(());
        }
        Err(Error::unusable(format!("{step} {job}")))
    }

    #[test]
    fn both_stages_keep_order_and_the_earliest_job_names_the_error() {
        let cases = [
            ([500, 500, 500], None, 500),
            ([40, 41, 41], Some("work 40"), 40),
            ([41, 40, 41], Some("inspect 40"), 40),
            ([42, 41, 40], Some("consume 40"), 40),
            ([0, 0, 0], Some("work 0"), 0),
        ];
        for threads in [1, 2, 5].repeat(10) {
            for ([in_work, in_inspect, in_consume], error, done) in cases {
                let (mut inspected, mut consumed) = (0, Vec::new());
                let outcome = ordered_twice(
                    Threads::new(threads),
                    0..500,
                    || (),
                    |(), job| fail_from(in_work, job, "work").map(|()| (job, None)),
                    |(job, rank)| {
                        *rank = Some(inspected);
                        inspected += 1;
                        fail_from(in_inspect, *job, "inspect")
                    },
                    |(job, rank)| {
                        fail_from(in_consume, job, "consume").map(|()| consumed.push((job, rank)))
                    },
                );
                assert_eq!(outcome.err().map(|e| e.to_string()).as_deref(), error);
                assert!(consumed.into_iter().eq((0..done).map(|n| (n, Some(n)))));
            }
        }
    }

    #[test]
    fn no_job_is_drawn_after_an_error_on_one_thread() {
        let mut drawn = 0;
        let jobs = (0..10).inspect(|_| drawn += 1);
        for_each(
            Threads::ONE,
            jobs,
            || (),
            |(), job| fail_from(3, job, "work"),
        )
        .unwrap_err();
        assert_eq!(drawn, 4);
    }

    #[test]
    fn a_panic_in_a_stage_does_not_leave_the_others_waiting() {
        let run = || {
            let inspect = |job: &mut u32| {
                assert_ne!(*job, 20);
                Ok(())
            };
            ordered_twice(
                Threads::new(4),
                0..,
                || (),
                |(), job| Ok(job),
                inspect,
                |_| Ok(()),
            )
        };
        assert!(std::panic::catch_unwind(run).is_err());
    }
}

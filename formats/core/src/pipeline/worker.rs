//! Starting a thread so that it works at once, on a core of its own.
//!
//! In a virtual machine, Linux takes an idle core for an unavailable one. It queues a new thread
//! behind its parent, where it stays for a scheduler tick or several: a fifth of a short command.

use std::io;
use std::thread::{Builder, Scope};

/// Runs `work` on a new thread of `scope`.
///
/// # Errors
/// If the system refuses a thread.
pub fn spawn_worker<'scope>(
    scope: &'scope Scope<'scope, '_>,
    work: impl FnOnce() + Send + 'scope,
) -> io::Result<()> {
    let parents = Core::current();
    Builder::new().spawn_scoped(scope, move || {
        parents.leave();
        work();
    })?;
    // A thread has to run before it can move.
    std::thread::yield_now();
    Ok(())
}

#[cfg(target_os = "linux")]
struct Core(usize);

#[cfg(target_os = "linux")]
impl Core {
    fn current() -> Self {
        Self(rustix::thread::sched_getcpu())
    }

    /// Moves the calling thread off this core, and leaves it as free to move as it was.
    fn leave(self) {
        use rustix::thread::{CpuSet, sched_getaffinity, sched_setaffinity};
        if Self::current().0 == self.0
            && self.0 < CpuSet::MAX_CPU
            && let Ok(allowed) = sched_getaffinity(None)
        {
            let mut others = allowed;
            others.unset(self.0);
            // This fails if there is no other core, and then nothing has changed.
            if sched_setaffinity(None, &others).is_ok() {
                let _ = sched_setaffinity(None, &allowed);
            }
        }
    }
}

#[cfg(not(target_os = "linux"))]
struct Core;

#[cfg(not(target_os = "linux"))]
impl Core {
    fn current() -> Self {
        Self
    }

    fn leave(self) {}
}

#[cfg(all(test, target_os = "linux"))]
mod tests {
    use rustix::thread::{CpuSet, sched_getaffinity, sched_setaffinity};

    use super::*;

    #[test]
    fn a_worker_may_use_the_same_cores_as_its_parent() {
        let mut only_this = CpuSet::new();
        only_this.set(Core::current().0);
        for allowed in [sched_getaffinity(None).unwrap(), only_this] {
            sched_setaffinity(None, &allowed).unwrap();
            let mut seen = None;
            std::thread::scope(|scope| {
                spawn_worker(scope, || {
                    Core::current().leave();
                    seen = sched_getaffinity(None).ok();
                })
            })
            .unwrap();
            assert_eq!(seen, Some(allowed));
        }
    }
}

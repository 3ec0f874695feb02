//! Ctrl-C, termination and a mapped file that shrinks: stop the builds we started, remove temporary
//! files, then exit.

use std::io;
use std::process::{Child, Command, ExitStatus};
use std::sync::atomic::{AtomicBool, Ordering};
use std::sync::{Mutex, MutexGuard, PoisonError};

use crate::error::{Code, Failure};

/// The ids of running children, each the leader of its own process group on Unix.
static CHILDREN: Mutex<Vec<u32>> = Mutex::new(Vec::new());

static HAS_LOST_INPUT: AtomicBool = AtomicBool::new(false);

type Task = Box<dyn FnOnce() + Send>;
static BEFORE_EXIT: Mutex<Vec<Task>> = Mutex::new(Vec::new());

const INTERRUPTED: i32 = 130;
const COULD_NOT: i32 = 2;

fn children() -> MutexGuard<'static, Vec<u32>> {
    CHILDREN.lock().unwrap_or_else(PoisonError::into_inner)
}

/// Has `task` run if the process is interrupted.
#[cfg(all(feature = "mount", target_os = "linux"))]
pub(crate) fn before_exit(task: impl FnOnce() + Send + 'static) {
    let mut tasks = BEFORE_EXIT.lock().unwrap_or_else(PoisonError::into_inner);
    tasks.push(Box::new(task));
}

/// `report` is told of a lost input, just before the process exits.
pub(crate) fn install(report: impl Fn(Failure) + Send + 'static) {
    // This leaves a signal that the caller ignores, as `nohup` does, ignored.
    let ignored = ignored_signals();
    let _ = ctrlc::set_handler(move || {
        // Held to the end, so that no thread starts a child or reports a killed one as a failure.
        let children = children();
        children.iter().copied().for_each(kill_group);
        let mut tasks = BEFORE_EXIT.lock().unwrap_or_else(PoisonError::into_inner);
        tasks.drain(..).for_each(|task| task());
        dx_core::scratch::remove_all_and(|| {
            if !HAS_LOST_INPUT.load(Ordering::SeqCst) {
                std::process::exit(INTERRUPTED);
            }
            let failure = Failure::new(
                Code::Io,
                "a file was shortened, or its disk failed, while it was being read",
            );
            report(failure.with_hint("stop whatever writes to it, then try again"));
            std::process::exit(COULD_NOT)
        })
    });
    ignore_signals(&ignored);
    #[cfg(unix)]
    catch_lost_input();
}

/// Reading a mapped file past its end raises SIGBUS. That thread cannot go on, so it hands over to
/// the one that handles termination.
#[cfg(unix)]
#[allow(unsafe_code)]
fn catch_lost_input() {
    /// Ends the process if the other thread cannot.
    const SECONDS_TO_CLEAN_UP: u32 = 30;
    extern "C" fn hand_over(_: libc::c_int) {
        HAS_LOST_INPUT.store(true, Ordering::SeqCst);
        // SAFETY: these calls take no pointers, and all are allowed in a signal handler.
        unsafe {
            libc::alarm(SECONDS_TO_CLEAN_UP);
            libc::kill(libc::getpid(), libc::SIGTERM);
            loop {
                libc::pause();
            }
        }
    }
    // SAFETY: the handler has the signature that `signal` wants, and touches only an atomic.
    unsafe { libc::signal(libc::SIGBUS, hand_over as *const () as libc::sighandler_t) };
}

/// A child that is stopped, with all that it started, on an interrupt or when dropped unfinished.
#[derive(Debug)]
pub(crate) struct Supervised {
    pub child: Child,
}

impl Supervised {
    /// Starts `command`. It cannot read from the terminal.
    pub fn spawn(command: &mut Command) -> io::Result<Self> {
        #[cfg(unix)]
        std::os::unix::process::CommandExt::process_group(command, 0);
        let mut children = children();
        let child = command.spawn()?;
        children.push(child.id());
        Ok(Self { child })
    }

    pub fn wait(mut self) -> io::Result<ExitStatus> {
        self.child.wait()
    }
}

impl Drop for Supervised {
    fn drop(&mut self) {
        if matches!(self.child.try_wait(), Ok(None)) {
            kill_group(self.child.id());
            let _ = self.child.kill();
            let _ = self.child.wait();
        }
        children().retain(|id| *id != self.child.id());
    }
}

#[cfg(unix)]
#[allow(unsafe_code)]
fn kill_group(leader: u32) {
    // SAFETY: `killpg` takes no pointers, and the group is one that we made.
    unsafe { libc::killpg(leader as libc::pid_t, libc::SIGKILL) };
}

/// The console delivers Ctrl-C to the children itself.
#[cfg(not(unix))]
fn kill_group(_: u32) {}

/// The signals to ignore: a hang-up if the caller does, and the one for a file past `ulimit -f`, so
/// that the write fails with a message instead.
#[cfg(unix)]
#[allow(unsafe_code)]
fn ignored_signals() -> Vec<i32> {
    // SAFETY: neither disposition is a handler, and ctrlc sets its own straight after.
    let ignores_hang_up = unsafe { libc::signal(libc::SIGHUP, libc::SIG_DFL) } == libc::SIG_IGN;
    [libc::SIGXFSZ]
        .into_iter()
        .chain(ignores_hang_up.then_some(libc::SIGHUP))
        .collect()
}

#[cfg(unix)]
#[allow(unsafe_code)]
fn ignore_signals(signals: &[i32]) {
    for signal in signals {
        // SAFETY: ignoring a signal runs no code of ours in signal context.
        unsafe { libc::signal(*signal, libc::SIG_IGN) };
    }
}

#[cfg(not(unix))]
fn ignored_signals() -> Vec<i32> {
    Vec::new()
}

#[cfg(not(unix))]
fn ignore_signals(_: &[i32]) {}

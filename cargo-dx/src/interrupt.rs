//! Ctrl-C and termination: stop the builds we started, remove temporary files, then exit.

use std::io;
use std::process::{Child, Command, ExitStatus};
use std::sync::{Mutex, MutexGuard, PoisonError};

/// The ids of running children, each the leader of its own process group on Unix.
static CHILDREN: Mutex<Vec<u32>> = Mutex::new(Vec::new());

const INTERRUPTED: i32 = 130;

fn children() -> MutexGuard<'static, Vec<u32>> {
    CHILDREN.lock().unwrap_or_else(PoisonError::into_inner)
}

pub(crate) fn install() {
    // This leaves a signal that the caller ignores, as `nohup` does, ignored.
    let ignored = ignored_signals();
    let _ = ctrlc::set_handler(|| {
        // Held to the end, so that no thread starts a child or reports a killed one as a failure.
        let children = children();
        children.iter().copied().for_each(kill_group);
        dx_core::scratch::remove_all_and(|| std::process::exit(INTERRUPTED))
    });
    ignore_signals(&ignored);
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

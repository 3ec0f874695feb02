//! Running a command in short steps. What is on disk while it stands still is what a kill at that
//! moment would leave.

use std::process::{Child, Command, Stdio};
use std::time::Duration;

use crate::support::Outcome;

const STEP: Duration = Duration::from_micros(300);

pub struct Stepper(Option<Child>);

impl Stepper {
    pub fn start(command: &mut Command) -> Self {
        Self(Some(
            command
                .stdout(Stdio::piped())
                .stderr(Stdio::piped())
                .spawn()
                .unwrap(),
        ))
    }

    fn id(&self) -> u32 {
        self.0.as_ref().unwrap().id()
    }

    #[allow(unsafe_code)]
    pub fn signal(&self, signal: i32) {
        // SAFETY: `kill` takes no pointers, and the id is still our child's: nothing has reaped it.
        unsafe { libc::kill(self.id() as libc::pid_t, signal) };
    }

    /// Lets the command run for a moment. False once it has ended.
    #[allow(unsafe_code)]
    pub fn step(&self) -> bool {
        self.signal(libc::SIGCONT);
        std::thread::sleep(STEP);
        self.signal(libc::SIGSTOP);
        let events = libc::WSTOPPED | libc::WEXITED | libc::WNOWAIT;
        // SAFETY: all zeros is a valid `siginfo_t`, and `waitid` writes to nothing else.
        unsafe {
            let mut info: libc::siginfo_t = std::mem::zeroed();
            libc::waitid(libc::P_PID, self.id(), &raw mut info, events) == 0
                && info.si_code == libc::CLD_STOPPED
        }
    }

    /// Steps until `condition` holds. False if the command ends first.
    pub fn step_until(&self, mut condition: impl FnMut() -> bool) -> bool {
        while self.step() {
            if condition() {
                return true;
            }
        }
        false
    }

    pub fn finish(mut self) -> Outcome {
        self.signal(libc::SIGCONT);
        self.0.take().unwrap().wait_with_output().unwrap().into()
    }
}

/// A failed assertion must not leave a stopped process behind.
impl Drop for Stepper {
    fn drop(&mut self) {
        if let Some(mut child) = self.0.take() {
            let _ = child.kill();
            let _ = child.wait();
        }
    }
}

//! Giving one process its own host name or fixed memory addresses, without privileges.

use std::process::{Command, Stdio};

use serde::{Deserialize, Serialize};

/// How a process gets a host name of its own, which even a direct system call sees.
#[derive(Clone, Copy, Debug, Serialize, Deserialize)]
pub(crate) enum Namespace {
    Direct,
    /// Inside a user namespace in which the user keeps their ids.
    Unprivileged,
}

impl Namespace {
    /// The first way that this system allows.
    pub fn available() -> Option<Self> {
        [Self::Direct, Self::Unprivileged]
            .into_iter()
            .find(|way| works(|command| set_host_name(command, *way, "test")))
    }
}

pub(crate) fn can_fix_addresses() -> bool {
    works(fix_addresses)
}

fn works(prepare: impl FnOnce(&mut Command)) -> bool {
    let mut command = Command::new("true");
    prepare(command.stdin(Stdio::null()));
    cfg!(target_os = "linux") && command.status().is_ok_and(|status| status.success())
}

#[cfg(target_os = "linux")]
pub(crate) use linux::{fix_addresses, set_host_name};

#[cfg(not(target_os = "linux"))]
pub(crate) fn set_host_name(_: &mut Command, _: Namespace, _: &'static str) {}

#[cfg(not(target_os = "linux"))]
pub(crate) fn fix_addresses(_: &mut Command) {}

#[cfg(target_os = "linux")]
#[allow(unsafe_code)]
mod linux {
    use std::ffi::CStr;
    use std::io;
    use std::os::unix::process::CommandExt;
    use std::process::Command;

    use super::Namespace;

    fn check(result: libc::c_int) -> io::Result<libc::c_int> {
        if result < 0 {
            Err(io::Error::last_os_error())
        } else {
            Ok(result)
        }
    }

    fn write_without_allocating(path: &CStr, text: &str) -> io::Result<()> {
        // SAFETY: both pointers are valid for the calls, and the descriptor closes on exec.
        unsafe {
            let file = check(libc::open(path.as_ptr(), libc::O_WRONLY | libc::O_CLOEXEC))?;
            check(libc::write(file, text.as_ptr().cast(), text.len()) as libc::c_int).map(drop)
        }
    }

    pub fn set_host_name(command: &mut Command, way: Namespace, name: &'static str) {
        // SAFETY: neither call takes pointers or can fail.
        let [users, groups] =
            unsafe { [libc::geteuid(), libc::getegid()] }.map(|id| format!("{id} {id} 1"));
        let enter = move || {
            let is_unprivileged = matches!(way, Namespace::Unprivileged);
            // SAFETY: `unshare` takes no pointers. If it fails, the machine's own name is never touched.
            check(unsafe {
                libc::unshare(
                    libc::CLONE_NEWUTS
                        | if is_unprivileged {
                            libc::CLONE_NEWUSER
                        } else {
                            0
                        },
                )
            })?;
            if is_unprivileged {
                write_without_allocating(c"/proc/self/setgroups", "deny")?;
                write_without_allocating(c"/proc/self/uid_map", &users)?;
                write_without_allocating(c"/proc/self/gid_map", &groups)?;
            }
            // SAFETY: the pointer is valid for the given length.
            check(unsafe { libc::sethostname(name.as_ptr().cast(), name.len()) }).map(drop)
        };
        // SAFETY: the closure makes only async-signal-safe calls and allocates nothing.
        unsafe { command.pre_exec(enter) };
    }

    /// Turns off the randomising of addresses.
    pub fn fix_addresses(command: &mut Command) {
        // SAFETY: the closure makes one system call, which takes no pointers.
        unsafe {
            command.pre_exec(|| {
                check(libc::personality(libc::ADDR_NO_RANDOMIZE as libc::c_ulong)).map(drop)
            })
        };
    }
}

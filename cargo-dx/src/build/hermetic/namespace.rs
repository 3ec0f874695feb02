//! What Linux can change for a process and its children, with no privilege.
#![allow(unsafe_code)]

use std::ffi::{CStr, CString};
use std::io;
use std::os::unix::ffi::OsStrExt;
use std::os::unix::process::CommandExt;
use std::path::Path;
use std::process::{Command, Stdio};
use std::ptr::null;

use super::layout::PARENT;
use super::place::Entrance;

/// The first way that this system allows to put `directory` in place of [`PARENT`].
pub(super) fn find(directory: &Path) -> Option<Entrance> {
    let ways = [false, true].map(|needs_user_namespace| Entrance {
        directory: directory.to_owned(),
        needs_user_namespace,
    });
    ways.into_iter().find(|entrance| {
        let mut probe = Command::new("/bin/sh");
        probe.args(["-c", ":"]).stdin(Stdio::null());
        let status = enter(&mut probe, entrance, Path::new("/")).and_then(|()| probe.status());
        status.is_ok_and(|status| status.success())
    })
}

/// Has `command` pass through `entrance`, and then start in `directory`. It keeps our user and group.
pub(super) fn enter(
    command: &mut Command,
    entrance: &Entrance,
    directory: &Path,
) -> io::Result<()> {
    let c_path = |path: &Path| CString::new(path.as_os_str().as_bytes());
    let (private, parent) = (c_path(&entrance.directory)?, c_path(PARENT.as_ref())?);
    let (directory, is_unprivileged) = (c_path(directory)?, entrance.needs_user_namespace);
    // SAFETY: neither call takes pointers or can fail.
    let ids = unsafe { [libc::geteuid(), libc::getegid()] };
    let [users, groups] = ids.map(|id| format!("{id} {id} 1"));
    let steps = move || {
        let also = if is_unprivileged {
            libc::CLONE_NEWUSER
        } else {
            0
        };
        // SAFETY: `unshare` takes no pointers. If it fails, nothing is mounted.
        check(unsafe { libc::unshare(libc::CLONE_NEWNS | also) })?;
        if is_unprivileged {
            write(c"/proc/self/setgroups", "deny")?;
            write(c"/proc/self/uid_map", &users)?;
            write(c"/proc/self/gid_map", &groups)?;
        }
        // SAFETY: each pointer is null or a C string that outlives the call.
        unsafe {
            // Otherwise the next mount could spread to the rest of the system.
            let one_way = libc::MS_REC | libc::MS_SLAVE;
            check(libc::mount(null(), c"/".as_ptr(), null(), one_way, null()))?;
            let (from, to) = (private.as_ptr(), parent.as_ptr());
            check(libc::mount(from, to, null(), libc::MS_BIND, null()))?;
            check(libc::chdir(directory.as_ptr())).map(drop)
        }
    };
    // SAFETY: the closure makes only async-signal-safe calls and allocates nothing.
    unsafe { command.pre_exec(steps) };
    Ok(())
}

/// Some hash tables take their seed from an address. Containers often forbid this call.
pub(super) fn try_to_fix_addresses(command: &mut Command) {
    // SAFETY: the closure makes one system call, which takes no pointers.
    unsafe {
        command.pre_exec(|| {
            libc::personality(libc::ADDR_NO_RANDOMIZE as libc::c_ulong);
            Ok(())
        })
    };
}

/// Keeps the descriptors that we happen to have inherited from `command`.
pub(super) fn close_spare_files(command: &mut Command) {
    // SAFETY: the closure makes system calls that take no pointers. They fail for what is not open.
    unsafe {
        command.pre_exec(|| {
            for file in 3..super::lock::INHERITED {
                libc::fcntl(file, libc::F_SETFD, libc::FD_CLOEXEC);
            }
            Ok(())
        })
    };
}

fn check(result: libc::c_int) -> io::Result<libc::c_int> {
    match result {
        ..0 => Err(io::Error::last_os_error()),
        _ => Ok(result),
    }
}

/// Allocates nothing, so that it may run between fork and exec.
fn write(path: &CStr, text: &str) -> io::Result<()> {
    // SAFETY: both pointers are valid for the calls, and the descriptor closes on exec.
    unsafe {
        let file = check(libc::open(path.as_ptr(), libc::O_WRONLY | libc::O_CLOEXEC))?;
        check(libc::write(file, text.as_ptr().cast(), text.len()) as libc::c_int).map(drop)
    }
}

//! Running `zig cc`, and noting what a failed call lacked.

use std::ffi::OsString;
use std::io::{self, Write};
use std::process::{ExitCode, Output, Stdio};

use super::arguments::{self, Call};
use crate::build::hermetic::layout::Layout;
use crate::build::hermetic::notes::{self, Kind};
use crate::build::hermetic::plan::Plan;
use crate::build::hermetic::target::Platform;
use crate::build::hermetic::zig;

/// Zig takes `--strip-debug` to mean the symbols too. This script drops debug information alone.
const DISCARD_DEBUG: &str = "SECTIONS { /DISCARD/ : { *(.debug_*) } } INSERT AFTER .text;\n";

/// Windows takes 32,767 characters, and Linux at least 128 KiB.
const LONGEST_LINE: usize = if cfg!(windows) { 24_000 } else { 100_000 };

/// `language` is `cc` or `c++`.
pub(super) fn run(
    plan: &Plan,
    platform: &Platform,
    language: &str,
    args: impl Iterator<Item = OsString>,
) -> io::Result<ExitCode> {
    let fixed = Layout::fixed();
    let target = platform.zig.as_ref().ok_or(io::ErrorKind::Unsupported)?;
    let args = arguments::expand(args.map(|arg| arg.to_string_lossy().into_owned()))?;
    if let Some(flag) = args.iter().find(|arg| arguments::is_native(arg)) {
        notes::add(Kind::Native, flag);
        return Err(io::Error::other(format!(
            "a hermetic build refuses `{flag}`"
        )));
    }
    if let Some(answer) = args.iter().find_map(|arg| arguments::answer(arg)) {
        return writeln!(io::stdout(), "{answer}").map(|()| ExitCode::SUCCESS);
    }
    let mut call = Call::new(args, target, &fixed, plan.declared.has_libraries());
    if let Some(library) = call.foreign_library.as_ref() {
        note_library(library);
        return Err(io::Error::other(format!(
            "a hermetic build cannot link the system's `{library}`"
        )));
    }
    let scratch = tempfile::tempdir_in(fixed.temporary())?;
    if call.strips_debug {
        let script = scratch.path().join("strip.ld");
        std::fs::write(&script, DISCARD_DEBUG)?;
        call.args.push(format!("-Wl,-T,{}", script.display()));
    }

    let attempt = |more: &[&str]| -> io::Result<Output> {
        let mut zig = zig::command(&plan.zig);
        zig.arg(language).args(more);
        if call.args.iter().map(|arg| arg.len() + 1).sum::<usize>() > LONGEST_LINE {
            let file = scratch.path().join("arguments");
            std::fs::write(&file, arguments::quote(&call.args))?;
            zig.arg(format!("@{}", file.display()));
        } else {
            zig.args(&call.args);
        }
        if call.links && cfg!(target_os = "linux") {
            // Zig compiles its start files during the first link that needs them, and keeps them. They
            // would name the directory of that link; clang takes this spelling of it instead.
            zig.env("PWD", "/proc/self/cwd");
        }
        zig.stdin(Stdio::inherit())
            .stdout(Stdio::inherit())
            .output()
    };
    // Zig's compiler-rt would replace glibc's memcpy and mathematics with slower ones. Rust brings the
    // helpers that code needs, so it is linked only when one is missing.
    let is_spared = call.links && target.has_glibc();
    let mut output = attempt(if is_spared { &["-rtlib=none"] } else { &[] })?;
    let lacks_helper = memchr::memmem::find(&output.stderr, b"undefined symbol: __").is_some();
    if is_spared && lacks_helper {
        output = attempt(&[])?;
    }
    io::stderr().write_all(&output.stderr)?;
    if output.status.success() {
        return Ok(ExitCode::SUCCESS);
    }
    let said = String::from_utf8_lossy(&output.stderr);
    for line in said.lines() {
        match line.split(['\'', '"']).nth(1) {
            Some(name) if line.contains("system library ") => note_library(name),
            Some(name) if line.ends_with("' file not found") => notes::add(Kind::Header, name),
            _ => {}
        }
    }
    Ok(ExitCode::FAILURE)
}

/// A link by rustc had to succeed. A build script may only have been looking for the library.
fn note_library(name: &str) {
    let is_by_rustc = std::env::var_os("CARGO_CRATE_NAME").is_some();
    notes::add(
        if is_by_rustc {
            Kind::Unlinked
        } else {
            Kind::Asked
        },
        name,
    );
}

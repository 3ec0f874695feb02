//! The library that shifts the clock, seeds randomness, orders directories and renames the user and
//! the machine for a process and its children. It is C, compiled for each audit by the `cc` that rustc
//! links with, so that it always matches the system's libc.

use std::fmt::Display;
use std::fs;
use std::io;
use std::path::{Path, PathBuf};
use std::process::Command;

use crate::error::Code;
use crate::system::process;

/// Holds the path of a process's [`Settings`].
pub(crate) const SETTINGS_VARIABLE: &str = "DX_AUDIT_SETTINGS";

/// The hosts that a preload library can be compiled for.
pub(crate) const HOSTS: [&str; 2] = ["x86_64-unknown-linux-gnu", "aarch64-unknown-linux-gnu"];

/// The first part of this library, and of the one for hermetic builds.
pub(crate) const KERNEL: &str = include_str!("kernel.c");

const SOURCES: &[&str] = &[
    KERNEL,
    include_str!("settings.c"),
    include_str!("notes.c"),
    include_str!("moved.c"),
    include_str!("processor.c"),
    include_str!("hash_maps.c"),
    include_str!("clock.c"),
    include_str!("random.c"),
    include_str!("identity.c"),
    include_str!("threads.c"),
    include_str!("files.c"),
    include_str!("process.c"),
];

/// Compiles the library into `directory` and tries it on `rustc`, or says why it cannot be used.
pub(crate) fn build(directory: &Path, host: &str, rustc: &Path) -> Result<PathBuf, String> {
    if !HOSTS.contains(&host) {
        return Err(format!("the preload library does not support {host}"));
    }
    let (source, library) = (directory.join("preload.c"), directory.join("preload.so"));
    if library.to_string_lossy().contains([' ', ':']) {
        return Err(
            "LD_PRELOAD cannot name a temporary directory with a space or colon in it".to_owned(),
        );
    }
    let failed = |error: &dyn Display| {
        format!(
            "the preload library cannot be used: {}",
            error.to_string().lines().next().unwrap_or_default()
        )
    };
    fs::write(&source, SOURCES.concat()).map_err(|error| failed(&error))?;
    let mut cc = Command::new("cc");
    cc.args(["-shared", "-fPIC", "-w", "-o"])
        .args([&library, &source])
        .args(["-ldl", "-lpthread"]);
    process::output(&mut cc, Code::Unusable).map_err(|failure| failed(&failure.message()))?;

    let (settings_file, trace) = (
        directory.join("preload.settings"),
        directory.join("preload.trace"),
    );
    let mut settings = Settings::default();
    settings.set("trace", trace.display());
    settings
        .write(&settings_file)
        .map_err(|error| failed(&error))?;
    let mut probe = Command::new(rustc);
    probe
        .arg("--print=sysroot")
        .env("LD_PRELOAD", &library)
        .env(SETTINGS_VARIABLE, settings_file);
    process::output(&mut probe, Code::Unusable).map_err(|failure| failed(&failure.message()))?;
    if trace.exists() {
        Ok(library)
    } else {
        Err(failed(&"rustc does not load it"))
    }
}

/// What the library is told.
///
/// | Key | Meaning |
/// |---|---|
/// | `clock`, `tick` | The first reading in seconds since 1970, and the nanoseconds that each reading adds |
/// | `seed` | 64 hex digits from which all random bytes follow |
/// | `order` | Directories list in sorted (1) or reversed (-1) order |
/// | `user`, `home`, `uid`, `host`, `kernel`, `cpus` | What the system is said to have; `kernel` is a suffix |
/// | `stagger` | Code under `scratch` starts its threads in reverse order |
/// | `/path` | The file to open in place of that one |
/// | `pin_*` | Answer one kind of call with a fixed value |
/// | `trace`, `script`, `needle` | Where to note calls, which program is the build script, and which of its writes to note |
/// | `scope`, `scoped` | Libraries, each after a `/`, whose calls are answered from the other settings |
/// | `needle_file` | Writes to this file are noted too |
/// | `notes`, `target`, `own` | Where to note what is taken from outside, the target directory, and a script's `OUT_DIR` |
/// | `written_from`, `written_until`, `written_shift` | File times from that second until that nanosecond move by so many seconds |
/// | `plain_processor`, `moved`, `to`, `map_*` | See processor.c, moved.c and hash_maps.c |
/// | `set`, `unset` | How the environment differs for those libraries |
#[derive(Debug, Default)]
pub(crate) struct Settings(String);

impl Settings {
    pub fn set(&mut self, key: &str, value: impl Display) -> &mut Self {
        self.0.push_str(&format!("{key}={value}\0"));
        self
    }

    pub fn write(&self, path: &Path) -> io::Result<()> {
        fs::write(path, &self.0)
    }
}

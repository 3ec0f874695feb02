//! What a target's name says, and which `[target.KEY]` tables apply to it.

use std::process::Command;

use cargo_metadata::cargo_platform::Cfg;

use super::Project;
use crate::error::{Code, Result};
use crate::system::process;

/// The name of a target, such as `x86_64-unknown-linux-gnu`.
#[derive(Clone, Copy, Debug)]
pub(crate) struct Triple<'a>(pub &'a str);

impl<'a> Triple<'a> {
    pub fn arch(self) -> &'a str {
        self.0.split('-').next().unwrap_or_default()
    }

    /// The system as `target_os` spells it, for the systems that programs are released for.
    pub fn os(self) -> &'a str {
        let parts: Vec<_> = self.0.split('-').collect();
        match parts[..] {
            [.., "darwin"] => "macos",
            [_, "linux", system] if system.starts_with("android") => "android",
            [_, system, ..] if system.starts_with("wasi") => "wasi",
            [_, "none", ..] => "none",
            [_, system] | [_, _, system, ..] => system,
            _ => self.0,
        }
    }

    /// The one of `targets` for this processor and system; of several, the one with our own C library.
    pub fn nearest_to_host(targets: impl Iterator<Item = &'a str>) -> Option<&'a str> {
        use std::env::consts::{ARCH, OS};
        let is_ours = |target: &&'a str| {
            let arch = match Self(target).arch() {
                "i586" | "i686" => "x86",
                "riscv64gc" => "riscv64",
                "powerpc64le" => "powerpc64",
                "armv7" => "arm",
                arch => arch,
            };
            arch == ARCH && Self(target).os() == OS
        };
        let mut fitting: Vec<_> = targets.filter(is_ours).collect();
        if fitting.len() > 1 {
            let library = match (cfg!(target_env = "musl"), cfg!(target_env = "msvc")) {
                (true, _) => "-musl",
                (_, true) => "-msvc",
                _ => "-gnu",
            };
            fitting.retain(|target| target.contains(library));
        }
        fitting.pop().filter(|_| fitting.is_empty())
    }

    /// What the name of an executable ends in.
    pub fn executable_suffix(self) -> &'static str {
        match self.os() {
            "windows" => ".exe",
            "uefi" => ".efi",
            _ if self.0.starts_with("wasm") => ".wasm",
            _ => "",
        }
    }
}

impl Project {
    /// What `cfg(...)` is matched against for `target`. Its standard library need not be installed.
    pub fn cfgs(&self, target: &str) -> Result<Vec<Cfg>> {
        let mut rustc = Command::new(&self.toolchain.rustc);
        rustc.current_dir(&self.directory);
        rustc.args(["--print=cfg", &format!("--target={target}")]);
        let printed = process::text(&mut rustc, Code::Usage)?;
        Ok(printed.lines().flat_map(str::parse).collect())
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_name_gives_the_system() {
        for (target, os, suffix) in [
            ("x86_64-unknown-linux-musl", "linux", ""),
            ("aarch64-apple-darwin", "macos", ""),
            ("i686-pc-windows-msvc", "windows", ".exe"),
            ("armv7-linux-androideabi", "android", ""),
            ("x86_64-unknown-freebsd", "freebsd", ""),
            ("wasm32-wasip1-threads", "wasi", ".wasm"),
            ("thumbv7em-none-eabihf", "none", ""),
        ] {
            let triple = Triple(target);
            assert_eq!((triple.os(), triple.executable_suffix()), (os, suffix));
        }
    }
}

//! A Rust compiler for other targets on a machine without rustup: Debian's, unpacked under
//! `target/cross`. Nothing is installed on the system.

use std::path::PathBuf;

use anyhow::{Context, Result};
use xshell::{Cmd, Shell, cmd};

use crate::support;

/// Whether the compiler in use has the standard library for `target`.
pub fn has_target(sh: &Shell, target: &str) -> bool {
    let rustc = sh.var_os("RUSTC").unwrap_or_else(|| "rustc".into());
    let folder = cmd!(sh, "{rustc} --print target-libdir --target {target}")
        .ignore_stderr()
        .read();
    folder.is_ok_and(|folder| sh.path_exists(folder))
}

/// Debian's compiler, with the standard library for AArch64 Linux and its source.
pub struct DebianRust {
    root: PathBuf,
}

impl DebianRust {
    fn new() -> Self {
        Self {
            root: support::root().join("target/cross"),
        }
    }

    /// Written last, so that an interrupted unpacking is done again.
    fn marker(&self) -> PathBuf {
        self.root.join("unpacked")
    }

    /// The compiler, if an earlier run unpacked it.
    pub fn existing() -> Option<Self> {
        Some(Self::new()).filter(|rust| rust.marker().exists())
    }

    /// Downloads and unpacks the compiler, about 1 GB, unless it is there. It needs an x86-64
    /// Debian system with the matching `libllvm` package.
    pub fn fetch(sh: &Shell) -> Result<Self> {
        if let Some(rust) = Self::existing() {
            return Ok(rust);
        }
        support::find_on_path("apt-get")
            .context("Debian's compiler can only be fetched with `apt-get`")?;
        let rust = Self::new();
        let root = &rust.root;
        sh.create_dir(root.join("lists/partial"))?;
        let debs = sh.create_dir(root.join("debs"))?;
        // Package lists of our own, so that the system need not know the second architecture.
        let settings = [
            format!("-oDir::State::Lists={}", root.join("lists").display()),
            format!("-oDir::Cache={}", root.display()),
            "-oAPT::Architectures::=amd64".to_owned(),
            "-oAPT::Architectures::=arm64".to_owned(),
        ];
        let settings = &settings;
        cmd!(sh, "apt-get {settings...} -qq update").run()?;
        let needs = cmd!(sh, "apt-cache {settings...} depends libstd-rust-web-dev").read()?;
        let is_runtime = |name: &&str| name.starts_with("libstd-rust-web-1.");
        let runtime = needs
            .split_whitespace()
            .find(is_runtime)
            .context("this Debian release has no `rustc-web`")?;
        let packages = [
            "rustc-web",
            "rust-web-src",
            runtime,
            "libstd-rust-web-dev",
            "libstd-rust-web-dev:arm64",
        ];
        {
            let _inside = sh.push_dir(&debs);
            cmd!(sh, "apt-get {settings...} -qq download {packages...}").run()?;
        }
        for deb in sh.read_dir(&debs)? {
            cmd!(sh, "dpkg -x {deb} {root}").run()?;
        }
        sh.remove_path(debs)?;
        let version = rust
            .configure(sh.cmd(root.join("usr/bin/rustc")))
            .arg("--version")
            .read();
        let version = version.context(
            "Debian's compiler does not start; install the `libllvm` package that it names",
        )?;
        sh.write_file(rust.marker(), version)?;
        Ok(rust)
    }

    /// Makes a cargo command use this compiler, and a target folder of its own.
    pub fn configure<'a>(&self, cargo: Cmd<'a>) -> Cmd<'a> {
        cargo
            .env(
                "LD_LIBRARY_PATH",
                self.root.join("usr/lib/x86_64-linux-gnu"),
            )
            .env("RUSTC", self.root.join("usr/bin/rustc"))
            .env("RUSTDOC", self.root.join("usr/bin/rustdoc"))
            .env("CARGO_TARGET_DIR", self.root.join("build"))
    }
}

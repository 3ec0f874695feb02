//! Building for other targets. Where Rust lacks one, Debian's compiler serves, unpacked under
//! `target/cross`. Nothing is installed on the system.

use std::path::{Path, PathBuf};
use std::process::{Command, Stdio};

use anyhow::{Context, Result};
use serde_json::Value;
use xshell::{Cmd, Shell, cmd};

use crate::support;

pub const WINDOWS: &str = "x86_64-pc-windows-gnu";
pub const MACOS: &str = "aarch64-apple-darwin";
/// Every optional feature but those that need C++ or Linux.
pub const OPTIONAL_FORMATS: &str = "--features=cargo-dx/cpac,cargo-dx/dompkg";

/// The C compiler and linker for [`WINDOWS`].
pub fn mingw() -> Result<PathBuf> {
    support::tool(
        "x86_64-w64-mingw32-gcc",
        "apt-get install gcc-mingw-w64-x86-64-win32",
    )
}

/// What to do about a compiler that lacks `target`.
pub fn how_to_get(target: &str) -> String {
    format!("run `rustup target add {target}`, or pass --fetch-rust")
}

/// `cargo ACTION` for [`WINDOWS`] or [`MACOS`]. Debian's compiler builds their standard library first.
pub fn cargo<'a>(sh: &'a Shell, action: &str, target: &str, may_fetch: bool) -> Result<Cmd<'a>> {
    if target == WINDOWS {
        mingw()?;
    }
    let cargo = support::cargo(sh).args([action, "--locked", "--target", target]);
    if has_target(sh, target) {
        return Ok(cargo);
    }
    let rust = DebianRust::find(sh, may_fetch)?
        .with_context(|| format!("Rust lacks a target; {}", how_to_get(target)))?;
    let cargo = rust.configure(cargo).env("RUSTC_BOOTSTRAP", "1");
    Ok(cargo.arg("-Zbuild-std=std,test"))
}

/// What a run of cargo gave.
pub struct Built {
    pub succeeded: bool,
    pub warnings: usize,
    pub executables: Vec<Executable>,
}

pub struct Executable {
    pub name: String,
    pub path: PathBuf,
    /// The directory of its manifest.
    pub package: PathBuf,
    pub is_test: bool,
}

impl Built {
    /// Runs `cargo`, and shows the compiler's messages.
    pub fn by(cargo: Cmd<'_>) -> Result<Self> {
        let mut cargo = Command::from(cargo.arg("--message-format=json"));
        let output = cargo.stderr(Stdio::inherit()).output()?;
        let messages = serde_json::Deserializer::from_slice(&output.stdout).into_iter();
        let messages: Vec<Value> = messages.collect::<Result<_, _>>()?;
        let diagnostics = messages.iter().map(|it| &it["message"]);
        for text in diagnostics.clone().filter_map(|it| it["rendered"].as_str()) {
            eprint!("{text}");
        }
        let executable = |message: &Value| {
            Some(Executable {
                name: message["target"]["name"].as_str()?.to_owned(),
                path: message["executable"].as_str()?.into(),
                package: Path::new(message["manifest_path"].as_str()?)
                    .parent()?
                    .into(),
                is_test: message["profile"]["test"] == true,
            })
        };
        Ok(Self {
            succeeded: output.status.success(),
            warnings: diagnostics.filter(|it| it["level"] == "warning").count(),
            executables: messages.iter().filter_map(executable).collect(),
        })
    }

    /// Where the program `name` is.
    pub fn program(&self, name: &str) -> Result<&Path> {
        let mut all = self.executables.iter();
        let found = all.find(|it| it.name == name && !it.is_test);
        Ok(&found
            .with_context(|| format!("cargo built no program `{name}`"))?
            .path)
    }
}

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

    /// The compiler, if an earlier run unpacked it or we `may_fetch` it.
    pub fn find(sh: &Shell, may_fetch: bool) -> Result<Option<Self>> {
        let existing = Some(Self::new()).filter(|rust| rust.marker().exists());
        match existing {
            None if may_fetch => Self::fetch(sh).map(Some),
            existing => Ok(existing),
        }
    }

    /// Downloads and unpacks the compiler, about 1 GB. It needs an x86-64 Debian system with
    /// the matching `libllvm` package.
    fn fetch(sh: &Shell) -> Result<Self> {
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

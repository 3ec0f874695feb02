//! The trees that are packed.

use std::path::{Path, PathBuf};
use std::{env, fs};

use anyhow::{Context, Result, ensure};
use clap::ValueEnum;
use sha2::{Digest, Sha256};
use xshell::{Shell, cmd};

use crate::support;

#[derive(Clone, Copy, Debug, PartialEq, ValueEnum)]
pub enum InputName {
    /// Four executables of the Rust toolchain
    Bin,
    /// The HTML documentation of `std`
    Docs,
    /// lodash 4.17.21
    Npm,
}

impl InputName {
    fn label(self) -> String {
        format!("{self:?}").to_uppercase()
    }

    /// It names a directory to use instead, and tells the criterion benches where the input is.
    pub fn variable(self) -> String {
        format!("DX_BENCH_{}", self.label())
    }

    pub fn input(self, sh: &Shell) -> Result<Input> {
        let input = self.find(sh).and_then(|it| Input::new(self.label(), it));
        input.with_context(|| format!("cannot get {}", self.label()))
    }

    fn find(self, sh: &Shell) -> Result<PathBuf> {
        if let Some(path) = env::var_os(self.variable()) {
            return Ok(std::path::absolute(path)?);
        }
        let sysroot = PathBuf::from(cmd!(sh, "rustc --print sysroot").read()?);
        let cache = sh.create_dir(support::target_dir().join("bench"))?;
        match self {
            Self::Bin => {
                let copies = sh.create_dir(cache.join("bin"))?;
                for name in ["cargo", "rustdoc", "rustfmt", "clippy-driver"] {
                    let program = sysroot
                        .join("bin")
                        .join(name)
                        .with_extension(env::consts::EXE_EXTENSION);
                    sh.copy_file(program, &copies)
                        .context("run `rustup component add rustfmt clippy`")?;
                }
                Ok(copies)
            }
            Self::Docs => {
                let docs = sysroot.join("share/doc/rust/html/std");
                ensure!(docs.is_dir(), "run `rustup component add rust-docs`");
                Ok(docs)
            }
            Self::Npm => {
                let lodash = cache.join("lodash");
                if !lodash.is_dir() {
                    let npm = support::tool("npm", "apt-get install npm")?;
                    let download = tempfile::tempdir_in(&cache)?;
                    let _there = sh.push_dir(download.path());
                    let archive = cmd!(sh, "{npm} pack --silent lodash@4.17.21").read()?;
                    cmd!(sh, "tar -xzf {archive}").quiet().run()?;
                    fs::rename(download.path().join("package"), &lodash)?;
                }
                Ok(lodash)
            }
        }
    }
}

/// A tree to pack.
#[derive(Clone, Debug)]
pub struct Input {
    pub label: String,
    pub root: PathBuf,
    pub census: Census,
}

impl Input {
    pub fn new(label: String, root: PathBuf) -> Result<Self> {
        Ok(Self {
            label,
            census: Census::of(&root)?,
            root,
        })
    }

    /// The selected trees. One that cannot be had is skipped, unless it was asked for by name.
    pub fn gather(sh: &Shell, selected: &[InputName]) -> Result<Vec<(InputName, Self)>> {
        let mut inputs = Vec::new();
        for &name in InputName::value_variants() {
            if !super::selects(selected, &name) {
                continue;
            }
            match name.input(sh) {
                Ok(input) => inputs.push((name, input)),
                Err(error) if selected.is_empty() => eprintln!("skipped: {error:#}"),
                Err(error) => return Err(error),
            }
        }
        Ok(inputs)
    }

    /// Makes `count` copies in the folder `name` of `work`. Each file ends in that name and the
    /// number of its copy, so that no two are identical and a program is still known as one.
    pub fn copies(&self, count: usize, name: &str, work: &Path) -> Result<Self> {
        let root = work.join(name);
        for_each_file(&self.root, &mut |path| {
            let content = fs::read(path)?;
            for copy in 0..count {
                let target = root
                    .join(copy.to_string())
                    .join(path.strip_prefix(&self.root)?);
                fs::create_dir_all(target.parent().context("a file has a parent")?)?;
                let mark = format!("{name} {copy}\n");
                fs::write(target, [&content, mark.as_bytes()].concat())?;
            }
            Ok(())
        })
        .with_context(|| {
            format!(
                "cannot make copies in {}; pass `--work-dir`",
                root.display()
            )
        })?;
        Self::new(self.label.clone(), root)
    }
}

/// What a tree holds. Comparing it after extraction shows that each tool did the whole job.
#[derive(Clone, Copy, Debug, Default, PartialEq)]
pub struct Census {
    pub files: u64,
    pub bytes: u64,
    /// The XOR of a hash of each file's path and content, which does not depend on their order.
    digest: [u8; 32],
}

impl Census {
    pub fn of(root: &Path) -> Result<Self> {
        let mut census = Self::default();
        for_each_file(root, &mut |path| {
            let (name, content) = (path.strip_prefix(root)?.as_os_str(), fs::read(path)?);
            let hash = Sha256::new_with_prefix(name.as_encoded_bytes()).chain_update(&content);
            for (sum, byte) in census.digest.iter_mut().zip(hash.finalize()) {
                *sum ^= byte;
            }
            census.files += 1;
            census.bytes += content.len() as u64;
            Ok(())
        })?;
        Ok(census)
    }
}

fn for_each_file(directory: &Path, each: &mut dyn FnMut(&Path) -> Result<()>) -> Result<()> {
    for child in
        fs::read_dir(directory).with_context(|| format!("cannot list {}", directory.display()))?
    {
        let child = child?;
        let metadata = child.metadata()?;
        if metadata.is_dir() {
            for_each_file(&child.path(), each)?;
        } else if metadata.is_file() {
            each(&child.path())?;
        }
    }
    Ok(())
}

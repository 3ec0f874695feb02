//! The three trees that everything is measured on.

use std::path::{Path, PathBuf};
use std::{env, fs};

use anyhow::{Context, Result, ensure};
use clap::ValueEnum;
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
    pub fn label(self) -> String {
        format!("{self:?}").to_uppercase()
    }

    /// It names a directory to use instead, and tells the criterion benches where the input is.
    pub fn variable(self) -> String {
        format!("DX_BENCH_{}", self.label())
    }

    fn find(self, sh: &Shell) -> Result<PathBuf> {
        if let Some(path) = env::var_os(self.variable()) {
            return Ok(std::path::absolute(path)?);
        }
        let sysroot = PathBuf::from(cmd!(sh, "rustc --print sysroot").read()?);
        let cache = sh.create_dir(support::root().join("target/bench"))?;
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

#[derive(Debug)]
pub struct Input {
    pub name: InputName,
    pub root: PathBuf,
    pub census: Census,
}

impl Input {
    /// The selected inputs. One that cannot be had is skipped, unless it was asked for by name.
    pub fn gather(sh: &Shell, selected: &[InputName]) -> Result<Vec<Self>> {
        let mut inputs = Vec::new();
        for &name in InputName::value_variants()
            .iter()
            .filter(|name| super::selects(selected, name))
        {
            match name.find(sh).and_then(|root| {
                Ok(Self {
                    name,
                    census: Census::of(&root)?,
                    root,
                })
            }) {
                Ok(input) => inputs.push(input),
                Err(error) if selected.is_empty() => {
                    eprintln!("skipped: {}: {error:#}", name.label())
                }
                Err(error) => return Err(error.context(format!("cannot get {}", name.label()))),
            }
        }
        Ok(inputs)
    }

    /// Makes `count` copies below `root`. Each file starts with the number of its copy, so that
    /// no format gains by storing identical files once.
    pub fn copies(&self, count: usize, root: PathBuf) -> Result<Self> {
        for_each_file(&self.root, &mut |path, _| {
            let content = fs::read(path)?;
            for copy in 0..count {
                let target = root
                    .join(copy.to_string())
                    .join(path.strip_prefix(&self.root)?);
                fs::create_dir_all(target.parent().context("a file has a parent")?)?;
                fs::write(target, [format!("{copy}\n").as_bytes(), &content].concat())?;
            }
            Ok(())
        })
        .with_context(|| {
            format!(
                "cannot make copies in {}; pass `--work-dir`",
                root.display()
            )
        })?;
        Ok(Self {
            name: self.name,
            census: Census::of(&root)?,
            root,
        })
    }
}

/// How much a tree holds. Comparing it after extraction shows that each tool did the whole job.
#[derive(Clone, Copy, Debug, Default, PartialEq)]
pub struct Census {
    pub files: u64,
    pub bytes: u64,
}

impl Census {
    pub fn of(root: &Path) -> Result<Self> {
        let mut census = Self::default();
        for_each_file(root, &mut |_, size| {
            census.files += 1;
            census.bytes += size;
            Ok(())
        })?;
        Ok(census)
    }
}

fn for_each_file(directory: &Path, each: &mut dyn FnMut(&Path, u64) -> Result<()>) -> Result<()> {
    for child in
        fs::read_dir(directory).with_context(|| format!("cannot list {}", directory.display()))?
    {
        let child = child?;
        let metadata = child.metadata()?;
        if metadata.is_dir() {
            for_each_file(&child.path(), each)?;
        } else if metadata.is_file() {
            each(&child.path(), metadata.len())?;
        }
    }
    Ok(())
}

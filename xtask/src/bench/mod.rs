//! `cargo xtask bench`: measures, and writes the tables and plots of `docs/benchmarks.md`.

mod archivers;
mod commands;
mod criterion;
mod deps;
mod inputs;
mod measure;
mod page;
mod plot;
mod programs;
mod project;
mod scaling;
mod section;

use std::path::{Path, PathBuf};

use anyhow::{Context, Result, ensure};
use clap::ValueEnum;
use xshell::Shell;

use self::archivers::Archiver;
use self::inputs::{Input, InputName};
use self::page::Page;
use crate::support;

#[derive(Debug, clap::Args)]
#[command(after_help = "\
Each group rewrites its own parts of the page and leaves the rest as it is.

Examples:
  cargo xtask bench --project ../ripgrep
  cargo xtask bench commands --input npm --format dxp --out target/trial
  cargo xtask bench criterion --bench dxp")]
pub struct Args {
    /// What to measure [default: every group]
    groups: Vec<Group>,
    /// Only these inputs
    #[arg(long, value_delimiter = ',')]
    input: Vec<InputName>,
    /// Only these of our formats; the peers always run
    #[arg(long, value_delimiter = ',')]
    format: Vec<String>,
    /// Only these criterion benches
    #[arg(long, value_delimiter = ',')]
    bench: Vec<String>,
    /// Only these programs from PyPI
    #[arg(long, value_delimiter = ',')]
    program: Vec<String>,
    /// A cargo project to pack and audit beside `cargo build`. May be repeated
    #[arg(long, value_name = "DIR")]
    project: Vec<PathBuf>,
    /// For `deps`, a directory with clones from github.com, each as OWNER/NAME
    #[arg(long, value_name = "DIR", requires = "project")]
    forge: Option<PathBuf>,
    /// Leave out `--level max`, which takes a minute
    #[arg(long)]
    skip_max: bool,
    /// Measure this cargo-dx instead of building one
    #[arg(long, value_name = "FILE")]
    exe: Option<PathBuf>,
    /// Where archives are written and extracted; it needs 4 GB [default: /dev/shm, else the temporary directory]
    #[arg(long, value_name = "DIR")]
    work_dir: Option<PathBuf>,
    /// Where the page and its plots go [default: docs]
    #[arg(long, value_name = "DIR")]
    out: Option<PathBuf>,
    /// Exit with status 1 if a target is missed
    #[arg(long)]
    check: bool,
}

#[derive(Clone, Copy, Debug, PartialEq, ValueEnum)]
enum Group {
    /// pack, extract and verify in every format, beside the peers that are installed
    Commands,
    /// Time and peak heap at ten times each input
    Scaling,
    /// DXP and deltas on Rust programs from PyPI, beside xz, zstd and bsdiff
    Programs,
    /// The libraries, in process
    Criterion,
    /// pack and audit beside a clean `cargo build --release`; needs `--project`
    Project,
    /// deps from an empty cache and again; needs `--project` and `--forge`
    Deps,
}

/// An empty list selects everything.
fn selects<T: PartialEq<U>, U: ?Sized>(list: &[T], item: &U) -> bool {
    list.is_empty() || list.iter().any(|listed| listed == item)
}

pub fn run(sh: &Shell, args: &Args) -> Result<bool> {
    let wants = |group| selects(&args.groups, &group);
    ensure!(
        !args.groups.contains(&Group::Project) || !args.project.is_empty(),
        "the group `project` needs `--project DIR`"
    );
    let mut page = Page::new(
        args.out
            .clone()
            .unwrap_or_else(|| support::root().join("docs")),
    );
    let inputs = match args.groups[..] {
        [Group::Project | Group::Programs | Group::Deps] => Vec::new(),
        _ => Input::gather(sh, &args.input)?,
    };
    if args.groups != [Group::Criterion] {
        let exe = match &args.exe {
            Some(exe) => exe
                .canonicalize()
                .with_context(|| format!("cannot find {}", exe.display()))?,
            None => build(sh)?,
        };
        let ours = Archiver::ours(&exe, &args.format)?;
        let work = work_directory(args.work_dir.as_deref())?;
        for input in inputs.iter().filter(|_| wants(Group::Commands)) {
            page.update(commands::run(input, &ours, args.skip_max, work.path())?)?;
        }
        for input in inputs.iter().filter(|_| wants(Group::Scaling)) {
            page.update(scaling::run(input, &ours, work.path())?)?;
        }
        if wants(Group::Programs) {
            page.update(programs::run(sh, &exe, &args.program, work.path())?)?;
        }
        if wants(Group::Project) && args.project.is_empty() {
            eprintln!("skipped: pack and audit beside `cargo build`, which need `--project DIR`");
        } else if wants(Group::Project) {
            page.update(project::run(sh, &exe, &args.project)?)?;
        }
        match &args.forge {
            _ if !wants(Group::Deps) => {}
            Some(forge) => page.update(deps::run(sh, &exe, &args.project, forge)?)?,
            None => eprintln!("skipped: deps, which needs `--project DIR` and `--forge DIR`"),
        }
    }
    if wants(Group::Criterion) {
        for bench in criterion::benches(sh, &args.bench)? {
            page.update(criterion::run(sh, &bench, &inputs)?)?;
        }
    }
    Ok(page.conclude() || !args.check)
}

fn build(sh: &Shell) -> Result<PathBuf> {
    let arguments = [
        "build",
        "--release",
        "--package",
        "cargo-dx",
        "--features",
        "cpac,dompkg",
    ];
    support::build(support::cargo(sh).args(arguments), "cargo-dx")
}

/// In memory where that is possible, so that the disk does not decide the figures.
fn work_directory(asked: Option<&Path>) -> Result<tempfile::TempDir> {
    let memory = Some(Path::new("/dev/shm")).filter(|path| path.is_dir());
    let parent = std::path::absolute(asked.or(memory).unwrap_or(&std::env::temp_dir()))?;
    tempfile::tempdir_in(&parent).with_context(|| format!("cannot write to {}", parent.display()))
}

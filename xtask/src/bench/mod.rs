//! `cargo xtask bench`: measures, and writes the tables and the plot of `docs/benchmarks.md`.

mod archivers;
mod builds;
mod contest;
mod deltas;
mod deps;
mod hermetic;
mod inputs;
mod libraries;
mod measure;
mod page;
mod plot;
mod programs;
mod projects;
mod refusals;
mod scaling;
mod section;
mod trees;
mod wheels;

use std::cell::OnceCell;
use std::path::{Path, PathBuf};

use anyhow::{Context, Result, bail, ensure};
use clap::ValueEnum;
use xshell::Shell;

use self::inputs::{Input, InputName};
use self::page::Page;
use self::section::Section;
use self::wheels::Program;
use crate::support;

#[derive(Debug, clap::Args)]
#[command(after_help = "\
Each group rewrites its own part of the page and leaves the rest as it is.

Examples:
  cargo xtask bench
  cargo xtask bench programs deltas --program rust-just --out target/trial
  cargo xtask bench project --project ../ripgrep --out target/trial
  cargo xtask bench libraries --bench dxp --out target/trial")]
pub struct Args {
    /// What to measure [default: every group that has what it needs]
    groups: Vec<Group>,
    /// Only these programs from PyPI
    #[arg(long, value_delimiter = ',')]
    program: Vec<String>,
    /// Only these trees
    #[arg(long, value_delimiter = ',')]
    input: Vec<InputName>,
    /// Every case of these criterion benches, in place of the cases that the page shows
    #[arg(long, value_delimiter = ',')]
    bench: Vec<String>,
    /// A cargo project: a directory, or NAME@VERSION from crates.io. May be repeated
    #[arg(long)]
    project: Vec<String>,
    /// For `deps`, a directory with clones from github.com, each as OWNER/NAME
    #[arg(long, value_name = "DIR")]
    forge: Option<PathBuf>,
    /// For `hermetic`, a plain and a hermetic cargo-dx of one commit
    #[arg(long, num_args = 2, value_names = ["PLAIN", "HERMETIC"], action = clap::ArgAction::Set)]
    pair: Vec<PathBuf>,
    /// Measure this cargo-dx instead of building one
    #[arg(long, value_name = "FILE")]
    exe: Option<PathBuf>,
    /// Where archives are written and extracted; it needs 4 GB [default: /dev/shm, else the temporary directory]
    #[arg(long, value_name = "DIR")]
    work_dir: Option<PathBuf>,
    /// Where the page and its plot go [default: docs]
    #[arg(long, value_name = "DIR")]
    out: Option<PathBuf>,
}

#[derive(Clone, Copy, Debug, PartialEq, ValueEnum)]
enum Group {
    /// DXP on Rust programs from PyPI, beside xz, zstd and squashfs
    Programs,
    /// Deltas between their releases, beside bsdiff
    Deltas,
    /// Every format on trees of files, beside its peers
    Trees,
    /// Peak heap and time at ten times an input
    Scaling,
    /// What it costs to refuse the invalid goldens of DXP 2 and DXD
    Refusals,
    /// pack and audit beside a clean `cargo build --release`
    Project,
    /// A hermetic cargo-dx beside a plain one; needs `--pair`
    Hermetic,
    /// deps from an empty cache and again; needs `--forge`
    Deps,
    /// The libraries, in process
    Libraries,
}

/// An empty list selects everything.
fn selects<T: PartialEq<U>, U: ?Sized>(list: &[T], item: &U) -> bool {
    list.is_empty() || list.iter().any(|listed| listed == item)
}

pub fn run(sh: &Shell, args: &Args) -> Result<bool> {
    let page = Page::new((args.out.clone()).unwrap_or_else(|| support::root().join("docs")));
    let bench = Bench {
        sh,
        args,
        exe: OnceCell::new(),
    };
    let mut groups = Vec::new();
    for &group in Group::value_variants() {
        let name = format!("{group:?}").to_lowercase();
        match bench.lacks(group) {
            _ if !selects(&args.groups, &group) => {}
            None => groups.push((group, name)),
            Some(flag) if args.groups.is_empty() => eprintln!("skipped: {name} needs `{flag}`"),
            Some(flag) => bail!("the group `{name}` needs `{flag}`"),
        }
    }
    for (group, name) in groups {
        page.update(&name, &bench.measure(group)?)?;
    }
    Ok(true)
}

struct Bench<'a> {
    sh: &'a Shell,
    args: &'a Args,
    exe: OnceCell<PathBuf>,
}

impl Bench<'_> {
    /// The option without which `group` cannot run, if it was not given.
    fn lacks(&self, group: Group) -> Option<&'static str> {
        match group {
            Group::Hermetic if self.args.pair.is_empty() => Some("--pair PLAIN HERMETIC"),
            Group::Deps if self.args.forge.is_none() => Some("--forge DIR"),
            _ => None,
        }
    }

    fn measure(&self, group: Group) -> Result<Section> {
        let (sh, args) = (self.sh, self.args);
        let folder = work_directory(args.work_dir.as_deref())?;
        let work = folder.path();
        let programs = || Program::select(sh, &args.program);
        let inputs = || Input::gather(sh, &args.input);
        match group {
            Group::Programs => programs::run(sh, self.exe()?, &programs()?, work),
            Group::Deltas => deltas::run(sh, self.exe()?, &programs()?, work),
            Group::Trees => trees::run(self.exe()?, &inputs()?, work),
            Group::Scaling => scaling::run(sh, self.exe()?, work),
            Group::Refusals => refusals::run(self.exe()?, work),
            Group::Project => builds::run(sh, self.exe()?, &args.project),
            Group::Hermetic => {
                hermetic::run(sh, [&found(&args.pair[0])?, &found(&args.pair[1])?], work)
            }
            Group::Deps => {
                let forge = found(args.forge.as_deref().context("there is no forge")?)?;
                deps::run(sh, self.exe()?, &args.project, &forge)
            }
            Group::Libraries => libraries::run(sh, &args.bench, &inputs()?),
        }
    }

    /// It is built when the first group needs it.
    fn exe(&self) -> Result<&Path> {
        if let Some(exe) = self.exe.get() {
            return Ok(exe);
        }
        let exe = match &self.args.exe {
            Some(exe) => found(exe)?,
            None => {
                let build = support::cargo(self.sh).args(["build", "--release"]);
                let build = build.args(["--package", "cargo-dx", "--features", "cpac,dompkg"]);
                support::build(build, "cargo-dx")?
            }
        };
        Ok(self.exe.get_or_init(|| exe))
    }
}

fn found(path: &Path) -> Result<PathBuf> {
    ensure!(path.exists(), "cannot find {}", path.display());
    Ok(std::path::absolute(path)?)
}

/// In memory where that is possible, so that the disk does not decide the figures.
fn work_directory(asked: Option<&Path>) -> Result<tempfile::TempDir> {
    let memory = Some(Path::new("/dev/shm")).filter(|path| path.is_dir());
    let parent = std::path::absolute(asked.or(memory).unwrap_or(&std::env::temp_dir()))?;
    tempfile::tempdir_in(&parent).with_context(|| format!("cannot write to {}", parent.display()))
}

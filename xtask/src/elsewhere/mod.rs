//! `cargo xtask elsewhere`: packs projects here with `--hermetic`, and rebuilds them on another system.
//!
//! That system is a Debian 13 root with no C compiler. The rebuild runs there as another user, with
//! other paths, and without a namespace, which a process in a chroot cannot make.

mod root;

use std::path::{Path, PathBuf};

use anyhow::{Context, Result, bail};
use serde_json::Value;
use xshell::{Shell, cmd};

use self::root::Root;
use crate::support;

/// It compiles C through make and cmake, and takes all that it can from the machine.
const OWN_PROJECT: &str = "cargo-dx/tests/projects/unruly";

#[derive(Debug, clap::Args)]
#[command(after_help = "\
It needs Linux, root and debootstrap, and prints one row of a Markdown table for each project.

Examples:
  cargo xtask elsewhere
  cargo xtask elsewhere ../ripgrep ../bat --run
  cargo xtask elsewhere ../b3sum -- --target aarch64-unknown-linux-gnu")]
pub struct Args {
    /// The projects, each at the top of its repository or in none [default: one of ours]
    projects: Vec<PathBuf>,
    /// Also run each binary with `--version`, here and in a Debian 11 root
    #[arg(long)]
    run: bool,
    /// Where the roots are kept, as `trixie` and `bullseye` [default: target/elsewhere]
    #[arg(long, value_name = "DIR")]
    roots: Option<PathBuf>,
    /// Use this cargo-dx instead of building one
    #[arg(long, value_name = "FILE")]
    exe: Option<PathBuf>,
    /// Set this variable on both sides, for a project that declares it. May be repeated
    #[arg(long, value_name = "NAME=VALUE")]
    env: Vec<String>,
    /// Further arguments for `pack`
    #[arg(last = true)]
    pack: Vec<String>,
}

struct Trial<'a> {
    sh: &'a Shell,
    exe: PathBuf,
    cache: PathBuf,
    new: Root,
    old: Option<Root>,
    args: &'a Args,
}

pub fn run(sh: &Shell, args: &Args) -> Result<bool> {
    let default = support::target_dir().join("elsewhere");
    let roots = std::path::absolute(args.roots.as_ref().unwrap_or(&default))?;
    let cache = std::env::var_os("DX_CACHE_DIR").map_or(roots.join("cache"), PathBuf::from);
    let trial = Trial {
        sh,
        new: Root::obtain(sh, &roots, "trixie", &["git", "make", "cmake"])?,
        old: (args.run.then(|| Root::obtain(sh, &roots, "bullseye", &[]))).transpose()?,
        exe: match &args.exe {
            Some(exe) => std::path::absolute(exe)?,
            None => support::build_helper(sh, "cargo-dx", &[])?,
        },
        cache: std::path::absolute(cache)?,
        args,
    };
    let own = [support::root().join(OWN_PROJECT)];
    let projects = Some(&args.projects[..]).filter(|it| !it.is_empty());
    let mut failed = 0;
    for project in projects.unwrap_or(&own) {
        let project = (project.canonicalize())
            .with_context(|| format!("cannot find {}", project.display()))?;
        let outcome = trial.try_project(&project);
        failed += usize::from(outcome.is_err());
        let outcome = outcome.unwrap_or_else(|error| format!("**{error:#}**"));
        let name = project.file_name().unwrap_or_default().display();
        println!("| {name} | {} |", outcome.replace('\n', " "));
    }
    Ok(failed == 0)
}

impl Trial<'_> {
    /// What became of the project, or else what went wrong.
    fn try_project(&self, project: &Path) -> Result<String> {
        let (sh, exe) = (self.sh, &self.exe);
        let work = tempfile::tempdir()?;
        let [here, there] = ["here", "there"].map(|name| work.path().join(name));
        let (artifacts, clone) = (there.join("artifacts"), there.join("a clone"));
        self.check_out(project, &here)?;
        cmd!(sh, "git clone --quiet --no-hardlinks {here} {clone}")
            .quiet()
            .run()?;

        let packed = {
            let _inside = sh.push_dir(&here);
            let pack = support::command(sh, exe).args(["pack", "--hermetic", "--json", "--quiet"]);
            let pack = pack.arg("--out-dir").arg(&artifacts).args(&self.args.pack);
            let pack = pack.envs(self.args.env.iter().filter_map(|it| it.split_once('=')));
            report(
                pack.env("DX_CACHE_DIR", &self.cache)
                    .ignore_status()
                    .read()?,
            )
        };
        let packed = packed.context("not packed")?;
        let files = packed["artifacts"].as_array().into_iter().flatten();
        let names: Vec<_> = files
            .filter_map(|it| Path::new(it["path"].as_str()?).file_name()?.to_str())
            .collect();

        for name in &names {
            let file = format!("../artifacts/{name}");
            let verify = [
                "cargo-dx",
                "verify",
                &file,
                "--rebuild",
                "--exact",
                "--offline",
                "--json",
                "--quiet",
            ];
            let variables = self.args.env.iter().map(String::as_str);
            let verify: Vec<_> = variables.chain(verify).collect();
            report(
                self.new
                    .run_cargo_dx(sh, exe, &self.cache, &there, &verify)?,
            )
            .context("not rebuilt")?;
        }
        let Some(old) = &self.old else {
            return Ok("identical".to_owned());
        };
        for name in names {
            let (artifact, unpacked) = (artifacts.join(name), there.join(name));
            cmd!(sh, "{exe} extract --quiet {artifact} {unpacked}")
                .quiet()
                .run()?;
            for program in sh.read_dir(&unpacked)?.iter().filter(|it| is_program(it)) {
                let ours = cmd!(sh, "{program} --version").ignore_status().output()?;
                let theirs = old.run_program(sh, program, "--version")?;
                // A program that knows no such flag still shows that it starts, by saying so.
                if ours.status.code().is_none_or(|code| code > 125) || theirs.status != ours.status
                {
                    let said = String::from_utf8_lossy(&theirs.stderr);
                    bail!("identical, but it does not run: {said}");
                }
            }
        }
        Ok("identical; runs on Debian 11".to_owned())
    }

    /// Gives `place` the project's last commit, or else its files as a commit.
    fn check_out(&self, project: &Path, place: &Path) -> Result<()> {
        let sh = self.sh;
        if project.join(".git").exists() {
            return Ok(cmd!(sh, "git clone --quiet {project} {place}")
                .quiet()
                .run()?);
        }
        cmd!(sh, "cp --recursive {project} {place}").quiet().run()?;
        let _inside = sh.push_dir(place);
        if !sh.path_exists("Cargo.lock") {
            support::cargo(sh)
                .args(["generate-lockfile", "--quiet"])
                .quiet()
                .run()?;
        }
        let identity = [
            "-c",
            "user.name=xtask",
            "-c",
            "user.email=xtask@example.org",
        ];
        for step in [
            "init --quiet",
            "add --all",
            "commit --quiet --message=all",
            "tag v1",
        ] {
            cmd!(sh, "git {identity...}")
                .args(step.split(' '))
                .quiet()
                .run()?;
        }
        Ok(())
    }
}

/// What `--json` printed, unless that is a failure.
fn report(json: String) -> Result<Value> {
    let report: Value = serde_json::from_str(&json).context("cargo-dx gave no report")?;
    match report["message"].as_str() {
        Some(message) if report["ok"] != true => bail!("{message}"),
        _ => Ok(report),
    }
}

fn is_program(file: &Path) -> bool {
    file.extension().is_none() && std::fs::read(file).is_ok_and(|it| it.starts_with(b"\x7fELF"))
}

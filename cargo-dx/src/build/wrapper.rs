//! This executable as cargo's `RUSTC_WRAPPER`.
//!
//! A wrapper is the only way to add flags that keeps the project's own `rustflags` in every form.

use std::collections::BTreeSet;
use std::ffi::OsString;
use std::path::{Path, PathBuf};
use std::process::{Command, ExitCode};
use std::{env, fs, io};

use dx_core::{IoContext, Sha256};
use serde::{Deserialize, Serialize};

use super::arguments::{self, values_of};
use super::{Build, Remap, linking};
use crate::artifact::Recipe;
use crate::error::Result;
use crate::project::Project;

/// Holds the path of the [`Plan`].
const PLAN_VARIABLE: &str = "CARGO_DX_WRAPPER_PLAN";

/// Compiler caches can answer with what an earlier build left, and never add a flag.
const CACHES: [&str; 4] = ["sccache", "cachepot", "buildcache", "kache"];

/// The `-C` options that come from a profile, wherever that was set.
const PROFILE_OPTIONS: [&str; 10] = [
    "opt-level",
    "debuginfo",
    "split-debuginfo",
    "strip",
    "debug-assertions",
    "overflow-checks",
    "lto",
    "panic",
    "codegen-units",
    "rpath",
];

/// What the wrapper does to each call.
#[derive(Debug, Serialize, Deserialize)]
pub(crate) struct Plan {
    recipe: Recipe,
    host: String,
    target_directory: PathBuf,
    remap: Remap,
    /// The project's own wrapper, which still runs.
    inner: Option<PathBuf>,
    /// Whose `-C metadata` cargo derives from a local path.
    unstable_metadata: Scope,
    /// Where the plan and the profile options of each product are kept.
    notes: PathBuf,
}

#[derive(Debug, PartialEq, Serialize, Deserialize)]
enum Scope {
    Nothing,
    PathPackages,
    Everything,
}

impl Plan {
    pub fn new(build: &Build<'_>, remap: Remap) -> Self {
        let project = build.project;
        let workspace_wrapper = &project.config.build.rustc_workspace_wrapper;
        let unstable_metadata = if project.outside.iter().any(|package| package.is_patch) {
            Scope::Everything
        } else if !project.outside.is_empty() || workspace_wrapper.is_some() {
            Scope::PathPackages
        } else {
            Scope::Nothing
        };
        Self {
            recipe: build.recipe,
            host: project.toolchain.version.host.clone(),
            target_directory: build.target_directory.to_owned(),
            remap,
            inner: own_wrapper(project),
            unstable_metadata,
            notes: notes_in(build.target_directory),
        }
    }

    /// Makes `cargo` call this executable with this plan.
    pub fn install(&self, cargo: &mut Command) -> Result<()> {
        let path = self.notes.join("plan.json");
        fs::create_dir_all(&self.notes)
            .and_then(|()| fs::write(&path, serde_json::to_vec(self)?))
            .cannot("write", &path)?;
        cargo
            .env("RUSTC_WRAPPER", env::current_exe()?)
            .env(PLAN_VARIABLE, path);
        Ok(())
    }

    fn rewrite(&self, args: &mut Vec<OsString>) -> io::Result<()> {
        let variable = |name| env::var(name).unwrap_or_default();
        let (name, version, directory) = (
            variable("CARGO_PKG_NAME"),
            variable("CARGO_PKG_VERSION"),
            variable("CARGO_MANIFEST_DIR"),
        );
        let is_dependency = self.remap.is_dependency(Path::new(&directory));

        let mut rules: Vec<_> = self.remap.rules().collect();
        if is_dependency {
            rules.push(format!(
                "{directory}={}",
                Remap::dependency_name(&name, &version)
            ));
        }
        if self.unstable_metadata == Scope::Everything
            || (self.unstable_metadata == Scope::PathPackages && !is_dependency)
        {
            replace_metadata(args, &name, &version);
            // This directory's name comes from the same hash.
            rules.extend(
                env::var("OUT_DIR").map(|out| format!("{out}=/target/out/{name}-{version}")),
            );
        }
        let is_product =
            values_of(args, "--crate-type").any(|kind| matches!(kind, "bin" | "cdylib"));
        let crate_name = values_of(args, "--crate-name")
            .next()
            .filter(|name| !name.starts_with("build_script_"));
        if let Some(crate_name) = crate_name.filter(|_| is_product && !is_dependency) {
            let kind = values_of(args, "--crate-type").next().unwrap_or_default();
            let options: Vec<_> = profile_options(args).collect();
            fs::write(
                self.notes.join(format!("{name} {crate_name} {kind}")),
                options.join("\n"),
            )?;
            args.extend(super::link_arguments::flags(&self.notes, &name));
            args.extend(super::LinkLine::flags_if_kept(&self.notes, args));
        }
        if values_of(args, "--target")
            .next()
            .map_or(cfg!(target_env = "msvc"), |target| {
                target.ends_with("-msvc")
            })
        {
            args.push("-Clink-arg=/Brepro".into());
        }
        args.extend(
            rules
                .into_iter()
                .map(|rule| format!("--remap-path-prefix={rule}").into()),
        );
        Ok(())
    }
}

/// The wrapper that the project sets, unless it is a cache or this executable.
pub(crate) fn own_wrapper(project: &Project) -> Option<PathBuf> {
    let ours = env::current_exe().ok();
    let is_useful = |wrapper: &PathBuf| {
        let name = wrapper.file_stem().unwrap_or_default();
        !name.is_empty()
            && !CACHES.iter().any(|cache| name == *cache)
            && Some(wrapper) != ours.as_ref()
    };
    project.config.build.rustc_wrapper.clone().filter(is_useful)
}

pub(super) fn notes_in(target_directory: &Path) -> PathBuf {
    target_directory.join("dx-wrapper")
}

/// The profile options that rustc really got for the products of `packages`.
pub(crate) fn recorded_profile_options(target_directory: &Path, packages: &[&str]) -> Vec<String> {
    let mut options = BTreeSet::new();
    for note in fs::read_dir(notes_in(target_directory))
        .into_iter()
        .flatten()
        .flatten()
    {
        if note
            .file_name()
            .to_string_lossy()
            .split_once(' ')
            .is_some_and(|(package, _)| packages.contains(&package))
        {
            options.extend(
                fs::read_to_string(note.path())
                    .unwrap_or_default()
                    .lines()
                    .map(str::to_owned),
            );
        }
    }
    options.into_iter().collect()
}

fn profile_options(args: &[OsString]) -> impl Iterator<Item = &str> {
    values_of(args, "-C")
        .filter(|option| PROFILE_OPTIONS.contains(&option.split('=').next().unwrap_or_default()))
}

/// Cargo hashes the absolute path of a package outside the workspace into its symbol names, and
/// into those of all that depends on it. This hash keeps what tells two crates apart in one program.
fn replace_metadata(args: &mut [OsString], name: &str, version: &str) {
    let features = values_of(args, "--cfg").filter(|cfg| cfg.starts_with("feature="));
    let described = ["--crate-name", "--crate-type", "--target"]
        .into_iter()
        .flat_map(|flag| values_of(args, flag));
    let identity: Vec<_> = [name, version]
        .into_iter()
        .chain(described)
        .chain(features)
        .chain(profile_options(args))
        .collect();
    let stable = format!(
        "metadata={:.16}",
        Sha256::of(identity.join("\n").as_bytes())
    );
    if let Some(option) = args
        .iter_mut()
        .find(|arg| arg.as_encoded_bytes().starts_with(b"metadata="))
    {
        *option = stable.into();
    }
}

/// If cargo started this process to run rustc, does so.
pub(crate) fn run_if_called(args: &[OsString]) -> Option<ExitCode> {
    let plan = env::var_os(PLAN_VARIABLE)?;
    let first = args.get(1)?;
    Some(
        run(Path::new(&plan), args[1..].to_vec()).unwrap_or_else(|error| {
            eprintln!("error: cargo-dx cannot run `{}`: {error}", first.display());
            ExitCode::from(2)
        }),
    )
}

fn run(plan: &Path, mut args: Vec<OsString>) -> io::Result<ExitCode> {
    let plan: Plan = serde_json::from_slice(&fs::read(plan)?)?;
    let rules = plan.recipe.rules();
    if rules.reads_argument_files {
        args = arguments::expand(&args)?;
    }
    super::observe::note_call(&plan.target_directory, &args);
    plan.rewrite(&mut args)?;
    let for_linker = match rules.pins_linkers {
        true => linking::additions(&args, &plan.host, &plan.target_directory),
        false => linking::Additions::default(),
    };
    args.extend(for_linker.args);
    if rules.reads_argument_files {
        args = arguments::fit(args, &plan.notes)?;
    }
    let program = plan.inner.map_or_else(|| args.remove(0), OsString::from);
    let mut command = Command::new(program);
    command.args(args).envs(for_linker.variables);
    #[cfg(unix)]
    return Err(std::os::unix::process::CommandExt::exec(&mut command));
    #[cfg(not(unix))]
    return Ok(if command.status()?.success() {
        ExitCode::SUCCESS
    } else {
        ExitCode::FAILURE
    });
}

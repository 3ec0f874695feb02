//! Stage 2: building the project twice, and recording each call of rustc and of a build script.

mod attempt;
pub(super) mod call;
pub(super) mod command;
pub(super) mod directives;
pub(super) mod intercept;
mod plan;
mod preload_settings;
pub(super) mod timeline;
pub(super) mod uses;

use std::fs;
use std::path::{Path, PathBuf};
use std::time::{Duration, Instant};

use dx_core::{IoContext, Sha256};

use self::call::RecordedCall;
use self::plan::Plan;
use crate::artifact::Recipe;
use crate::audit::request::Request;
use crate::audit::surroundings::cargo_home;
use crate::audit::surroundings::directories::Directories;
use crate::audit::surroundings::factor::{Factor, Surroundings};
use crate::audit::surroundings::setup::Setup;
use crate::audit::surroundings::sources::Sources;
use crate::build::{Build, Built, wrapper};
use crate::error::{Code, Failure, Result};
use crate::project::{Overrides, Project};
use crate::system::context::Context;
use crate::system::paths;

/// A file that the build gives to its users.
#[derive(Debug)]
pub(crate) struct Product {
    /// Its file name, or its path in an `OUT_DIR`. Two products can have the same.
    pub name: String,
    pub sha256: Sha256,
    pub size: usize,
}

/// Which build of an audit.
#[derive(Clone, Copy)]
pub(crate) enum Round<'a> {
    First,
    /// With everything varied. It takes its downloads from the first.
    Second(&'a Finished),
    /// With only the random numbers varied, where the second hid their effect by chance.
    Third(&'a Finished),
}

/// What one build left.
#[derive(Debug)]
pub(crate) struct Finished {
    /// Where it was built.
    pub directories: Directories,
    /// Where its directories have been moved to.
    pub parked: Directories,
    pub calls: Vec<RecordedCall>,
    pub products: Vec<Product>,
    pub sources: Sources,
    /// The user's directory that the checkout is a copy of.
    pub original: PathBuf,
    /// From then on, the true clock shows another build other whole seconds than it showed this one.
    next_may_start: Instant,
}

impl Finished {
    /// Runs `work` while the directories are back where the build had them.
    pub fn in_place<T>(&self, work: impl FnOnce() -> Result<T>) -> Result<T> {
        self.parked.move_to(&self.directories)?;
        let outcome = work()?;
        self.directories.move_to(&self.parked)?;
        Ok(outcome)
    }
}

pub(crate) struct Builder<'a> {
    pub request: &'a Request<'a>,
    pub setup: &'a Setup,
    /// The copy of this executable that cargo calls in place of rustc.
    pub wrapper: &'a Path,
    pub context: &'a Context,
}

impl Builder<'_> {
    pub fn build(&self, round: Round<'_>) -> Result<Finished> {
        let Self {
            request,
            setup,
            context,
            ..
        } = *self;
        let plain = Surroundings::default();
        let (name, manner, surroundings, earlier) = match round {
            Round::First => ("first", "in a copy", plain, None),
            Round::Second(first) => (
                "second",
                "with everything varied",
                plain.varying(&setup.factors),
                Some(first),
            ),
            Round::Third(first) => (
                "third",
                "with only random numbers varied",
                plain.varying([&Factor::Randomness]),
                Some(first),
            ),
        };
        context
            .progress()
            .status("Building", format_args!("{name} time, {manner}"));
        let directories =
            Directories::new(&setup.scratch, &request.directory_name(), &surroundings);

        let (original, directory) =
            directories.check_out(request.project, request.repository, &setup.scratch)?;
        let sources = Sources::list(&directories.checkout);
        sources.stamp(&directories.checkout, setup, &surroundings);
        let real_home = request.project.cargo_home.as_deref();
        let seed = earlier
            .map(|earlier| earlier.parked.cargo_home.as_path())
            .or(real_home)
            .unwrap_or(&directories.cargo_home);
        cargo_home::seed(&directories.cargo_home, seed, &request.project.lock_file())?;

        let overrides = Overrides {
            rustc: Some(request.project.toolchain.version.clone()),
            cargo_home: Some(directories.cargo_home.clone()),
            ..Overrides::default()
        };
        let mut project = Project::load(&directory, &overrides)?;
        let inner = wrapper::own_wrapper(&project);
        project.config.build.rustc_wrapper = Some(self.wrapper.to_owned());
        let packages: Vec<_> = request
            .packages
            .iter()
            .filter_map(|package| project.member(&package.name))
            .collect();
        let build = Build {
            project: &project,
            packages: &packages,
            options: request.options,
            recipe: Recipe::LATEST,
            target_directory: &directories.target,
            epoch: request.epoch,
            offline: request.offline || earlier.is_some(),
            secret_variable: None,
            context,
        };
        cargo_home::with_logins(
            &directories.cargo_home,
            real_home.filter(|_| earlier.is_none()),
            || build.fetch_for(request.project),
        )?;

        let mut command = build.command()?;
        let plan = Plan {
            setup: setup.clone(),
            surroundings,
            call_log: setup.scratch.join(format!("{name}-calls")),
            inner,
            target_directory: directories.target.clone(),
            is_first: earlier.is_none(),
        };
        plan.install(&mut command).cannot("write", &plan.call_log)?;
        std::thread::sleep(earlier.map_or(Duration::ZERO, |earlier| {
            earlier
                .next_may_start
                .saturating_duration_since(Instant::now())
        }));
        let started = Instant::now();
        let built = build
            .run(command)
            .map_err(|failure| explain(failure, &build, earlier.is_some()))?;
        let next_may_start =
            Instant::now() + Duration::from_secs(1).saturating_sub(started.elapsed() / 4);

        let products = products(&built, &build)?;
        let mut calls = read_calls(&plan.call_log)?;
        restore_scripts(&mut calls)?;
        let parked = Directories::parked(&setup.scratch, name);
        directories.move_to(&parked)?;
        Ok(Finished {
            directories,
            parked,
            calls,
            products,
            sources,
            original,
            next_may_start,
        })
    }
}

fn explain(failure: Failure, build: &Build<'_>, is_second: bool) -> Failure {
    match is_second {
        true => failure.context("the first build succeeded, but in other surroundings").with_hint(
            "cargo's messages say why\nlist a variable that the build needs under `env` in `[package.metadata.dx]`, or try `--hold` with `environment`, `build-path`, `cargo-home` or `processor`",
        ),
        false if build.project.toolchain.missing_target_hint(&build.options.target).is_some() => failure,
        false => failure.with_hint(
            "cargo's messages say why\nif `cargo build` succeeds, try `--hold user` (keeps HOME) or `--no-preload`; files that git ignores are not copied",
        ),
    }
}

/// The binaries and cdylibs, or the libraries if there are none, and what the settings pack with them.
pub(super) fn products(built: &Built, build: &Build<'_>) -> Result<Vec<Product>> {
    let mut files: Vec<_> = built
        .products
        .iter()
        .map(|product| product.path.as_path())
        .collect();
    if files.is_empty() {
        let selected = built.units.iter().filter(|unit| {
            build
                .packages
                .iter()
                .any(|package| package.id == unit.package_id)
                && !unit.target.is_custom_build()
        });
        files.extend(
            selected
                .flat_map(|unit| &unit.filenames)
                .map(|file| file.as_std_path())
                .filter(|file| !file.with_file_name("").ends_with("deps")),
        );
        files.sort();
    }
    if files.is_empty() {
        return Err(
            Failure::new(Code::NothingToAudit, "the build gave no binary or library")
                .with_hint("a binary may need `--features`"),
        );
    }
    let besides = crate::release::packed_besides_products(build, built)?;
    let besides: Vec<_> = besides
        .iter()
        .filter(|it| !files.contains(&it.as_path()))
        .collect();
    files.extend(besides.into_iter().map(PathBuf::as_path));
    let describe = |file: &Path| {
        let bytes = fs::read(file).cannot("read", file)?;
        let mut out_dirs = built.out_dirs.iter();
        let name = match out_dirs.find_map(|(_, out_dir)| paths::below(out_dir, file)) {
            Some(inside) => inside.to_string(),
            None => file.file_name().unwrap_or_default().display().to_string(),
        };
        Ok(Product {
            name,
            sha256: Sha256::of(&bytes),
            size: bytes.len(),
        })
    };
    files.into_iter().map(describe).collect()
}

/// The calls recorded in `directory`, in the order in which they began.
fn read_calls(directory: &Path) -> Result<Vec<RecordedCall>> {
    let mut calls = Vec::new();
    for file in fs::read_dir(directory).cannot("list", directory)? {
        let file = file?.path();
        calls.push(RecordedCall::read(&file).cannot("read", &file)?);
    }
    calls.sort_by_key(|recorded| recorded.started);
    Ok(calls)
}

/// Undoes the interception of build scripts: each goes back to where rustc wrote it, in `calls` too.
fn restore_scripts(calls: &mut [RecordedCall]) -> Result<()> {
    let executables: Vec<_> = calls
        .iter()
        .filter_map(intercept::script_executable)
        .cloned()
        .collect();
    for executable in executables {
        let real = intercept::real_script(&executable);
        fs::rename(&real, &executable).cannot("move", &real)?;
        for recorded in calls
            .iter_mut()
            .filter(|recorded| Path::new(&recorded.call.program) == real)
        {
            recorded.call.program = executable.display().to_string();
        }
    }
    Ok(())
}

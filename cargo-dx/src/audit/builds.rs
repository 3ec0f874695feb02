//! The two builds.

use std::fs;
use std::path::{Path, PathBuf};
use std::time::{Duration, Instant};

use dx_core::{IoContext, Sha256};

use super::Request;
use super::call::Record;
use super::cargo_home;
use super::factor::Variation;
use super::intercept::{self, Plan};
use super::setup::Setup;
use super::site::{Site, Sources};
use crate::artifact::Recipe;
use crate::build::{Build, Built, wrapper};
use crate::error::{Code, Failure, Result};
use crate::project::{Overrides, Project};
use crate::system::context::Context;

/// A file that the build gives to its users.
#[derive(Debug)]
pub(super) struct Product {
    pub name: String,
    pub sha256: Sha256,
    pub size: usize,
}

/// What one build left. Its directories are on a shelf, where the other cannot meet them.
#[derive(Debug)]
pub(super) struct Finished {
    pub shelf: Site,
    pub records: Vec<Record>,
    pub products: Vec<Product>,
    pub sources: Sources,
    /// The user's directory that the checkout is a copy of.
    pub original: PathBuf,
    /// When a second build's times are sure to differ from this one's in whole seconds.
    ripe: Instant,
}

pub(super) struct Builder<'a> {
    pub request: &'a Request<'a>,
    pub setup: &'a Setup,
    /// The interceptor.
    pub wrapper: &'a Path,
    pub context: &'a Context,
}

impl Builder<'_> {
    /// Builds at `site`: the first build, or the second if there is an `earlier` one.
    pub fn build(
        &self,
        site: &Site,
        variation: &Variation,
        earlier: Option<&Finished>,
    ) -> Result<Finished> {
        let Self {
            request,
            setup,
            context,
            ..
        } = *self;
        let name = if earlier.is_some() { "second" } else { "first" };
        context.progress().status(
            "Building",
            format_args!(
                "{name} time{}",
                if earlier.is_some() {
                    ", with everything varied"
                } else {
                    ", in a copy"
                }
            ),
        );

        let (original, directory) =
            site.check_out(request.project, request.repository, &setup.scratch)?;
        let sources = Sources::list(&site.checkout);
        sources.stamp(&site.checkout, setup, variation);
        let real_home = request.project.cargo_home.as_deref();
        let seed = earlier
            .map(|earlier| earlier.shelf.cargo_home.as_path())
            .or(real_home)
            .unwrap_or(&site.cargo_home);
        cargo_home::seed(&site.cargo_home, seed, &request.project.lock_file())
            .cannot("copy", seed)?;

        let overrides = Overrides {
            rustc: Some(request.project.toolchain.version.clone()),
            cargo_home: Some(site.cargo_home.clone()),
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
            target_directory: &site.target,
            epoch: request.epoch,
            offline: request.offline || earlier.is_some(),
            secret_variable: None,
            context,
        };
        cargo_home::with_logins(
            &site.cargo_home,
            real_home.filter(|_| earlier.is_none()),
            || build.fetch_for(request.project),
        )?;

        let mut command = build.command()?;
        let plan = Plan {
            setup: setup.clone(),
            variation: variation.clone(),
            records: setup.scratch.join(format!("{name}-calls")),
            inner,
        };
        plan.install(&mut command).cannot("write", &plan.records)?;
        std::thread::sleep(earlier.map_or(Duration::ZERO, |earlier| {
            earlier.ripe.saturating_duration_since(Instant::now())
        }));
        let started = Instant::now();
        let built = build
            .run(command)
            .map_err(|failure| explain(failure, &build, earlier.is_some()))?;
        let ripe = Instant::now() + Duration::from_secs(1).saturating_sub(started.elapsed() / 4);

        let products = products(&built, &build)?;
        let mut records = read_records(&plan.records)?;
        restore_scripts(&mut records)?;
        let shelf = Site::shelf(&setup.scratch, name);
        site.move_to(&shelf)?;
        Ok(Finished {
            shelf,
            records,
            products,
            sources,
            original,
            ripe,
        })
    }
}

fn explain(failure: Failure, build: &Build<'_>, is_second: bool) -> Failure {
    match is_second {
        true => failure.context("the first build succeeded, but in other surroundings").with_hint(
            "cargo's messages say why\nlist a variable that the build needs under `env` in `[package.metadata.dx]`, or try `--hold` with `environment`, `build-path` or `cargo-home`",
        ),
        false if build.project.toolchain.missing_target_hint(&build.options.target).is_some() => failure,
        false => failure.with_hint(
            "cargo's messages say why\nif `cargo build` succeeds, try `--hold user` (keeps HOME) or `--no-preload`; files that git ignores are not copied",
        ),
    }
}

/// The binaries and cdylibs, or the libraries if there are none.
fn products(built: &Built, build: &Build<'_>) -> Result<Vec<Product>> {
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
    let describe = |file: &Path| {
        let bytes = fs::read(file).cannot("read", file)?;
        Ok(Product {
            name: file
                .file_name()
                .unwrap_or_default()
                .to_string_lossy()
                .into_owned(),
            sha256: Sha256::of(&bytes),
            size: bytes.len(),
        })
    };
    files.into_iter().map(describe).collect()
}

/// The records in `directory`, in the order in which their calls began.
fn read_records(directory: &Path) -> Result<Vec<Record>> {
    let mut records = Vec::new();
    for file in fs::read_dir(directory).cannot("list", directory)? {
        let file = file?.path();
        records.push(Record::read(&file).cannot("read", &file)?);
    }
    records.sort_by_key(|record| record.started);
    Ok(records)
}

/// Puts the build scripts back where rustc wrote them, and has their records say so.
fn restore_scripts(records: &mut [Record]) -> Result<()> {
    let executables: Vec<_> = records
        .iter()
        .filter_map(intercept::script_executable)
        .cloned()
        .collect();
    for executable in executables {
        let real = intercept::real_script(&executable);
        fs::rename(&real, &executable).cannot("move", &real)?;
        for record in records
            .iter_mut()
            .filter(|record| Path::new(&record.call.program) == real)
        {
            record.call.program = executable.display().to_string();
        }
    }
    Ok(())
}

//! One hermetic build, reduced to digests so that the next can have its place.

use std::collections::{BTreeMap, BTreeSet};
use std::fs;
use std::path::{Path, PathBuf};
use std::time::SystemTime;

use cargo_metadata::PackageId;
use dx_core::Sha256;

use crate::artifact::Recipe;
use crate::artifact::record::{Checkout, CrateFacts};
use crate::audit::builds::timeline::{Phase, Timeline};
use crate::audit::builds::{self, Product};
use crate::audit::request::Request;
use crate::build::hermetic::{Note, Stage, World};
use crate::build::observe::Observation;
use crate::build::{Build, Built};
use crate::error::{Failure, Result};
use crate::project::{Project, Settings};
use crate::release::edges_in;
use crate::system::context::Context;
use crate::system::files;

/// A package's name and version.
pub(super) type Name = (String, String);

#[derive(Default)]
pub(super) struct Trial {
    pub products: Vec<Product>,
    pub packages: BTreeMap<Name, Outputs>,
    pub notes: Vec<Note>,
    /// The `OUT_DIR` of each noted build script that ran to its end.
    pub finished_scripts: BTreeSet<PathBuf>,
    pub failure: Option<Failure>,
}

/// What came of one package. Paths are below the target directory.
#[derive(Default)]
pub(super) struct Outputs {
    pub compiled: BTreeMap<PathBuf, Sha256>,
    /// What its build script wrote and said.
    pub scripted: BTreeMap<PathBuf, Sha256>,
    /// Digests of those of its bytes that are found again in a product.
    pub linked: CrateFacts,
    pub has_product: bool,
    pub dependencies: BTreeSet<Name>,
    pub is_macro: bool,
}

impl Trial {
    pub fn run(
        request: &Request<'_>,
        project: &Project,
        world: World,
        (timeline, phase): (&Timeline, Phase),
        context: &Context,
    ) -> Result<Self> {
        let started = SystemTime::now();
        let members = request
            .packages
            .iter()
            .filter_map(|it| project.member(&it.name));
        let (packages, options) = (members.collect::<Vec<_>>(), request.options);
        let settings = Settings::of(project, &packages)?;
        let settings = Settings::for_target(&settings, project, &options.target)?;
        let build = Build {
            project,
            packages: &packages,
            options,
            recipe: Recipe::LATEST,
            target_directory: project.target_directory(),
            epoch: request.epoch,
            offline: request.offline,
            secret_variable: None,
            context,
        };
        // An audit takes the files as they stand, committed or not.
        let checkout = Checkout {
            commit: request.repository.and_then(|it| Some(it.head()?.commit)),
            dirty: true,
            ..Checkout::default()
        };
        let stage = Stage::prepare(&build, &settings, &checkout, world)?;
        let build = Build {
            project: &stage.project,
            packages: &stage.packages(&packages),
            target_directory: &stage.target_directory,
            ..build
        };
        let tree = build.fetch()?;
        let mut trial = match build.run(build.command()?) {
            Ok(built) => Self::of(&build, &built, &tree, &stage)?,
            Err(failure) => Self {
                failure: Some(failure),
                ..Self::default()
            },
        };
        trial.notes = stage.notes();
        let finished = trial.notes.iter().filter(|it| it.has_script_finished());
        trial.finished_scripts = finished.map(|it| it.out_dir.clone()).collect();
        let (name, took) = (packages[0].name.to_string(), started.elapsed());
        timeline.add(
            phase,
            name,
            "hermetic build".to_owned(),
            started,
            took.unwrap_or_default(),
        );
        Ok(trial)
    }

    pub fn finished(self) -> Result<Self> {
        self.failure.clone().map_or(Ok(self), Err)
    }

    fn of(build: &Build<'_>, built: &Built, tree: &str, stage: &Stage) -> Result<Self> {
        let mut trial = Self {
            products: builds::products(built, build)?,
            ..Self::default()
        };
        let digest = |file: &Path| {
            let mut bytes = fs::read(file).ok()?;
            if file.ends_with("output") {
                bytes = stage
                    .as_build_saw(&String::from_utf8_lossy(&bytes))
                    .into_bytes();
            }
            let inside = file.strip_prefix(build.target_directory).ok()?;
            Some((inside.to_owned(), Sha256::of(&bytes)))
        };
        for unit in &built.units {
            let outputs = trial.packages.entry(name_of(&unit.package_id)).or_default();
            outputs.is_macro |= unit.target.is_proc_macro();
            let is_product = |file: &Path| built.products.iter().any(|it| it.path == file);
            outputs.has_product |= unit.filenames.iter().any(|it| is_product(it.as_std_path()));
            let files = unit.filenames.iter();
            outputs
                .compiled
                .extend(files.filter_map(|it| digest(it.as_std_path())));
        }
        for (id, directory) in &built.out_dirs {
            let mut files = files::below(directory);
            files.push(directory.with_file_name("output"));
            let outputs = trial.packages.entry(name_of(id)).or_default();
            outputs
                .scripted
                .extend(files.iter().filter_map(|it| digest(it)));
        }
        let products = built.products.iter().flat_map(|it| fs::read(&it.path));
        let products: Vec<_> = products.collect();
        let products: Vec<_> = products.iter().map(Vec::as_slice).collect();
        let mut facts = Observation::of(build, &products).facts();
        for ((name, version), outputs) in &mut trial.packages {
            outputs.linked = facts
                .remove(&format!("{name} {version}"))
                .unwrap_or_default();
        }
        for edge in edges_in(tree) {
            let [from, to] = edge.map(|(name, version)| (name.to_owned(), version.to_owned()));
            trial
                .packages
                .entry(from)
                .or_default()
                .dependencies
                .insert(to);
        }
        Ok(trial)
    }
}

/// An id is `<source>#<name>@<version>`, and leaves out a name that ends the source's URL.
fn name_of(id: &PackageId) -> Name {
    let (source, fragment) = id.repr.rsplit_once('#').unwrap_or_default();
    let url = source.split('?').next().unwrap_or_default();
    let last = url.rsplit('/').next().unwrap_or_default();
    let (name, version) = fragment.split_once('@').unwrap_or((last, fragment));
    (name.to_owned(), version.to_owned())
}

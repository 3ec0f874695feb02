//! From a project to the entries of its artifact. `pack` and `verify --rebuild` both come here.

mod auditable;
mod binstall;
mod debug_info;
mod extras;
mod generate;
mod hermetic;
pub(crate) mod init;
mod inputs;
mod lock;
mod names;
mod out_dir;
pub(crate) mod pack;
mod parts;
mod pattern;
mod placement;
mod plan;
mod products;
pub(crate) mod provenance;
mod run_paths;
pub(crate) mod sources;
pub(crate) mod surroundings;
pub(crate) mod vouching;
mod working_tree;

use std::collections::{BTreeMap, HashMap, HashSet};
use std::path::{Path, PathBuf};

use cargo_metadata::{DependencyKind, Package};
use dx_core::{
    Dependency, EntryKind, EntryPath, Format, Item, Metadata, Sha256, Tree, WriteOptions, pipeline,
};

pub(crate) use inputs::Inputs;
pub(crate) use lock::edges_in;
pub(crate) use names::Names;
pub(crate) use out_dir::packed_besides_products;
pub(crate) use parts::Wanted;

use crate::artifact::Recipe;
use crate::artifact::record::{
    self, BuildFacts, BuildOptions, Checkout, PackOptions, PackageName, Record, Source,
};
use crate::build::{Build, Built};
use crate::error::{Code, Failure, Result};
use crate::project::{Project, Settings};
use crate::system::context::Context;
use crate::system::paths;

/// One build, or one listing of sources, and how to pack it.
#[derive(Clone)]
pub(crate) struct Request<'a> {
    pub project: &'a Project,
    /// Sorted by name, and not empty.
    pub packages: &'a [&'a Package],
    /// Those of the packages, then the workspace's.
    pub settings: &'a [Settings],
    /// How to build them; `None` packs their sources.
    pub build: Option<BuildOptions>,
    pub recipe: Recipe,
    pub checkout: Checkout,
    pub epoch: u64,
    pub pack: PackOptions,
    /// A scratch directory for cargo's output. It must outlive the [`Release`].
    pub target_directory: &'a Path,
    pub offline: bool,
    pub secret_variable: Option<&'a str>,
    pub after_build: Option<AfterBuild<'a>>,
}

/// May replace the products of a build before they are read.
pub(crate) type AfterBuild<'a> = &'a (dyn Fn(&Built) -> Result<()> + Sync);

/// The entries of an artifact and its record.
pub(crate) struct Release {
    pub names: Names,
    pub record: Record,
    pub metadata: Metadata,
    /// The files and directories that it was made from, also those that the record has no name for.
    pub sources: Vec<PathBuf>,
    files: Tree,
}

/// What building or listing the packages gave.
#[derive(Clone, Default)]
struct Contents {
    items: Vec<Item>,
    /// The files of the project that the items were made from.
    inputs: Vec<PathBuf>,
    facts: Option<BuildFacts>,
    exports: Vec<(String, String)>,
    /// The entries that the `files` setting put in their places.
    placed: HashSet<EntryPath>,
    /// The files of the project among those, which are not packed a second time where they are.
    moved_sources: HashSet<PathBuf>,
}

impl Contents {
    /// Adds `items`, but for those that are there already. `remedy` is for two that clash.
    fn add(&mut self, items: Vec<Item>, remedy: &str) -> Result<()> {
        let paths = self.items.iter().map(|item| item.path().clone());
        let mut taken: HashMap<_, _> = paths.zip(0..).collect();
        for item in items {
            match taken.get(item.path()).map(|at: &usize| &self.items[*at]) {
                None => {
                    taken.insert(item.path().clone(), self.items.len());
                    self.items.push(item);
                }
                Some(earlier)
                    if item.kind() == EntryKind::Symlink
                        || earlier.content().sha256()? == item.content().sha256()? => {}
                Some(_) => {
                    let message =
                        format!("two different files would be packed as `{}`", item.path());
                    return Err(Failure::new(Code::Settings, message).with_hint(remedy));
                }
            }
        }
        Ok(())
    }
}

impl Request<'_> {
    /// The package that gives the artifact its name: the workspace's root package, else the first.
    fn lead(&self) -> &Package {
        let is_root =
            |package: &&&Package| crate::project::directory_of(package) == self.project.root;
        self.packages
            .iter()
            .find(is_root)
            .unwrap_or(&self.packages[0])
    }

    /// Finds the mistakes in the settings that need no build to show.
    fn check(&self) -> Result<()> {
        pattern::Exclusions::new(self.settings)?;
        self.build
            .as_ref()
            .map_or(Ok(()), |_| placement::check(self))
    }

    /// Whether `item` has a path that differs in each build. That is the target directory, unless the
    /// build is hermetic: then it is only the directory in which a generator runs.
    fn is_revealed_by(&self, item: &Item) -> Result<bool> {
        let mut local = crate::build::hermetic::as_seen(self.target_directory);
        if self.build.as_ref().is_some_and(|it| it.hermetic) {
            local.push(generate::PLACE_PREFIX);
        }
        let local = local.as_os_str().as_encoded_bytes();
        Ok(memchr::memmem::find(&item.content().bytes()?, local).is_some())
    }

    /// The build of its packages with `options`.
    pub fn build<'b>(
        &'b self,
        options: &'b BuildOptions,
        target_directory: &'b Path,
        context: &'b Context,
    ) -> Build<'b> {
        Build {
            project: self.project,
            packages: self.packages,
            options,
            recipe: self.recipe,
            target_directory,
            epoch: self.epoch,
            offline: self.offline,
            secret_variable: self.secret_variable,
            context,
        }
    }
}

impl Release {
    /// The one artifact that the pack options of `request` describe.
    pub fn make(request: &Request<'_>, context: &Context) -> Result<Self> {
        Ok(Self::make_all(request, Wanted::Named, context)?.remove(0))
    }

    /// Builds once, and gives each artifact that is `wanted`. There is at least one.
    pub fn make_all(request: &Request<'_>, wanted: Wanted, context: &Context) -> Result<Vec<Self>> {
        let settings = match &request.build {
            Some(options) => {
                Settings::for_target(request.settings, request.project, &options.target)?
            }
            None => request.settings.to_vec(),
        };
        let request = &Request {
            settings: &settings,
            ..request.clone()
        };
        request.check()?;
        match &request.build {
            Some(options) if options.hermetic => {
                hermetic::make_all(request, options, wanted, context)
            }
            _ => Self::make_in_place(request, wanted, context),
        }
    }

    /// The settings of `request` are those for its target.
    fn make_in_place(
        request: &Request<'_>,
        wanted: Wanted,
        context: &Context,
    ) -> Result<Vec<Self>> {
        let (contents, lock, built) = match &request.build {
            Some(options) => products::build(request, options, context)?,
            None => {
                let (contents, lock) = sources::list(request, context)?;
                (contents, lock, Built::default())
            }
        };
        let assemble = |pack: PackOptions| {
            let mut contents = contents.clone();
            let names = parts::fill(&mut contents, &pack.shape.part, request, &built, context)?;
            Self::assemble(request, contents, &lock, names, pack, context)
        };
        let parts = parts::choose(request, wanted, &built, context.progress())?;
        parts.into_iter().map(assemble).collect()
    }

    fn assemble(
        request: &Request<'_>,
        mut contents: Contents,
        lock: &dx_dxl::Lock,
        names: Names,
        mut pack: PackOptions,
        context: &Context,
    ) -> Result<Self> {
        let mut paths = contents.items.iter().map(|item| item.path().as_str());
        if let Some(taken) = paths.find(|path| [record::PATH, lock::PATH].contains(path)) {
            return Err(
                Failure::usage(format!("the project has a file `{taken}` of its own"))
                    .with_hint("remove it, or leave it out of `include`, or name it under `exclude` in [package]"),
            );
        }
        let mut metadata = describe(request.lead(), contents.exports);
        if request.recipe.rules().hashes_dependencies {
            lock::hash_dependencies(&mut metadata, request.project, lock)?;
        }
        let lock = Item::from_bytes(
            EntryPath::new(lock::PATH)?,
            EntryKind::File,
            lock.as_bytes().to_vec(),
        );
        contents.items.push(lock);
        let files = Tree::new(contents.items)?;
        let digests = digest_items(&files, context)?;
        let mut packed = digests.clone();
        packed.remove(lock::PATH);

        let lead = request.lead();
        let namer = Inputs::new(request.project);
        let sources = namer.sources(contents.inputs, request.target_directory, request.recipe);
        let inputs = namer.digest(&sources)?;
        let source = Source {
            repository: lead.repository.as_deref().map(record::without_credentials),
            checkout: request.checkout.clone(),
            directory: paths::below(&request.project.root, &request.project.directory)
                .map(|path| path.to_string()),
            sha256: record::digest_of(if request.build.is_some() {
                &inputs
            } else {
                &packed
            }),
            inputs: if request.build.is_some() {
                inputs
            } else {
                BTreeMap::new()
            },
        };
        let named = |package: &&Package| PackageName {
            name: package.name.to_string(),
            version: package.version.to_string(),
        };
        let usual = record::release_name(&named(&lead), contents.facts.as_ref());
        names.record_in(&mut pack.shape, &usual);
        let mut toolchain = request.project.toolchain.version.clone();
        if !request.recipe.rules().records_what_ran || request.build.is_none() {
            toolchain.verbose.clear();
        }
        let record = Record {
            schema: request.recipe.rules().schema,
            recipe: request.recipe,
            generator: concat!("cargo-dx ", env!("CARGO_PKG_VERSION")).to_owned(),
            packages: request.packages.iter().map(named).collect(),
            source,
            toolchain,
            build: contents.facts,
            epoch: request.epoch,
            pack,
            files: digests,
        };
        Ok(Self {
            names,
            record,
            metadata,
            sources,
            files,
        })
    }

    /// All entries, the record included, without a top folder.
    pub fn entries(&self) -> Result<Tree> {
        let record = Item::from_bytes(
            EntryPath::new(record::PATH)?,
            EntryKind::File,
            self.record.to_json()?,
        );
        Ok(Tree::new(
            self.files.items().iter().cloned().chain([record]).collect(),
        )?)
    }

    /// All entries, laid out as releases in `format` usually are.
    pub fn tree_for(&self, format: &dyn Format) -> Result<Tree> {
        let entries = self.entries()?;
        Ok(match &self.names.folder {
            Some(folder) if format.capabilities().top_folder => {
                entries.under(&EntryPath::new(folder)?)
            }
            _ => entries,
        })
    }

    pub fn write_options(&self, context: &Context) -> WriteOptions {
        let Record {
            recipe,
            pack,
            epoch,
            ..
        } = &self.record;
        recipe.write_options(pack.level, *epoch, pack.allow_zstd, context.threads())
    }
}

/// The digest of each item's content, by path.
pub(crate) fn digest_items(tree: &Tree, context: &Context) -> Result<BTreeMap<String, Sha256>> {
    let mut digests = BTreeMap::new();
    let hash = |(): &mut (), item: &Item| Ok((item.path().to_string(), item.content().sha256()?));
    pipeline::ordered(
        context.threads(),
        tree.items(),
        || (),
        hash,
        |(path, sha256)| {
            digests.insert(path, sha256);
            Ok(())
        },
    )?;
    Ok(digests)
}

fn describe(package: &Package, exports: Vec<(String, String)>) -> Metadata {
    let dependency = |declared: &cargo_metadata::Dependency| Dependency {
        name: declared.name.clone(),
        requirement: declared.req.to_string(),
        dev: declared.kind == DependencyKind::Development,
        optional: declared.optional,
        ..Dependency::default()
    };
    let mut dependencies: Vec<_> = package.dependencies.iter().map(dependency).collect();
    dependencies
        .sort_by_cached_key(|it| (it.dev, it.name.clone(), it.requirement.clone(), it.optional));
    dependencies.dedup();
    Metadata {
        name: package.name.to_string(),
        version: package.version.to_string(),
        description: package
            .description
            .as_deref()
            .unwrap_or_default()
            .trim()
            .to_owned(),
        authors: package.authors.clone(),
        license: package.license.clone().unwrap_or_default(),
        scripts: Vec::new(),
        exports,
        dependencies,
    }
}

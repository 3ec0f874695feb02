//! The hermetic build, which takes nothing from this machine but rustc. docs/guides/hermetic.md says
//! what it holds still.
//!
//! [`Stage::prepare`] copies all that a build needs to a fixed [`Place`], and leaves a [`Plan`] there.
//! The usual [`Build`] then runs on the copy, and finds that plan beside its target directory.
//!
//! All that this module does decides the bytes of artifacts, so a change needs a new recipe.

mod diagnosis;
mod environment;
mod inputs;
mod layout;
mod lock;
#[cfg(target_os = "linux")]
mod namespace;
mod notes;
mod overruled;
mod place;
mod plan;
mod still;
mod target;
mod tools;
mod zig;

use std::collections::BTreeMap;
use std::path::{Path, PathBuf};
use std::process::Command;

use cargo_metadata::Package;

pub(crate) use self::notes::{Kind, Note};
pub(super) use self::plan::Staged;
pub(crate) use self::target::supports;
pub(crate) use self::tools::run_if_called;

use self::inputs::source::Sources;
use self::inputs::system::Declared;
use self::layout::Layout;
use self::place::Place;
use self::plan::Plan;
use self::target::Platform;
use super::Build;
use crate::artifact::record::{BuildOptions, Checkout};
use crate::error::{Code, Failure, Result};
use crate::project::{FileOrigin, Overrides, Project, Settings, config_failure};

/// What `audit --hermetic` changes in the world around a build. None of it should reach the bytes.
#[derive(Clone, Copy, Debug, Default, serde::Serialize, serde::Deserialize)]
pub(crate) struct World {
    /// Takes the fixed place itself, as on a system that forbids user namespaces.
    pub shares_place: bool,
    pub has_no_network: bool,
    /// Leaves addresses random, as in a container that forbids fixing them.
    pub has_random_addresses: bool,
    /// Starts the threads of build scripts and macros in reverse order.
    pub staggers_threads: bool,
}

/// A copy of a project, with all that builds it. It is removed when this is dropped.
pub(crate) struct Stage {
    pub project: Project,
    pub target_directory: PathBuf,
    /// The versions of Zig, of glibc and of what the settings declare, for the record.
    pub tools: BTreeMap<String, String>,
    sources: Sources,
    place: Place,
}

impl Stage {
    /// Copies the project of `build`, whose state in git is `checkout`.
    pub fn prepare(
        build: &Build<'_>,
        settings: &[Settings],
        checkout: &Checkout,
        world: World,
    ) -> Result<Self> {
        let (original, context) = (build.project, build.context);
        if !build.recipe.rules().can_be_hermetic {
            return Err(Failure::usage("this recipe has no hermetic build")
                .with_hint("leave out `--recipe`, or turn `hermetic` off"));
        }
        let toolchain = &original.toolchain;
        supports(toolchain, &build.options.target)?;
        overruled::check(build, settings)?;
        let platforms = Platform::of_build(build, settings)?;
        let declared = Declared::find(settings)?;
        let tree = fetch(build, settings)?;
        let zig = zig::install(build.offline, context)?;
        overruled::warn_of_unpinned(&platforms, context.progress());

        let _umask = place::Umask::set();
        let linked = [zig.directory.as_path()]
            .into_iter()
            .chain(original.cargo_home.as_deref());
        let place = Place::claim(world, linked, context.progress())?;
        let here = place.layout();
        let task = context.progress().begin("Staging", None);
        let sources = Sources::copy(build, checkout, &here.source())?;
        inputs::crates::copy(build, &tree, here)?;
        inputs::rust::copy(toolchain, &build.options.target, here)?;
        declared.link(here)?;

        let overrides = Overrides {
            rustc: Some(toolchain.version.clone()),
            cargo_home: Some(here.cargo_home()),
            recipe: Some(build.recipe),
        };
        let mut project = Project::load(&sources.copy_of(&original.directory), &overrides)?;
        project.config = project.config_of(&project.config_layers)?;
        project.toolchain.sysroot = here.rust();
        refuse_links_out(&project, here)?;

        let mut tools = declared.versions();
        tools.extend(platforms.iter().flat_map(Platform::versions));
        let plan = Plan {
            environment: environment::of(build, settings, &platforms, &sources, here),
            zig: zig.link(here)?,
            entrance: place.entrance(),
            platforms,
            declared,
            world,
        };
        tools::install(&plan, here)?;
        plan.write(here)?;
        still::install(&plan, &zig, build.epoch, here)?;
        drop(task);
        Ok(Self {
            project,
            target_directory: here.target(),
            tools,
            sources,
            place,
        })
    }

    /// The copies of `packages`.
    pub fn packages(&self, packages: &[&Package]) -> Vec<&Package> {
        let copies = packages.iter().map(|it| self.project.member(&it.name));
        copies.flatten().collect()
    }

    /// `text` with the paths of this stage as the build saw them.
    pub fn as_build_saw(&self, text: &str) -> String {
        self.place.layout().respell(text, &Layout::fixed())
    }

    /// `failure` with the user's own directories in place of their copies, which will be gone.
    pub fn explain(&self, failure: Failure) -> Failure {
        failure.reworded(|message| self.sources.as_user_knows(message))
    }

    /// What was seen of the build so far.
    pub fn notes(&self) -> Vec<Note> {
        notes::read(self.place.layout())
    }

    /// The user's file or directory that `copy` was made from. What the build wrote has none.
    pub fn original_of(&self, copy: &Path) -> Option<PathBuf> {
        self.sources.original_of(copy)
    }
}

/// `path` as a build sees it. That differs only for a path on a stage.
pub(crate) fn as_seen(path: &Path) -> PathBuf {
    let inside =
        Layout::around(path).and_then(|here| Some(path.strip_prefix(here.0).ok()?.to_owned()));
    inside.map_or_else(|| path.to_owned(), |inside| Layout::fixed().0.join(inside))
}

/// Whether `path`, as a build spells it, lies where every hermetic build runs.
pub(crate) fn is_in_fixed_place(path: &Path) -> bool {
    path.starts_with(Layout::fixed().0)
}

/// If `build` is hermetic, the command that runs one of its products in `directory` in the same way.
pub(crate) fn confine(
    build: &Build<'_>,
    program: &Path,
    directory: &Path,
) -> Result<Option<Command>> {
    let staged = Staged::of(build)?;
    staged
        .map(|it| it.confine_program(program, directory))
        .transpose()
}

/// Refuses to repeat a hermetic build that ran on another kind of host. Rustc hashes the macros that it
/// loads into what it compiles, and those are built for the host.
pub(crate) fn check_host(recorded: &str, ours: &str) -> Result<()> {
    if recorded == ours {
        return Ok(());
    }
    let recorded = crate::system::text::escape(recorded);
    Err(Failure::new(
        Code::ToolchainMissing,
        format!("the artifact was built on a {recorded} host, and this one is {ours}"),
    )
    .with_hint("a hermetic build repeats on any machine of its own kind: rebuild on one, or in an emulator"))
}

/// Has `cargo tree` choose dependencies by the flags that the hermetic build will have.
pub(super) fn use_own_flags(cargo: &mut Command, build: &Build<'_>) -> Result<()> {
    let (own, _) = overruled::layers(build.project)?;
    let config = build.project.config_of(&own)?;
    let flags = config.rustflags(&*build.options.target);
    let flags = flags.map_err(config_failure)?.unwrap_or_default().flags;
    cargo.env("CARGO_ENCODED_RUSTFLAGS", flags.join("\x1f"));
    if let Some(here) = Layout::around(build.target_directory) {
        cargo.arg("--config").arg(here.cargo_config());
    }
    Ok(())
}

/// The tree of all that may be built. A program that generates files may be built for the host too.
fn fetch(build: &Build<'_>, settings: &[Settings]) -> Result<String> {
    let host = &build.project.toolchain.version.host;
    let mut rules = settings.iter().flat_map(|it| &it.files);
    let mut tree = build.fetch()?;
    if *host != build.options.target && rules.any(|it| matches!(it.origin, FileOrigin::Run(..))) {
        let options = &BuildOptions {
            target: host.clone(),
            ..build.options.clone()
        };
        tree = format!("{tree}\n{}", Build { options, ..*build }.fetch()?);
    }
    Ok(tree)
}

fn refuse_links_out(project: &Project, here: &Layout) -> Result<()> {
    let mut outside = project.outside.iter();
    let Some(package) = outside.find(|it| !it.directory.starts_with(here.source())) else {
        return Ok(());
    };
    let (name, directory) = (&package.name, package.directory.display());
    Err(Failure::new(
        Code::NotHermetic,
        format!("`{name}` is taken from `{directory}`, which another machine does not have"),
    )
    .with_hint("depend on it by a relative path, a version or a git URL"))
}

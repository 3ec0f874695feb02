//! From the flags and the settings to the builds that `pack` will run.

use cargo_metadata::Package;
use dx_core::Format;

use super::Wanted;
use super::pack::Options;
use crate::artifact::record::{BuildOptions, PackOptions};
use crate::artifact::{Shape, bare, formats};
use crate::error::{Failure, Result};
use crate::project::{Project, Settings, has_products, has_static_library};
use crate::system::context::Context;
use crate::system::progress::Progress;

/// One build, or one listing of sources, and the artifacts to make of it.
pub(super) struct Plan<'a> {
    pub packages: Vec<&'a Package>,
    pub settings: Vec<Settings>,
    pub build: Option<BuildOptions>,
    pub format: &'static dyn Format,
    pub pack: PackOptions,
    pub wanted: Wanted,
}

impl Plan<'_> {
    pub fn target(&self) -> Option<&str> {
        self.build.as_ref().map(|options| options.target.as_str())
    }
}

/// The plans for all that is selected, those of one target together.
pub(super) fn all<'a>(
    options: &Options<'_>,
    project: &'a Project,
    context: &Context,
) -> Result<Vec<Plan<'a>>> {
    let planner = Planner {
        options,
        project,
        context,
    };
    let (mut plans, mut packed_as_sources) = (Vec::new(), Vec::new());
    for packages in planner.groups(options.selection.packages(project)?)? {
        let settings = Settings::of(project, &packages)?;
        planner.check_recipe(&settings)?;
        if !planner.any_is_built(&packages)? {
            packed_as_sources.extend(packages.iter().copied());
            plans.push(planner.plan(packages, settings, None)?);
            continue;
        }
        let targets = options.selection.targets(project, &settings)?;
        let is_joined = targets.len() > 1 && options.output.is_some();
        for target in targets {
            let build = options.selection.options_for(project, &packages, target)?;
            let settings = Settings::for_target(&settings, project, &build.target)?;
            let plan = planner.plan(packages.clone(), settings, Some(build))?;
            let can_be_section = plan.format.name() == dx_dxp::Dxp.name()
                && options.recipe.rules().shapes_releases
                && !matches!(
                    plan.wanted,
                    Wanted::All {
                        debug_info: Some(true)
                    }
                );
            if is_joined && !can_be_section {
                return Err(Failure::usage("`-o` names one file, and only a DXP of the latest recipe, without debug information, holds several targets")
                    .with_hint("pass `--out-dir` in its place, or choose one with `--target`"));
            }
            plans.push(plan);
        }
    }
    let builds_any = plans.iter().any(|plan| plan.build.is_some());
    if !options.source {
        for library in packed_as_sources {
            planner.explain_sources(library, builds_any, context.progress());
        }
    }
    let mut targets: Vec<_> = plans
        .iter()
        .filter_map(Plan::target)
        .map(str::to_owned)
        .collect();
    if targets.iter().any(|target| *target != targets[0]) {
        planner.check_installed(&targets)?;
        targets.insert(0, String::new());
        plans.sort_by_key(|plan| {
            targets
                .iter()
                .position(|it| it == plan.target().unwrap_or_default())
        });
    }
    Ok(plans)
}

struct Planner<'a, 'p> {
    options: &'a Options<'a>,
    project: &'p Project,
    context: &'a Context,
}

impl<'p> Planner<'_, 'p> {
    /// The packages of each artifact. Each group is built by itself, because cargo merges the
    /// features of packages that are built together.
    fn groups(&self, packages: Vec<&'p Package>) -> Result<Vec<Vec<&'p Package>>> {
        if self.options.output.is_none() {
            return Ok(packages.into_iter().map(|package| vec![package]).collect());
        }
        if !self.any_is_built(&packages)? {
            return Ok(vec![packages]);
        }
        let mut built = Vec::new();
        for package in packages {
            if self.is_built(package)? {
                built.push(package);
            } else if has_static_library(package) {
                self.context.progress().warn(format_args!(
                    "`{}` adds nothing: `--staticlib` packs its static library",
                    package.name
                ));
            } else {
                self.context.progress().note(format_args!(
                    "`{}` has no binary or cdylib, and adds nothing",
                    package.name
                ));
            }
        }
        Ok(vec![built])
    }

    fn any_is_built(&self, packages: &[&Package]) -> Result<bool> {
        let built = packages.iter().map(|package| self.is_built(package));
        Ok(built.collect::<Result<Vec<_>>>()?.contains(&true))
    }

    fn is_built(&self, package: &Package) -> Result<bool> {
        if self.options.source || has_products(package) {
            return Ok(!self.options.source);
        }
        let settings = Settings::of(self.project, &[package])?;
        Ok(self.packs_static_libraries(&[package], &settings))
    }

    /// Where a package has nothing else to build, saying how to build it can only mean its staticlib.
    fn packs_static_libraries(&self, packages: &[&Package], settings: &[Settings]) -> bool {
        let (options, selection) = (self.options, &self.options.selection);
        let is_implied = options.recipe.rules().shapes_releases
            && (selection.says_how_to_build() || settings.iter().any(Settings::says_how_to_build))
            && packages
                .iter()
                .any(|it| has_static_library(it) && !has_products(it));
        let is_asked = flag_or(options.staticlib, settings, |it| it.staticlib);
        packages.iter().copied().any(has_static_library) && is_asked.unwrap_or(is_implied)
    }

    fn plan(
        &self,
        packages: Vec<&'p Package>,
        settings: Vec<Settings>,
        build: Option<BuildOptions>,
    ) -> Result<Plan<'p>> {
        let options = self.options;
        let format = self.format(&settings, build.is_some())?;
        let is_bare = format.name() == bare::NAME;
        if is_bare && !options.recipe.rules().shapes_releases {
            return Err(self.refusal("a bare executable"));
        }
        options.recipe.check_format(format.name())?;
        let is_auditable = flag_or(options.auditable, &settings, |it| it.auditable);
        let level = options
            .level
            .or_else(|| settings.iter().find_map(|it| it.level));
        let pack = PackOptions {
            format: format.name().to_owned(),
            level: level.unwrap_or_default(),
            allow_zstd: self.context.read.optional_codec,
            shape: Shape {
                staticlib: build.is_some() && self.packs_static_libraries(&packages, &settings),
                auditable: build.is_some() && is_auditable == Some(true),
                ..Shape::default()
            },
        };
        let wanted = Wanted::All {
            debug_info: flag_or(options.debug_info, &settings, |it| it.debug_info),
        };
        Ok(Plan {
            packages,
            settings,
            build,
            format,
            pack,
            wanted,
        })
    }

    fn format(&self, settings: &[Settings], is_built: bool) -> Result<&'static dyn Format> {
        let configured = settings.iter().find_map(|it| it.format.as_deref());
        let format = match (self.options.format, configured) {
            (Some(format), _) => format,
            (None, Some(name)) => formats::for_release(name)?,
            (None, None) => formats::default_format(),
        };
        match (
            format.name() == bare::NAME && !is_built,
            self.options.format,
        ) {
            (true, Some(_)) => Err(
                Failure::usage("sources cannot be packed as a bare executable").with_hint(
                    "select a package that has a binary with `-p`, or choose another format",
                ),
            ),
            (true, None) => Ok(formats::default_format()),
            (false, _) => Ok(format),
        }
    }

    /// A cargo-dx that knows only the first recipe could not rebuild any of these.
    fn check_recipe(&self, settings: &[Settings]) -> Result<()> {
        let options = self.options;
        let flags = [
            (options.staticlib, "`--staticlib`"),
            (options.debug_info, "`--debug-info`"),
            (options.auditable, "`--auditable`"),
        ];
        let flag = flags.iter().find(|(is_given, _)| *is_given);
        let key = settings.iter().find_map(|it| it.later_key.as_ref());
        let used = flag.map(|(_, flag)| flag.to_string());
        match used.or(key.map(|key| format!("the setting `{key}`"))) {
            Some(used) if !options.recipe.rules().shapes_releases => Err(self.refusal(&used)),
            _ => Ok(()),
        }
    }

    fn refusal(&self, what: &str) -> Failure {
        let number = u64::from(self.options.recipe);
        Failure::usage(format!("recipe {number} does not know {what}")).with_hint(
            "leave out one of the two: a cargo-dx of that recipe could not rebuild the artifact",
        )
    }

    /// A missing standard library should not cost the builds for the other targets to find out.
    fn check_installed(&self, targets: &[String]) -> Result<()> {
        let toolchain = &self.project.toolchain;
        // Only a nightly can build a standard library of its own.
        let may_build_it = toolchain.version.release.contains('-')
            || std::env::var_os("RUSTC_BOOTSTRAP").is_some();
        match targets
            .iter()
            .find_map(|it| Some((it, toolchain.missing_target_hint(it)?)))
        {
            Some((target, hint)) if !may_build_it => {
                let message = format!("nothing can be built for {target}");
                Err(Failure::new(crate::error::Code::ToolchainMissing, message).with_hint(hint))
            }
            _ => Ok(()),
        }
    }

    /// Says why the sources of `library` are packed, where the user may expect something else.
    fn explain_sources(&self, library: &Package, builds_others: bool, progress: &dyn Progress) {
        let options = self.options;
        let asks_for_build = options.selection.says_how_to_build()
            || options.auditable
            || options.debug_info
            || options.staticlib;
        let sources = format!("the sources of `{}` are packed", library.name);
        match (has_static_library(library), asks_for_build) {
            (true, true) => progress.warn(format_args!("{sources}, not its static library: `--staticlib` packs that")),
            (true, false) => progress.note(format_args!("{sources}; `--staticlib` packs its static library")),
            (false, true) if !builds_others => progress.warn(format_args!(
                "{sources}, since it has no binary, cdylib or staticlib: the flags for a build have no effect"
            )),
            (false, _) => {}
        }
    }
}

/// True if the `flag` is given, else the first value in the `settings`.
fn flag_or(
    flag: bool,
    settings: &[Settings],
    value: impl Fn(&Settings) -> Option<bool>,
) -> Option<bool> {
    flag.then_some(true)
        .or_else(|| settings.iter().find_map(value))
}

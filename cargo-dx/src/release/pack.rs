//! `pack` on a cargo project: deciding which artifacts to make, and making them.

use std::path::Path;

use cargo_metadata::Package;
use dx_core::keys::SigningKey;
use dx_core::{Format, Level};

use super::working_tree::WorkingTree;
use crate::artifact::record::{BuildOptions, PackOptions};
use crate::artifact::{self, Recipe, Written, formats};
use crate::error::Result;
use crate::project::{Project, Selection, Settings, has_products};
use crate::release::{Release, Request};
use crate::system::context::Context;
use crate::system::epoch;

/// What the user asks for. Where it says nothing, the project's settings decide.
pub(crate) struct Options<'a> {
    pub selection: Selection,
    /// One file for all that is selected, in place of one for each package.
    pub output: Option<&'a Path>,
    pub format: Option<&'static dyn Format>,
    pub level: Option<Level>,
    pub recipe: Recipe,
    /// Packs the sources, even of a package that has binaries.
    pub source: bool,
    pub allow_dirty: bool,
    pub key: Option<&'a SigningKey>,
    /// The variable that `key` came from, which the build must not see.
    pub secret_variable: Option<&'a str>,
}

/// One artifact to make.
struct Plan<'a> {
    packages: Vec<&'a Package>,
    settings: Vec<Settings>,
    build: Option<BuildOptions>,
    format: &'static dyn Format,
    level: Level,
}

impl<'a> Plan<'a> {
    fn new(options: &Options<'_>, project: &Project, packages: Vec<&'a Package>) -> Result<Self> {
        let settings = Settings::of(project, &packages)?;
        let configured = settings.iter().find_map(|it| it.format.as_deref());
        let format = match (options.format, configured) {
            (Some(format), _) => format,
            (None, Some(name)) => formats::by_name(name)?,
            (None, None) => formats::default_format(),
        };
        options.recipe.check_format(format.name())?;
        let level = options
            .level
            .or_else(|| settings.iter().find_map(|settings| settings.level))
            .unwrap_or_default();
        let builds = !options.source && packages.iter().copied().any(has_products);
        let build = builds
            .then(|| options.selection.options(project, &packages))
            .transpose()?;
        Ok(Self {
            packages,
            settings,
            build,
            format,
            level,
        })
    }
}

/// Makes the artifacts of the selected packages.
pub(crate) fn pack(options: &Options<'_>, context: &Context) -> Result<Vec<Written>> {
    let project = Project::find_for(options.recipe, options.selection.manifest_path.as_deref())?;
    // All are planned first, so that a mistake in the last is not found after a long build.
    let plans = groups(options, options.selection.packages(&project)?, context)
        .into_iter()
        .map(|packages| Plan::new(options, &project, packages))
        .collect::<Result<Vec<_>>>()?;
    let tree = WorkingTree::inspect(&project, options.allow_dirty)?;
    let epoch = epoch::choose(tree.commit_time)?;

    // Under the project's own target directory, which is where there is room for a build.
    let home = project.target_directory().join("dx");
    let scratch = context.scratch_directory_in(&home, "build")?;
    let mut published = Vec::new();
    for plan in plans {
        let format = plan.format;
        let request = Request {
            project: &project,
            packages: &plan.packages,
            settings: &plan.settings,
            build: plan.build,
            recipe: options.recipe,
            checkout: tree.checkout.clone(),
            epoch,
            pack: PackOptions {
                format: format.name().to_owned(),
                level: plan.level,
                allow_zstd: context.read.optional_codec,
            },
            target_directory: scratch.path(),
            offline: options.selection.offline,
            secret_variable: options.secret_variable,
        };
        let mut release = Release::make(&request, context)?;
        tree.check(&project, &mut release, context.progress())?;

        let path = options
            .output
            .map(Path::to_owned)
            .unwrap_or_else(|| home.join(format!("{}.{}", release.name, format.extensions()[0])));
        let (entries, write_options) = (release.tree_for(format)?, release.write_options(context));
        let artifact = artifact::publish(
            &path,
            format,
            &entries,
            &release.metadata,
            &write_options,
            options.key,
            context.progress(),
        )?;
        artifact.announce(entries.items().len(), context.progress());
        published.push(artifact);
    }
    Ok(published)
}

/// The packages of each artifact. Each group is built by itself, because cargo merges the features
/// of packages that are built together.
fn groups<'a>(
    options: &Options<'_>,
    packages: Vec<&'a Package>,
    context: &Context,
) -> Vec<Vec<&'a Package>> {
    if options.output.is_none() {
        return packages.into_iter().map(|package| vec![package]).collect();
    }
    if options.source || !packages.iter().copied().any(has_products) {
        return vec![packages];
    }
    let (built, libraries): (Vec<_>, Vec<_>) = packages
        .into_iter()
        .partition(|package| has_products(package));
    for library in libraries {
        context.progress().note(format_args!(
            "`{}` has no binary or cdylib, and adds nothing",
            library.name
        ));
    }
    vec![built]
}

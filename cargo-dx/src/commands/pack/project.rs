//! `pack` on a cargo project: deciding which artifacts to make, and making them.

use cargo_metadata::Package;
use dx_core::keys::SigningKey;
use dx_core::{Format, Level};

use super::{Args, checks};
use crate::artifact::{self, Published};
use crate::context::Context;
use crate::failure::Result;
use crate::project::{BuildOptions, Project, Settings, has_products};
use crate::record::PackOptions;
use crate::release::{Release, Request};
use crate::signing::KeySource;
use crate::{epoch, formats};

/// One artifact to make.
struct Plan<'a> {
    packages: Vec<&'a Package>,
    settings: Vec<Settings>,
    build: Option<BuildOptions>,
    format: &'static dyn Format,
    level: Level,
}

impl<'a> Plan<'a> {
    /// `format` is the one that the command line asks for.
    fn new(
        args: &Args,
        format: Option<&'static dyn Format>,
        project: &Project,
        packages: Vec<&'a Package>,
    ) -> Result<Self> {
        let settings = Settings::of(project, &packages)?;
        let configured = settings.iter().find_map(|it| it.format.as_deref());
        let format = match (format, configured) {
            (Some(format), _) => format,
            (None, Some(name)) => formats::by_name(name)?,
            (None, None) => formats::default_format(),
        };
        let level = args
            .level
            .or_else(|| settings.iter().find_map(|settings| settings.level))
            .unwrap_or_default();
        let builds = !args.source && packages.iter().copied().any(has_products);
        let build = builds
            .then(|| args.selection.options(project, &packages))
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

pub(super) fn pack(
    args: &Args,
    format: Option<&'static dyn Format>,
    key: Option<&SigningKey>,
    context: &Context,
) -> Result<Vec<Published>> {
    let project = Project::find(args.selection.manifest_path.as_deref())?;
    // All are planned first, so that a mistake in the last is not found after a long build.
    let plans = groups(args, args.selection.packages(&project)?, context)
        .into_iter()
        .map(|packages| Plan::new(args, format, &project, packages))
        .collect::<Result<Vec<_>>>()?;
    let tree = checks::WorkingTree::inspect(&project, args.allow_dirty)?;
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
            checkout: tree.checkout.clone(),
            epoch,
            pack: PackOptions {
                format: format.name().to_owned(),
                level: plan.level,
                allow_zstd: context.read.optional_codec,
            },
            target_directory: scratch.path(),
            offline: args.selection.offline,
            secret_variable: args.sign.as_ref().and_then(KeySource::variable),
        };
        let mut release = Release::make(&request, context)?;
        tree.check(&project, &mut release, &context.shell)?;

        let path = args
            .output
            .clone()
            .unwrap_or_else(|| home.join(format!("{}.{}", release.name, format.extensions()[0])));
        let (entries, options) = (release.tree_for(format)?, release.write_options(context));
        let artifact = artifact::publish(
            &path,
            format,
            &entries,
            &release.metadata,
            &options,
            key,
            &context.shell,
        )?;
        super::announce(&artifact, entries.items().len(), context);
        published.push(artifact);
    }
    Ok(published)
}

/// The packages of each artifact. Each group is built by itself, because cargo merges the features
/// of packages that are built together.
fn groups<'a>(args: &Args, packages: Vec<&'a Package>, context: &Context) -> Vec<Vec<&'a Package>> {
    if args.output.is_none() {
        return packages.into_iter().map(|package| vec![package]).collect();
    }
    if args.source || !packages.iter().copied().any(has_products) {
        return vec![packages];
    }
    let (built, libraries): (Vec<_>, Vec<_>) = packages
        .into_iter()
        .partition(|package| has_products(package));
    for library in libraries {
        context.shell.note(format_args!(
            "`{}` has no binary or cdylib, and adds nothing",
            library.name
        ));
    }
    vec![built]
}

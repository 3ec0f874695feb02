//! `pack` on a cargo project: deciding which artifacts to make, and making them.

use cargo_metadata::Package;
use dx_core::Format;
use dx_core::keys::SigningKey;

use super::{Args, checks};
use crate::artifact::{self, Published};
use crate::context::Context;
use crate::failure::Result;
use crate::project::{Project, Settings, has_products};
use crate::record::PackOptions;
use crate::release::{Release, Request};
use crate::signing::KeySource;
use crate::{epoch, formats};

pub(super) fn pack(
    args: &Args,
    format: Option<&'static dyn Format>,
    key: Option<&SigningKey>,
    context: &Context,
) -> Result<Vec<Published>> {
    let project = Project::find(args.selection.manifest_path.as_deref())?;
    let packages = args.selection.packages(&project)?;
    Settings::of(&project, &packages)?;
    let tree = checks::WorkingTree::inspect(&project, args.allow_dirty)?;
    let epoch = epoch::choose(tree.commit_time)?;

    // Under the project's own target directory, which is where there is room for a build.
    let home = project.target_directory().join("dx");
    let scratch = context.scratch_directory_in(&home, "build")?;
    let mut published = Vec::new();
    for group in groups(args, packages, context) {
        let settings = Settings::of(&project, &group)?;
        let configured = settings
            .iter()
            .find_map(|settings| settings.format.as_deref())
            .filter(|_| format.is_none());
        let format = configured
            .map(formats::by_name)
            .transpose()?
            .or(format)
            .unwrap_or_else(formats::default_format);
        let level = args
            .level
            .or_else(|| settings.iter().find_map(|settings| settings.level))
            .unwrap_or_default();
        let builds = !args.source && group.iter().copied().any(has_products);
        let request = Request {
            project: &project,
            packages: &group,
            build: builds
                .then(|| args.selection.options(&project, &group))
                .transpose()?,
            checkout: tree.checkout.clone(),
            epoch,
            pack: PackOptions {
                format: format.name().to_owned(),
                level,
                allow_zstd: context.read.optional_codec,
            },
            target_directory: scratch.path(),
            offline: args.selection.offline,
            secret_variable: args.sign.as_ref().and_then(KeySource::variable),
        };
        let release = Release::make(&request, context)?;
        tree.check_inputs(&project, &release.input_files, &context.shell)?;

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

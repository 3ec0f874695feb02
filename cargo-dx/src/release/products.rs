//! The contents of a built artifact: the binaries and libraries that cargo gives.

use std::collections::BTreeSet;
use std::path::Path;

use dx_core::{Bytes, EntryKind, EntryPath, Item};
use dx_dxl::Lock;

use super::auditable::Sections;
use super::{Contents, Request, lock, surroundings};
use crate::artifact::record::{BuildFacts, BuildOptions};
use crate::build::Built;
use crate::error::{Code, Failure, Result};
use crate::project::Project;
use crate::system::context::Context;
use crate::system::progress::Progress;

pub(super) fn build(
    request: &Request<'_>,
    options: &BuildOptions,
    context: &Context,
) -> Result<(Contents, Lock, Built)> {
    let (project, shape) = (request.project, &request.pack.shape);
    let build = request.build(options, request.target_directory, context);
    let tree = build.fetch()?;
    let sections = shape
        .auditable
        .then(|| Sections::prepare(&build, &tree))
        .transpose()?;
    let mut built = build.run(build.command()?)?;
    request
        .after_build
        .map_or(Ok(()), |replace| replace(&built))?;
    if shape.staticlib {
        built.products.append(&mut built.static_libraries);
    }
    report_skipped(request, options, &built, context)?;
    warn_of_unmapped(project, &built, context.progress());

    let mut contents = Contents {
        inputs: built.inputs(project.config.build.dep_info_basedir.as_deref()),
        ..Contents::default()
    };
    contents
        .inputs
        .extend([project.root.join("Cargo.toml"), project.lock_file()]);
    for product in &built.products {
        let path = entry_path(&product.path)?;
        if contents.items.iter().any(|item| *item.path() == path) {
            return Err(
                Failure::usage(format!("two of the selected packages build `{path}`"))
                    .with_hint("pack them one by one, without `-o`"),
            );
        }
        let kind = if product.is_executable {
            EntryKind::Executable
        } else {
            EntryKind::File
        };
        contents.exports.extend(
            product
                .is_executable
                .then(|| (product.name.clone(), path.to_string())),
        );
        let item = Item::from_file(path, &product.path)?.with_kind(kind);
        contents.items.push(match &sections {
            Some(sections) if product.is_executable => {
                sections.add_to(item, product, context.progress())?
            }
            _ => item,
        });
    }

    let files = built.products.iter().map(|it| Bytes::open(&it.path));
    let files = files.collect::<dx_core::Result<Vec<_>>>()?;
    let files: Vec<_> = files.iter().map(|file| &file[..]).collect();
    let surroundings = surroundings::observe(&build, request.settings, &files)?;
    let mut options = options.clone();
    // A target file's directory is local.
    options.target = Path::new(&options.target)
        .file_name()
        .unwrap_or_default()
        .to_string_lossy()
        .into_owned();
    contents.facts = Some(BuildFacts {
        options,
        surroundings,
    });
    Ok((contents, lock::of_build(project, &built, &tree)?, built))
}

/// The name of `file`, as an entry at the top of an artifact.
pub(super) fn entry_path(file: &Path) -> Result<EntryPath> {
    Ok(EntryPath::from_relative(Path::new(
        file.file_name().unwrap_or_default(),
    ))?)
}

/// `[patch]` and `paths` in cargo's configuration bring in packages that no manifest leads to.
fn warn_of_unmapped(project: &Project, built: &Built, progress: &dyn Progress) {
    let unmapped: BTreeSet<_> = built
        .local_manifests()
        .filter(|manifest| {
            !project
                .directories()
                .any(|known| manifest.starts_with(known))
        })
        .collect();
    for manifest in unmapped {
        progress.warn(format_args!(
            "`{}` comes from cargo's configuration, so a rebuild elsewhere will differ; put the `[patch]` in Cargo.toml",
            manifest.display()
        ));
    }
}

/// Cargo passes over a binary whose `required-features` are off without a word.
fn report_skipped(
    request: &Request<'_>,
    options: &BuildOptions,
    built: &Built,
    context: &Context,
) -> Result<()> {
    let binaries = request
        .packages
        .iter()
        .flat_map(|package| &package.targets)
        .filter(|target| target.is_bin() && options.bins.is_empty());
    let skipped = binaries.filter(|target| {
        !built
            .units
            .iter()
            .any(|unit| unit.target.is_bin() && unit.target.name == target.name)
    });
    let reasons: Vec<_> = skipped
        .map(|target| {
            format!(
                "the binary `{}` needs `--features {}`",
                target.name,
                target.required_features.join(",")
            )
        })
        .collect();
    if built.products.is_empty() {
        let hint = if reasons.is_empty() {
            "pack the sources with `--source`".to_owned()
        } else {
            reasons.join("\n")
        };
        return Err(Failure::new(
            Code::NothingToPack,
            format!(
                "the build of `{}` gave no binary or cdylib",
                request.lead().name
            ),
        )
        .with_hint(hint));
    }
    reasons.into_iter().for_each(|reason| {
        context
            .progress()
            .note(format_args!("{reason}, and is left out"))
    });
    Ok(())
}

//! The contents of an artifact of sources: the files that `cargo package --list` names.

use std::path::{Path, PathBuf};
use std::process::Command;

use cargo_metadata::{DependencyKind, Package};
use dx_core::{EntryPath, Item, ReadOptions};
use dx_dxl::Lock;

use super::{Contents, Request, extras, lock};
use crate::artifact::Artifact;
use crate::error::{Code, Failure, Result};
use crate::project::{Project, directory_of};
use crate::system::context::Context;
use crate::system::{paths, process};

const CODE: Code = Code::PackageFailed;

pub(super) fn list(request: &Request<'_>, context: &Context) -> Result<(Contents, Lock)> {
    let mut contents = Contents::default();
    for package in request.packages {
        let folder = EntryPath::new(format!("{}-{}", package.name, package.version))?;
        let items = package_items(request, package, &mut contents.inputs, context)?;
        contents
            .items
            .extend(items.into_iter().map(|item| match request.packages {
                [_] => item,
                _ => {
                    let path = folder.join(item.path());
                    item.with_path(path)
                }
            }));
    }
    let has_lock_file = contents.inputs.contains(&request.project.lock_file());
    Ok((contents, lock::of_sources(request, has_lock_file)?))
}

fn package_items(
    request: &Request<'_>,
    package: &Package,
    inputs: &mut Vec<PathBuf>,
    context: &Context,
) -> Result<Vec<Item>> {
    let project = request.project;
    let asks_git = cfg!(windows) && request.recipe.rules().takes_modes_from_git;
    let executables = if asks_git && let Some(repository) = project.repository()? {
        repository.executables()?
    } else {
        Vec::new()
    };
    let mut items = Vec::new();
    for path in names(project, package, request.target_directory, request.offline)? {
        // A committed target directory is listed, but is not in the copy that is rebuilt.
        if project.is_managed_by_cargo(&directory_of(package).join(path.as_str())) {
            continue;
        }
        let file = locate(package, path.as_str())?;
        if !extras::is_taken_for_output(&file, request, context.progress()) {
            let item = Item::from_file(path, &file)?;
            items.push(match executables.contains(&file) {
                true => item.with_kind(dx_core::EntryKind::Executable),
                false => item,
            });
            inputs.push(file);
        }
    }

    let lock_file = project.lock_file();
    if !lock_file.exists() {
        context
            .progress()
            .warn("there is no Cargo.lock to pack; `cargo generate-lockfile` makes one");
    } else if !project
        .repository()?
        .is_some_and(|repository| repository.ignores(&lock_file))
    {
        items.push(Item::from_file(EntryPath::new("Cargo.lock")?, &lock_file)?);
        inputs.push(lock_file);
    }

    if let Some(standalone) = standalone_manifest(request, package, context)? {
        let (manifest, original) = (
            EntryPath::new("Cargo.toml")?,
            EntryPath::new("Cargo.toml.orig")?,
        );
        let renamed = |item: Item| {
            if *item.path() == manifest {
                item.with_path(original.clone())
            } else {
                item
            }
        };
        items = items.into_iter().map(renamed).collect();
        items.push(Item::from_bytes(
            manifest,
            dx_core::EntryKind::File,
            standalone,
        ));
    }
    Ok(items)
}

/// The files of `package` that cargo would publish, without those that it makes up.
pub(crate) fn names(
    project: &Project,
    package: &Package,
    target_directory: &Path,
    offline: bool,
) -> Result<Vec<EntryPath>> {
    let listed = process::text(
        cargo_package(project, package, target_directory, offline).arg("--list"),
        CODE,
    )?;
    let is_made_up = |name: &str| {
        matches!(
            name,
            ".cargo_vcs_info.json" | "Cargo.toml.orig" | "Cargo.lock"
        )
    };
    let own = listed.lines().filter(|name| !is_made_up(name));
    own.map(|name| Ok(EntryPath::from_relative(name.as_ref())?))
        .collect()
}

fn cargo_package(
    project: &Project,
    package: &Package,
    target_directory: &Path,
    offline: bool,
) -> Command {
    let mut command = project.cargo();
    command
        .args([
            "package",
            "--quiet",
            "--allow-dirty",
            "--exclude-lockfile",
            "--manifest-path",
        ])
        .arg(&package.manifest_path);
    command
        .arg(format!("--package={}", package.name))
        .args(offline.then_some("--offline"));
    command
        .env("CARGO_TARGET_DIR", target_directory)
        .env("CARGO_BUILD_BUILD_DIR", target_directory);
    command
}

/// Cargo lists a readme or licence from outside the package under its bare name.
pub(crate) fn locate(package: &Package, name: &str) -> Result<PathBuf> {
    let inside = directory_of(package).join(name);
    let declared = [package.readme(), package.license_file()]
        .into_iter()
        .flatten()
        .filter(|path| path.file_name() == Some(name));
    let mut candidates =
        std::iter::once(inside).chain(declared.map(|path| paths::normalize(path.as_std_path())));
    candidates
        .find(|path| path.exists())
        .ok_or_else(|| Failure::new(CODE, format!("cargo lists `{name}`, which does not exist")))
}

/// A member's manifest may inherit from a workspace that the artifact lacks. This gives the one that
/// cargo would publish, where cargo can write one.
fn standalone_manifest(
    request: &Request<'_>,
    package: &Package,
    context: &Context,
) -> Result<Option<Vec<u8>>> {
    if directory_of(package) == request.project.root && request.project.metadata.packages.len() == 1
    {
        return Ok(None);
    }
    let is_unpublishable = |dependency: &&cargo_metadata::Dependency| {
        let from_registry = dependency
            .source
            .as_ref()
            .is_some_and(|source| !source.repr.starts_with("git+"));
        dependency.kind != DependencyKind::Development
            && !from_registry
            && dependency.req.comparators.is_empty()
    };
    if let Some(dependency) = package.dependencies.iter().find(is_unpublishable) {
        context.progress().warn(format_args!(
            "the sources of `{}` will not build outside their workspace: its dependency `{}` has no version",
            package.name, dependency.name
        ));
        return Ok(None);
    }
    process::output(
        cargo_package(
            request.project,
            package,
            request.target_directory,
            request.offline,
        )
        .args(["--no-verify", "--no-metadata"]),
        CODE,
    )?;
    let published = request
        .target_directory
        .join("package")
        .join(format!("{}-{}.crate", package.name, package.version));
    Artifact::open(&published, &ReadOptions::default())?.read_member("Cargo.toml", u64::MAX)
}

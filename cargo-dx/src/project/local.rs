//! Finding the path dependencies that lie outside a workspace, without resolving anything.

use std::collections::BTreeSet;
use std::path::{Path, PathBuf};

use cargo_metadata::Metadata;
use toml::{Table, Value};

use super::directory_of;
use crate::error::{Code, Failure, Result};
use crate::system::paths;

/// A package that is reached by path.
#[derive(Clone, Debug)]
pub(crate) struct LocalPackage {
    pub name: String,
    pub directory: PathBuf,
    /// The root of the workspace that it may inherit from, or its own directory.
    pub workspace: PathBuf,
    /// Whether packages from a registry can depend on it, through `[patch]` or `[replace]`.
    pub is_patch: bool,
}

pub(super) fn outside_packages(metadata: &Metadata) -> Result<Vec<LocalPackage>> {
    let root = metadata.workspace_root.as_std_path();
    let root_manifest = read_manifest(root)?;
    let patches = tables(root_manifest.get("patch"))
        .chain(root_manifest.get("replace").and_then(Value::as_table));
    let patched = patches
        .flat_map(Table::values)
        .filter_map(|patch| Some((path_of(patch, root)?, true)));
    let declared = metadata.packages.iter().flat_map(|member| {
        let dependencies = member
            .dependencies
            .iter()
            .filter_map(|dependency| dependency.path.clone());
        dependencies
            .map(PathBuf::from)
            .chain([directory_of(member).to_owned()])
            .map(|directory| (directory, false))
    });
    let members: BTreeSet<_> = metadata.packages.iter().map(directory_of).collect();

    // Patches are taken first, so that all they depend on counts as a patch too.
    let mut pending: Vec<_> = declared.chain(patched).collect();
    let (mut seen, mut outside) = (BTreeSet::new(), Vec::new());
    while let Some((directory, is_patch)) = pending.pop() {
        let is_inside = directory.starts_with(root);
        let is_known = is_inside && !is_patch && members.contains(directory.as_path());
        // Cargo has the better words for a dependency that is missing.
        if is_known || !seen.insert(directory.clone()) || !directory.join("Cargo.toml").is_file() {
            continue;
        }
        let manifest = read_manifest(&directory)?;
        let workspace = enclosing_workspace(&directory);
        pending.extend(
            path_dependencies(&manifest, &directory, workspace.as_ref())
                .into_iter()
                .map(|path| (path, is_patch)),
        );
        if !is_inside {
            let name = manifest
                .get("package")
                .and_then(|package| package.get("name")?.as_str())
                .unwrap_or_default();
            let workspace = workspace.map_or_else(|| directory.clone(), |(root, _)| root);
            outside.push(LocalPackage {
                name: name.to_owned(),
                directory,
                workspace,
                is_patch,
            });
        }
    }
    outside.sort_by(|a, b| a.name.cmp(&b.name));
    Ok(outside)
}

pub(crate) fn read_manifest(directory: &Path) -> Result<Table> {
    let path = directory.join("Cargo.toml");
    dx_core::text::read(&path)?.parse().map_err(|error| {
        Failure::new(
            Code::Manifest,
            format!("cannot read `{}`: {error}", path.display()),
        )
    })
}

fn enclosing_workspace(directory: &Path) -> Option<(PathBuf, Value)> {
    directory.ancestors().find_map(|root| {
        Some((
            root.to_owned(),
            read_manifest(root).ok()?.remove("workspace")?,
        ))
    })
}

fn path_dependencies(
    manifest: &Table,
    directory: &Path,
    workspace: Option<&(PathBuf, Value)>,
) -> Vec<PathBuf> {
    let sections = tables(manifest.get("target")).chain([manifest]);
    let lists = sections
        .flat_map(|section| ["dependencies", "build-dependencies"].map(|list| section.get(list)));
    let dependencies = lists.flatten().filter_map(Value::as_table).flatten();
    let path = |(name, dependency): (&String, &Value)| match workspace {
        Some((root, workspace)) if dependency.get("workspace").is_some() => {
            path_of(workspace.get("dependencies")?.get(name)?, root)
        }
        _ => path_of(dependency, directory),
    };
    dependencies.filter_map(path).collect()
}

/// The tables inside a table, such as each platform of `[target]`.
fn tables(parent: Option<&Value>) -> impl Iterator<Item = &Table> {
    parent
        .and_then(Value::as_table)
        .into_iter()
        .flat_map(Table::values)
        .filter_map(Value::as_table)
}

fn path_of(dependency: &Value, base: &Path) -> Option<PathBuf> {
    Some(paths::normalize(
        &base.join(dependency.get("path")?.as_str()?),
    ))
}

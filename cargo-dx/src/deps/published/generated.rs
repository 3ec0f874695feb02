//! The manifest and lock file that cargo writes into a crate.
//!
//! The manifest is what gets built, so a dependency slipped into it alone must not pass.

use std::collections::{BTreeSet, HashSet};
use std::path::Path;

use cargo_metadata::{DependencyKind, Metadata, Package, TargetKind};
use dx_core::{EntryKind, EntryPath, Extractor, IoContext, Item, Sink, Tree};
use toml::Table;

use super::MANIFEST;
use crate::diff::{self, Change};
use crate::error::{Code, Result};
use crate::project::{Project, directory_of};
use crate::system::progress::Progress;
use crate::system::text::{escape, listing};
use crate::system::{paths, process};

/// Tables that `cargo metadata` does not show. Cargo may drop them, but never makes them up.
const VERBATIM_TABLES: [&str; 5] = ["cargo-features", "patch", "profile", "replace", "workspace"];

/// How the crate's manifest differs in meaning from that of `package`, as lines of facts.
pub(super) fn manifest_change(
    tree: &Tree,
    project: &Project,
    package: &Package,
    place: &Path,
) -> Result<Option<Change>> {
    let extractor = Extractor::new(place, Default::default())?;
    for item in tree.items() {
        extractor.put(item.entry(), &item.content().bytes()?)?;
    }
    extractor.finish()?;
    let manifest = place.join(MANIFEST);
    let mut theirs = verbatim_facts(&manifest)?;
    let (mut ours, mut droppable) = facts(package, true);
    droppable.extend(verbatim_facts(package.manifest_path.as_std_path())?);
    match load_alone(&manifest, project) {
        Ok(published) => {
            let (required, optional) = facts(&published, false);
            theirs.extend(required.into_iter().chain(optional));
        }
        Err(failure) => drop(theirs.insert(format!("cargo cannot read it: {}", failure.message()))),
    }
    ours.extend(droppable.intersection(&theirs).cloned());
    let path = EntryPath::new(MANIFEST)?;
    let [ours, theirs] = [ours, theirs].map(|facts| {
        Item::from_bytes(
            path.clone(),
            EntryKind::File,
            String::from_iter(facts.iter().map(|fact| format!("{fact}\n"))),
        )
    });
    let mut change = Change::between([Some(&ours), Some(&theirs)], diff::DEFAULT_LIMIT)?;
    // The sizes are those of the manifests, not of their lists of facts.
    if let Some(Change {
        left: Some(left),
        right: Some(right),
        ..
    }) = &mut change
    {
        left.size = package.manifest_path.metadata()?.len();
        right.size = tree.get(MANIFEST).map_or(0, |item| item.content().len());
    }
    Ok(change)
}

/// Cargo runs in the repository, so the crate's own configuration and toolchain files play no part.
fn load_alone(manifest: &Path, project: &Project) -> Result<Package> {
    let text = dx_core::text::read(manifest)?;
    // Without this, cargo would look for a workspace in the directories above.
    std::fs::write(manifest, text + "\n[workspace]\n").cannot("write", manifest)?;
    let mut cargo = project.cargo();
    cargo
        .args([
            "metadata",
            "--no-deps",
            "--offline",
            "--format-version=1",
            "--manifest-path",
        ])
        .arg(manifest);
    let metadata: Metadata = serde_json::from_slice(&process::output(&mut cargo, Code::Manifest)?)
        .map_err(std::io::Error::from)?;
    let package = metadata
        .packages
        .into_iter()
        .find(|package| package.manifest_path == manifest);
    Ok(package.ok_or_else(|| dx_core::Error::unusable("it is not a package"))?)
}

fn verbatim_facts(manifest: &Path) -> Result<BTreeSet<String>> {
    let table: Table = dx_core::text::read(manifest)?.parse().unwrap_or_default();
    Ok(VERBATIM_TABLES
        .iter()
        .filter_map(|key| Some(format!("{key} = {}", table.get(*key)?)))
        .collect())
}

/// What a crate of `package` must say, and what it may leave out.
fn facts(package: &Package, is_in_repository: bool) -> (BTreeSet<String>, BTreeSet<String>) {
    let (mut required, mut droppable) = (BTreeSet::new(), BTreeSet::new());
    let mut add = |is_required: bool, fact: String| {
        if is_required {
            &mut required
        } else {
            &mut droppable
        }
        .insert(fact)
    };
    let described = serde_json::json!(package);
    for key in [
        "authors",
        "default_run",
        "description",
        "edition",
        "homepage",
        "license",
        "links",
        "metadata",
        "repository",
        "rust_version",
    ] {
        if !described[key].is_null() {
            // Cargo has not always kept all of these.
            add(
                matches!(key, "edition" | "links"),
                format!("{key} = {}", described[key]),
            );
        }
    }
    // A development dependency without a version is not published.
    let mut unpublished = HashSet::new();
    for dependency in &package.dependencies {
        let key = dependency.rename.as_ref().unwrap_or(&dependency.name);
        let is_dev = dependency.kind == DependencyKind::Development;
        let is_dropped = is_dev && dependency.req.comparators.is_empty();
        unpublished.extend(is_dropped.then_some(key.as_str()));
        // On publishing, a path or git source gives way to the registry.
        let source = dependency
            .source
            .as_ref()
            .map(|source| source.repr.clone())
            .filter(|source| source.starts_with("git+"));
        let source = source
            .or(dependency.path.as_ref().map(|_| "a path".to_owned()))
            .filter(|_| !is_in_repository);
        let features = BTreeSet::from_iter(&dependency.features);
        let details = [
            Some(format!("{} {}", dependency.name, dependency.req)),
            source
                .or(dependency.registry.clone())
                .map(|source| format!("from {source}")),
            dependency
                .target
                .as_ref()
                .map(|target| format!("on {target}")),
            dependency.optional.then(|| "optional".to_owned()),
            (!dependency.uses_default_features).then(|| "no default features".to_owned()),
            (!features.is_empty()).then(|| format!("features {features:?}")),
        ];
        let details: Vec<_> = details.into_iter().flatten().collect();
        add(
            !is_dropped,
            format!(
                "{} dependency {key} = {}",
                dependency.kind,
                details.join(", ")
            ),
        );
    }
    for (feature, values) in &package.features {
        add(true, format!("feature {feature}"));
        for value in values {
            let is_dropped = value
                .split_once('/')
                .is_some_and(|(name, _)| unpublished.contains(name.trim_end_matches('?')));
            add(!is_dropped, format!("feature {feature} turns on {value}"));
        }
    }
    for target in &package.targets {
        let path = paths::normalize(target.src_path.as_std_path());
        let path = paths::below(directory_of(package), &path)
            .map_or_else(|| path.display().to_string(), |path| path.to_string());
        let kinds: Vec<_> = target.kind.iter().map(ToString::to_string).collect();
        // A target whose file is excluded goes with it.
        let is_optional = matches!(
            target.kind[..],
            [TargetKind::Bin | TargetKind::Test | TargetKind::Bench | TargetKind::Example]
        );
        let edition = if target.edition == package.edition {
            String::new()
        } else {
            format!(", edition {}", target.edition.as_str())
        };
        add(
            !is_optional,
            format!("{} {} = {path}{edition}", kinds.join(" and "), target.name),
        );
    }
    (required, droppable)
}

/// `cargo install --locked` follows the crate's lock file. Cargo resolves it anew when it packages,
/// so an honest one can differ from the repository's, and that is only a warning.
pub(super) fn warn_of_lock_file(
    published: &Item,
    in_repository: Option<&Path>,
    progress: &dyn Progress,
) -> Result<()> {
    let theirs = pins(&String::from_utf8_lossy(&published.content().bytes()?));
    let ours = in_repository
        .map(dx_core::text::read)
        .transpose()?
        .map(|text| pins(&text));
    let is_known = |(name, checksum): &(String, Option<String>)| {
        let known = |checksum| {
            ours.as_ref()
                .is_some_and(|ours| ours.contains(&(name.clone(), checksum)))
        };
        // A member of the workspace has no checksum there.
        known(checksum.clone()) || known(None)
    };
    let unknown: Vec<_> = theirs
        .iter()
        .filter(|pin| !is_known(pin))
        .map(|(name, _)| escape(name))
        .collect();
    match ours {
        None if theirs.len() > 1 => {
            progress.note("the repository has no Cargo.lock to hold the crate's to")
        }
        Some(_) if !unknown.is_empty() => progress.warn(format_args!(
            "the crate's Cargo.lock pins what the repository's does not:{}",
            listing(&unknown)
        )),
        _ => {}
    }
    Ok(())
}

/// Each package's name and version, with its checksum or else its source.
fn pins(lock_file: &str) -> BTreeSet<(String, Option<String>)> {
    let table: Table = lock_file.parse().unwrap_or_default();
    let packages = table
        .get("package")
        .and_then(toml::Value::as_array)
        .into_iter()
        .flatten();
    let pin = |package: &toml::Value| {
        let text = |key| package.get(key).and_then(toml::Value::as_str);
        Some((
            format!("{} {}", text("name")?, text("version")?),
            text("checksum").or(text("source")).map(str::to_owned),
        ))
    };
    packages.filter_map(pin).collect()
}

//! Manifests for the packages of Cargo.lock that are not built, such as those of other platforms.
//!
//! Cargo wants a directory source to have them all. Their features and dependencies are in the
//! registry's index, so none needs to be downloaded.

use std::collections::BTreeMap;
use std::fs;
use std::path::{Path, PathBuf};

use dx_core::IoContext;
use serde::Deserialize;
use toml::{Table, Value};

use super::crates::Locked;
use crate::error::Result;

const CRATES_IO: &str = "https://github.com/rust-lang/crates.io-index";

/// One line of an index.
#[derive(Deserialize)]
struct Entry {
    vers: String,
    cksum: String,
    deps: Vec<Dependency>,
    #[serde(default)]
    features: BTreeMap<String, Vec<String>>,
    features2: Option<BTreeMap<String, Vec<String>>>,
    links: Option<String>,
}

#[derive(Deserialize)]
struct Dependency {
    name: String,
    req: String,
    #[serde(default)]
    features: Vec<String>,
    #[serde(default)]
    optional: bool,
    default_features: Option<bool>,
    target: Option<String>,
    kind: Option<String>,
    registry: Option<String>,
    package: Option<String>,
}

/// Writes the placeholder to `directory`, if one of the `indexes` knows the package.
pub(super) fn write(package: &Locked, indexes: &[PathBuf], directory: &Path) -> Result<bool> {
    let Some(entry) = indexes.iter().find_map(|index| find(package, index)) else {
        return Ok(false);
    };
    let text = manifest(package, entry).to_string();
    let stop = "compile_error!(\"cargo-dx did not expect this crate to be built\");\n";
    fs::create_dir_all(directory)
        .and_then(|()| fs::write(directory.join("Cargo.toml"), text))
        .and_then(|()| fs::write(directory.join("lib.rs"), stop))
        .cannot("write to", directory)?;
    Ok(true)
}

fn find(package: &Locked, index: &Path) -> Option<Entry> {
    let name = package.name.to_ascii_lowercase();
    let folder = match name.len() {
        1 | 2 => name.len().to_string(),
        3 => format!("3/{}", name.get(..1)?),
        _ => format!("{}/{}", name.get(..2)?, name.get(2..4)?),
    };
    let bytes = fs::read(index.join(folder).join(name)).ok()?;
    // An index has an entry to a line. Cargo's cache of one parts them with NUL.
    let lines = bytes.split(|byte| matches!(byte, 0 | b'\n'));
    let mark = package.checksum.as_ref().unwrap_or(&package.version);
    lines
        .filter(|line| memchr::memmem::find(line, mark.as_bytes()).is_some())
        .flat_map(serde_json::from_slice::<Entry>)
        .find(|it| {
            it.vers == package.version && package.checksum.iter().all(|sum| *sum == it.cksum)
        })
}

fn manifest(package: &Locked, entry: Entry) -> Table {
    let (name, version) = (package.name.as_str(), package.version.as_str());
    let mut manifest = toml::toml! {
        [package]
        name = name
        version = version
        [lib]
        name = "placeholder"
        path = "lib.rs"
    };
    if let Some(links) = entry.links {
        section(&mut manifest, "package").extend(toml::toml! {
            links = links
            build = "lib.rs"
        });
    }
    let mut features = entry.features;
    for (name, enabled) in entry.features2.into_iter().flatten() {
        features.entry(name).or_default().extend(enabled);
    }
    manifest.insert("features".into(), features.into());

    for dependency in entry.deps {
        let (version, optional) = (dependency.req, dependency.optional);
        let defaults = dependency.default_features.unwrap_or(true);
        let mut features = dependency.features;
        features.retain(|it| !it.is_empty());
        let mut table = toml::toml! {
            version = version
            optional = optional
            default-features = defaults
            features = features
        };
        table.extend(dependency.package.map(|it| ("package".into(), it.into())));
        // In an index no registry means the same one, and in a manifest it means crates.io.
        let own = package.source.trim_start_matches("registry+");
        let registry = dependency.registry.as_deref().unwrap_or(own);
        if registry != CRATES_IO {
            table.insert("registry-index".into(), registry.into());
        }
        let holder = match &dependency.target {
            Some(target) => section(section(&mut manifest, "target"), target),
            None => &mut manifest,
        };
        let list = match dependency.kind.as_deref() {
            Some("dev") => "dev-dependencies",
            Some("build") => "build-dependencies",
            _ => "dependencies",
        };
        section(holder, list).insert(dependency.name, table.into());
    }
    manifest
}

fn section<'a>(parent: &'a mut Table, key: &str) -> &'a mut Table {
    match parent.entry(key).or_insert_with(|| Table::new().into()) {
        Value::Table(table) => table,
        _ => unreachable!("only tables are put under these keys"),
    }
}

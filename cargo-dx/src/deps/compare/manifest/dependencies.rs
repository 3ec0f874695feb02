//! The facts of dependencies and features.

use std::collections::HashSet;

use cargo_metadata::semver::VersionReq;
use toml::{Table, Value};

use super::facts::{name, spell, spell_set};
use super::{Reader, take_either, take_table};
use crate::artifact::provenance::parse_manifest;
use crate::deps::CRATES_IO;
use crate::deps::compare::era::Era;
use crate::deps::package::{Package, ancestors, is_inherited};
use crate::error::Result;

const KINDS: [(&str, &str); 3] = [
    ("dependencies", "normal"),
    ("build-dependencies", "build"),
    ("dev-dependencies", "dev"),
];
/// On publishing, these give way to the registry.
const LOCAL_KEYS: [&str; 6] = ["path", "base", "git", "branch", "tag", "rev"];

/// Whether a published manifest takes a dependency from a registry other than crates.io.
pub(in crate::deps::compare) fn names_a_registry(manifest: &Table) -> bool {
    let mut tables = manifest.iter().filter(|(key, _)| *key != "package");
    let index = manifest.get("registry-index").and_then(Value::as_str);
    index.is_some_and(|url| CRATES_IO.strip_prefix("registry+") != Some(plain_index(url)))
        || tables.any(|(_, value)| value.as_table().is_some_and(names_a_registry))
}

/// One spelling of the URL of a registry.
fn plain_index(url: &str) -> &str {
    url.trim_start_matches("registry+").trim_end_matches('/')
}

impl Reader<'_> {
    /// Gives the names of the dependencies that are not published at all.
    pub(super) fn dependencies(&mut self) -> Result<HashSet<String>> {
        let mut declared = Vec::new();
        take_dependencies(&mut self.rest, "", &mut declared);
        for (platform, scope) in take_table(&mut self.rest, "target").unwrap_or_default() {
            let suffix = format!(" on {}", name(&platform));
            match scope {
                Value::Table(mut scope) => {
                    take_dependencies(&mut scope, &suffix, &mut declared);
                    self.facts.add_rest(&format!("key{suffix}"), scope);
                }
                other => _ = self.facts.add(format!("keys{suffix}"), spell(&other)),
            }
        }
        let (mut dropped, mut kept) = (HashSet::new(), HashSet::new());
        for (label, key, written) in declared {
            match self.dependency(&label, &key, written)? {
                true => kept.insert(key),
                false => dropped.insert(key),
            };
        }
        Ok(&dropped - &kept)
    }

    /// Whether today's cargo publishes it.
    fn dependency(&mut self, label: &str, key: &str, written: Value) -> Result<bool> {
        let mut spec = detailed(&written);
        let mut also_allowed = None;
        let mut is_dropped = false;
        if let Some(package) = self.package {
            if is_inherited(&written) {
                (spec, also_allowed) = self.inherit(package, key, spec);
            }
            let before = spec.len();
            spec.retain(|key, _| !LOCAL_KEYS.contains(&key));
            is_dropped = label.starts_with("dev") && !spec.contains_key("version");
            if is_dropped && spec.len() < before {
                return Ok(false);
            }
        }

        let renamed = spec.remove("package");
        let renamed = renamed.map(|it| it.as_str().map_or_else(|| spell(&it), name));
        let version = spec.remove("version").unwrap_or("*".into());
        let requirement = version.as_str().and_then(|it| VersionReq::parse(it).ok());
        let requirement = requirement.map_or_else(|| spell(&version), |it| it.to_string());
        let mut details = vec![format!("{} {requirement}", renamed.unwrap_or(name(key)))];
        let optional = spec.remove("optional").filter(|it| *it != false.into());
        details.extend(optional.map(|it| format!("optional = {}", spell(&it))));
        match spec.remove("features") {
            Some(Value::Array(features)) if features.is_empty() => {}
            Some(Value::Array(features)) => details.push(format!("with {}", spell_set(&features))),
            other => details.extend(other.as_ref().map(spell)),
        }
        let describe = |defaults: &Value| match defaults {
            Value::Boolean(true) => details.join(", "),
            other => format!(
                "{}, default-features = {}",
                details.join(", "),
                spell(other)
            ),
        };
        let defaults = take_either(&mut spec, "default-features").unwrap_or(true.into());
        let fact = self.facts.add(label, describe(&defaults));
        fact.optional_if(is_dropped);
        also_allowed.inspect(|defaults| _ = fact.or(describe(&(*defaults).into())));

        self.registry(label, &mut spec)?;
        self.facts.add_rest(&format!("{label}, key"), spec);
        Ok(!is_dropped)
    }

    /// The workspace's entry with the member's additions, and the other value that some cargo would give to
    /// `default-features`.
    fn inherit(&self, package: &Package, key: &str, mut own: Table) -> (Table, Option<bool>) {
        let shared = package.shared("dependencies").and_then(|all| all.get(key));
        let mut spec = shared.map(detailed).unwrap_or_default();
        let mut features = Vec::new();
        for table in [&mut spec, &mut own] {
            let listed = table.remove("features");
            features.extend(listed.iter().filter_map(Value::as_array).flatten().cloned());
        }
        spec.insert("features".into(), features.into());
        for key in ["optional", "public"] {
            spec.remove(key);
            spec.extend(own.remove_entry(key));
        }
        let [shared, own] = [&mut spec, &mut own]
            .map(|table| take_either(table, "default-features").and_then(|it| it.as_bool()));
        let (defaults, other) = match (shared.unwrap_or(true), own) {
            // Before 1.69 a member could not turn them on, and before 1.99 it could not turn them off.
            (false, Some(true)) => (true, Some(false)),
            (true, Some(false)) if *self.edition >= *"2024" => (false, Some(true)),
            (shared, _) => (shared, None),
        };
        spec.insert("default-features".into(), defaults.into());
        (spec, other)
    }

    /// Cargo writes the URL of a registry in the place of its name.
    fn registry(&mut self, label: &str, spec: &mut Table) -> Result<()> {
        let key = format!("{label}, registry");
        let mut index = spec.remove("registry-index");
        if let Some(package) = self.package
            && let Some(Value::String(registry)) = spec.remove("registry")
            && registry != "crates-io"
        {
            index = configured_index(package, &registry)?;
            if index.is_none() {
                self.facts.add(key, name(&registry)).open();
                return Ok(());
            }
        }
        let url = index.as_ref().map(|index| match index.as_str() {
            Some(url) => plain_index(url).to_owned(),
            None => spell(index),
        });
        if let Some(url) = url.filter(|url| CRATES_IO.strip_prefix("registry+") != Some(url)) {
            self.facts.add(key, url);
        }
        Ok(())
    }

    /// Since 1.79, cargo takes out what features say of the `dropped` dependencies.
    pub(super) fn features(&mut self, dropped: &HashSet<String>) {
        for (feature, values) in take_table(&mut self.rest, "features").unwrap_or_default() {
            let key = format!("feature {}", name(&feature));
            let Some(values) = values.as_array() else {
                self.facts.add_all(&key, &values, Era::ANY);
                continue;
            };
            let is_kept = |value: &&Value| {
                let value = value.as_str().unwrap_or_default();
                let through = value.split_once('/').map(|it| it.0.trim_end_matches('?'));
                !(through.or(value.strip_prefix("dep:"))).is_some_and(|it| dropped.contains(it))
            };
            self.facts
                .add(key, spell_set(values.iter().filter(is_kept)))
                .or(spell_set(values));
        }
    }
}

/// Moves each dependency of `scope` to `declared`, with its label and its key.
fn take_dependencies(scope: &mut Table, suffix: &str, declared: &mut Vec<(String, String, Value)>) {
    for (table, kind) in KINDS {
        let found =
            take_table(scope, table).or_else(|| take_table(scope, &table.replace('-', "_")));
        for (key, written) in found.unwrap_or_default() {
            declared.push((
                format!("{kind} dependency {}{suffix}", name(&key)),
                key,
                written,
            ));
        }
    }
}

fn detailed(written: &Value) -> Table {
    let short = || Table::from_iter([("version".to_owned(), written.clone())]);
    written.as_table().cloned().unwrap_or_else(short)
}

/// The URL that the repository's cargo configuration gives to `registry`. The file is only read.
fn configured_index(package: &Package, registry: &str) -> Result<Option<Value>> {
    for directory in ancestors(&package.directory) {
        for name in ["config", "config.toml"] {
            let file = package
                .snapshot
                .file(&format!("{directory}/.cargo/{name}"))?;
            let Some(file) = file else { continue };
            let config = parse_manifest(&file.read()?).unwrap_or_default();
            let index = || config.get("registries")?.get(registry)?.get("index");
            if let Some(index) = index() {
                return Ok(Some(index.clone()));
            }
        }
    }
    Ok(None)
}

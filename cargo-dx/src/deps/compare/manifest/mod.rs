//! The manifest that cargo writes into a crate. It is what gets built, so nothing may be slipped into it.
//!
//! Both manifests are reduced to facts. Each key is taken out of the table as it is understood, and all
//! that is left over becomes facts too, so no key goes unseen.

mod dependencies;
mod facts;
mod package;
mod settings;
mod targets;

use toml::{Table, Value};

use self::facts::Facts;
use super::Generated;
use super::era::Era;
use crate::artifact::provenance::MANIFEST;
use crate::deps::package::Package;
use crate::deps::published::PublishedCrate;
use crate::error::Result;

pub(super) use dependencies::names_a_registry;

/// Facts that no build reads, apart from the variables that cargo sets for them.
const DESCRIPTIVE: [&str; 16] = [
    "authors",
    "badges",
    "categories",
    "description",
    "documentation",
    "exclude",
    "homepage",
    "include",
    "keywords",
    "license",
    "metadata",
    "publish",
    "readme",
    "repository",
    "rust-version",
    "dev dependency",
];

/// One manifest that is being read.
struct Reader<'a> {
    /// Targets are looked for among the crate's files on both sides. Whether those are the right files is
    /// checked apart from this.
    published: &'a PublishedCrate,
    /// Set for the repository's manifest, which is read as cargo would publish it.
    package: Option<&'a Package>,
    /// What has not been understood yet.
    rest: Table,
    edition: String,
    era: Era,
    facts: Facts,
}

pub(super) fn compare<'a>(
    published: &'a PublishedCrate,
    package: &Package,
    era: Era,
    notes: &mut Vec<String>,
    has_open_registry: &mut bool,
) -> Result<Option<Generated<'a>>> {
    let file = published.files.get(MANIFEST);
    let Some(file) = file.filter(|_| published.has_generated_manifest()) else {
        return Ok(None);
    };
    let expected = Reader::read(published, Some(package), era)?;
    let found = Reader::read(published, None, era)?;
    let differences = expected.hold(&found, era, notes);
    *has_open_registry = differences.has_open_registry;
    let is_descriptive = |key: &String| DESCRIPTIVE.iter().any(|it| key.starts_with(it));
    Ok((!differences.keys.is_empty()).then(|| Generated {
        file,
        affects_build: !differences.keys.iter().all(is_descriptive),
        sides: differences.sides,
    }))
}

impl<'a> Reader<'a> {
    fn read(
        published: &'a PublishedCrate,
        package: Option<&'a Package>,
        era: Era,
    ) -> Result<Facts> {
        let manifest = package.map_or(&published.manifest, |it| &it.manifest);
        let mut reader = Self {
            published,
            package,
            rest: manifest.clone(),
            edition: String::new(),
            era,
            facts: Facts::default(),
        };
        let mut fields = reader.package_fields();
        reader.targets(&mut fields);
        reader.describe_package(fields)?;
        let dropped = reader.dependencies()?;
        reader.features(&dropped);
        reader.profiles();
        reader.lints();
        reader.badges();
        if let Some(features) = reader.rest.remove("cargo-features") {
            reader.facts.add_all("cargo-features", &features, Era(31));
        }
        if let Some(hints) = reader.rest.remove("hints") {
            reader.facts.add_all("hints", &hints, Era(90));
        }
        // Cargo drops `workspace`, `patch`, `replace` and all that it does not know.
        reader.facts.add_rest("top-level", reader.rest);
        Ok(reader.facts)
    }
}

/// Takes `key` out of `table` if it is a table. Any other value stays, and is a fact as it is.
fn take_table(table: &mut Table, key: &str) -> Option<Table> {
    table.get(key)?.as_table()?;
    match table.remove(key)? {
        Value::Table(inner) => Some(inner),
        _ => None,
    }
}

/// Takes out `key`, or else its old spelling with underscores. Cargo prefers the first too.
fn take_either(table: &mut Table, key: &str) -> Option<Value> {
    table
        .remove(key)
        .or_else(|| table.remove(&key.replace('-', "_")))
}

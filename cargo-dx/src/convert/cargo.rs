//! What the Cargo.toml of a published crate says.

use dx_core::{Dependency, Metadata};
use toml::{Table, Value};

pub(crate) fn metadata(text: &str) -> Result<Metadata, String> {
    let manifest: Table = text
        .parse()
        .map_err(|error: toml::de::Error| error.message().to_owned())?;
    // `[project]` and names with underscores are old spellings that crates.io still serves.
    let package = manifest
        .get("package")
        .or(manifest.get("project"))
        .ok_or("it has no [package]")?;
    let name = string(package, "name");
    let targets = manifest
        .get("target")
        .and_then(Value::as_table)
        .into_iter()
        .flat_map(Table::values);
    let mut dependencies = Vec::new();
    for scope in [&manifest]
        .into_iter()
        .chain(targets.filter_map(Value::as_table))
    {
        for (key, table) in scope {
            let kind = key.replace('_', "-");
            if matches!(
                kind.as_str(),
                "dependencies" | "build-dependencies" | "dev-dependencies"
            ) {
                let declared = table.as_table().into_iter().flatten();
                dependencies.extend(
                    declared.map(|(name, spec)| dependency(name, spec, kind.starts_with("dev"))),
                );
            }
        }
    }
    dependencies
        .sort_by_cached_key(|it| (it.dev, it.name.clone(), it.requirement.clone(), it.optional));
    dependencies.dedup();
    let bins = manifest
        .get("bin")
        .and_then(Value::as_array)
        .into_iter()
        .flatten();
    let export = |target: &Value| {
        let own_name = Some(string(target, "name")).filter(|name| !name.is_empty());
        Some((
            own_name.unwrap_or_else(|| name.replace('-', "_")),
            target.get("path")?.as_str()?.to_owned(),
        ))
    };
    let authors = package
        .get("authors")
        .and_then(Value::as_array)
        .into_iter()
        .flatten();
    Ok(Metadata {
        version: string(package, "version"),
        description: string(package, "description").trim().to_owned(),
        authors: authors
            .filter_map(Value::as_str)
            .map(str::to_owned)
            .collect(),
        license: string(package, "license"),
        scripts: Vec::new(),
        exports: manifest
            .get("lib")
            .into_iter()
            .chain(bins)
            .filter_map(export)
            .collect(),
        dependencies,
        name,
    })
}

fn string(table: &Value, key: &str) -> String {
    table
        .get(key)
        .and_then(Value::as_str)
        .unwrap_or_default()
        .to_owned()
}

fn dependency(key: &str, spec: &Value, dev: bool) -> Dependency {
    let text = |key| spec.get(key).and_then(Value::as_str);
    Dependency {
        name: text("package").unwrap_or(key).to_owned(),
        requirement: spec.as_str().or(text("version")).unwrap_or("*").to_owned(),
        optional: spec
            .get("optional")
            .and_then(Value::as_bool)
            .unwrap_or(false),
        dev,
        ..Dependency::default()
    }
}

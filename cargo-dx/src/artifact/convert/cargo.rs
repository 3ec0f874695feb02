//! What the Cargo.toml of a published crate, or at the root of a workspace, says.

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
    let shared = |table: &str, key: &str| manifest.get("workspace")?.get(table)?.get(key);
    let field = |key: &str| {
        let own = package.get(key)?;
        if is_inherited(own) {
            shared("package", key)
        } else {
            Some(own)
        }
    };
    let name = string(field("name"));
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
                dependencies.extend(declared.map(|(name, spec)| {
                    let inherited = shared("dependencies", name).filter(|_| is_inherited(spec));
                    dependency(name, spec, inherited, kind.starts_with("dev"))
                }));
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
        let own_name = Some(string(target.get("name"))).filter(|name| !name.is_empty());
        Some((
            own_name.unwrap_or_else(|| name.replace('-', "_")),
            target.get("path")?.as_str()?.to_owned(),
        ))
    };
    let authors = field("authors")
        .and_then(Value::as_array)
        .into_iter()
        .flatten();
    Ok(Metadata {
        version: string(field("version")),
        description: string(field("description")).trim().to_owned(),
        authors: authors
            .filter_map(Value::as_str)
            .map(str::to_owned)
            .collect(),
        license: string(field("license")),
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

fn string(value: Option<&Value>) -> String {
    value.and_then(Value::as_str).unwrap_or_default().to_owned()
}

fn is_inherited(value: &Value) -> bool {
    value.get("workspace").and_then(Value::as_bool) == Some(true)
}

fn dependency(key: &str, spec: &Value, inherited: Option<&Value>, dev: bool) -> Dependency {
    let source = inherited.unwrap_or(spec);
    let text = |key| source.get(key).and_then(Value::as_str);
    Dependency {
        name: text("package").unwrap_or(key).to_owned(),
        requirement: source
            .as_str()
            .or(text("version"))
            .unwrap_or("*")
            .to_owned(),
        optional: spec
            .get("optional")
            .and_then(Value::as_bool)
            .unwrap_or(false),
        dev,
        ..Dependency::default()
    }
}

#[cfg(test)]
mod tests {
    #[test]
    fn the_root_of_a_workspace_inherits_from_itself() {
        let found = super::metadata(
            "package = { name = 'a', version.workspace = true, authors.workspace = true }
             dependencies = { short = { workspace = true, optional = true }, own = '1' }
             [workspace]
             package = { version = '1.2.3', authors = ['The makers'], license = 'MIT' }
             dependencies = { short = { package = 'long', version = '2' }, own = '3' }",
        )
        .unwrap();
        assert_eq!(
            [found.version, found.authors.concat(), found.license],
            ["1.2.3", "The makers", ""]
        );
        let dependencies = found.dependencies.iter();
        let dependencies = dependencies.map(|it| (&*it.name, &*it.requirement, it.optional));
        assert_eq!(
            dependencies.collect::<Vec<_>>(),
            [("long", "2", true), ("own", "1", false)]
        );
    }
}

//! A cargo home that holds just what one lock file needs, so that the user's is only ever read.

use std::fs;
use std::io;
use std::path::Path;

use dx_core::IoContext;
use serde::Deserialize;
use toml::{Table, Value};

use crate::error::Result;
use crate::system::files::{self, Treatment, children};

#[derive(Default, Deserialize)]
struct LockFile {
    #[serde(default)]
    package: Vec<Locked>,
}

#[derive(Deserialize)]
struct Locked {
    name: String,
    version: String,
    source: Option<String>,
}

/// Fills `home` with the configuration of `original`, and what that has of the packages in `lock_file`.
/// Cargo downloads the rest. A lock file that cannot be read is left for cargo to report.
pub(crate) fn seed(home: &Path, original: &Path, lock_file: &Path) -> Result<()> {
    fs::create_dir_all(home)
        .and_then(|()| copy_configuration(home, original))
        .cannot("copy", original)?;
    let lock: LockFile = dx_core::text::read(lock_file)
        .ok()
        .and_then(|text| toml::from_str(&text).ok())
        .unwrap_or_default();
    let listing = |directory: &str| children(&original.join(directory));
    let (indexes, caches, databases) = (
        listing("registry/index"),
        listing("registry/cache"),
        listing("git/db"),
    );

    let mut wanted: Vec<_> = indexes
        .iter()
        .flat_map(|index| [index.join("config.json"), index.join(".git")])
        .collect();
    for package in &lock.package {
        let Some(source) = &package.source else {
            continue;
        };
        let Some((url, commit)) = source
            .strip_prefix("git+")
            .and_then(|source| source.rsplit_once('#'))
        else {
            wanted.extend(
                indexes
                    .iter()
                    .map(|index| index.join(".cache").join(index_path(&package.name))),
            );
            wanted.extend(
                caches
                    .iter()
                    .map(|cache| cache.join(format!("{}-{}.crate", package.name, package.version))),
            );
            continue;
        };
        let path = url
            .split('?')
            .next()
            .unwrap_or(url)
            .trim_end_matches('/')
            .trim_end_matches(".git");
        let repository = path.rsplit('/').next().unwrap_or(path);
        for database in &databases {
            let name = file_name(database);
            if name
                .rsplit_once('-')
                .is_some_and(|(stem, _)| stem.eq_ignore_ascii_case(repository))
            {
                // Only a checkout has the submodules.
                let checkouts = children(&original.join("git/checkouts").join(&name));
                wanted.extend(
                    checkouts
                        .into_iter()
                        .filter(|checkout| commit.starts_with(&file_name(checkout))),
                );
                wanted.push(database.clone());
            }
        }
    }
    wanted
        .iter()
        .filter_map(|path| Some((path, home.join(path.strip_prefix(original).ok()?))))
        .try_for_each(|(path, copy)| files::copy_tree(path, &copy, &|_| Treatment::Copy))
}

/// Runs `download` while `home` has the user's logins to private registries.
pub(crate) fn with_logins<T>(
    home: &Path,
    original: Option<&Path>,
    download: impl FnOnce() -> T,
) -> T {
    let names = ["credentials.toml", "credentials"];
    for (original, name) in original
        .into_iter()
        .flat_map(|original| names.map(|name| (original.join(name), name)))
    {
        if original.exists() {
            let _ = files::link(&original, &home.join(name))
                .or_else(|_| fs::copy(&original, home.join(name)).map(drop));
        }
    }
    let outcome = download();
    names
        .into_iter()
        .for_each(|name| drop(fs::remove_file(home.join(name))));
    outcome
}

/// Relative paths in it are made absolute, because they start from where the file is.
fn copy_configuration(home: &Path, original: &Path) -> io::Result<()> {
    let text = ["config", "config.toml"]
        .into_iter()
        .find_map(|name| dx_core::text::read(&original.join(name)).ok());
    let Some(mut config) = text.and_then(|text| text.parse::<Table>().ok()) else {
        return Ok(());
    };
    let anchor = |value: &mut Value, base: &Path| {
        if let Value::String(path) = value {
            *path = base.join(&*path).display().to_string();
        }
    };
    let sources = config
        .get_mut("source")
        .and_then(Value::as_table_mut)
        .into_iter()
        .flatten();
    for (key, value) in sources
        .filter_map(|(_, source)| source.as_table_mut())
        .flatten()
    {
        if key == "directory" || key == "local-registry" {
            anchor(value, original.parent().unwrap_or(original));
        }
    }
    for included in config
        .get_mut("include")
        .and_then(Value::as_array_mut)
        .into_iter()
        .flatten()
    {
        match included.get_mut("path") {
            Some(path) => anchor(path, original),
            None => anchor(included, original),
        }
    }
    fs::write(home.join("config.toml"), config.to_string())
}

fn index_path(name: &str) -> String {
    let name = name.to_ascii_lowercase();
    match (name.len(), name.get(..1), name.get(..2), name.get(2..4)) {
        (3, Some(first), ..) => format!("3/{first}/{name}"),
        (_, _, Some(first), Some(second)) => format!("{first}/{second}/{name}"),
        (length, ..) => format!("{length}/{name}"),
    }
}

fn file_name(path: &Path) -> String {
    path.file_name()
        .unwrap_or_default()
        .to_string_lossy()
        .into_owned()
}

#[cfg(test)]
mod tests {
    #[test]
    fn finds_a_name_in_the_index() {
        assert_eq!(
            ["a", "cc", "syn", "Inflector"].map(super::index_path),
            ["1/a", "2/cc", "3/s/syn", "in/fl/inflector"]
        );
    }
}

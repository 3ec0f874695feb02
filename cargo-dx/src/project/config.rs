//! Cargo's configuration, with what cargo-config2 does not know of it: files that include others,
//! and values that are newer than that crate.

use std::ffi::OsString;
use std::path::{Path, PathBuf};
use std::{env, fs};

use cargo_config2::{Config, ResolveOptions, Walk};
use toml::{Table, Value};

use crate::error::{Code, Failure, Result};
use crate::system::paths;

/// The keys that we act on, with `*` for any name. They must be understood; others may be passed over.
const PROGRAMS: [&[&str]; 4] = [
    &["build", "rustc"],
    &["build", "rustc-wrapper"],
    &["build", "rustc-workspace-wrapper"],
    &["target", "*", "linker"],
];
const DIRECTORIES: [&[&str]; 3] = [
    &["build", "dep-info-basedir"],
    &["source", "*", "directory"],
    &["source", "*", "local-registry"],
];

/// One file of the configuration.
#[derive(Clone, Debug)]
pub(crate) struct Layer {
    pub file: PathBuf,
    pub table: Table,
    /// Whether another file includes it.
    pub is_included: bool,
}

impl Layer {
    /// The files that apply in `directory`, the weakest first.
    pub(super) fn all(directory: &Path, cargo_home: Option<&Path>) -> Result<Vec<Self>> {
        let files: Vec<_> =
            Walk::with_cargo_home(directory, cargo_home.map(Path::to_owned)).collect();
        let mut layers = Vec::new();
        for file in files.into_iter().rev() {
            Self::read(file, &[], &mut layers)?;
        }
        Ok(layers)
    }

    fn read(file: PathBuf, includers: &[PathBuf], layers: &mut Vec<Self>) -> Result<()> {
        let mut table: Table = dx_core::text::read(&file)?.parse().map_err(|error| {
            let file = file.display();
            Failure::new(
                Code::Manifest,
                format!("cannot read cargo's configuration: `{file}`: {error}"),
            )
        })?;
        let includes = table.remove("include");
        let chain = [includers, std::slice::from_ref(&file)].concat();
        for include in includes.iter().filter_map(Value::as_array).flatten() {
            let name = include
                .get("path")
                .unwrap_or(include)
                .as_str()
                .unwrap_or_default();
            let included = paths::normalize(&file.with_file_name(name));
            // Cargo has the words for a file that is missing or includes itself.
            if included.is_file() && !chain.contains(&included) {
                Self::read(included, &chain, layers)?;
            }
        }
        layers.push(Self {
            file,
            table,
            is_included: !includers.is_empty(),
        });
        Ok(())
    }

    /// What the file's relative paths start from: the directory that holds its own.
    fn base(&self) -> &Path {
        self.file.ancestors().nth(2).unwrap_or(&self.file)
    }

    /// The table with the paths that we act on made absolute, so that it means the same anywhere.
    fn anchored(&self) -> Table {
        let mut table = Value::Table(self.table.clone());
        let anchor = |value: &mut Value, applies: fn(&str) -> bool| {
            if let Value::String(text) = value
                && applies(text)
            {
                *text = self.base().join(&text).to_string_lossy().into_owned();
            }
        };
        for key in PROGRAMS {
            visit(&mut table, key, &|value| anchor(value, is_path));
        }
        for key in DIRECTORIES {
            visit(&mut table, key, &|value| anchor(value, |_| true));
        }
        visit(&mut table, &["build", "target"], &|value| match value {
            Value::Array(targets) => targets.iter_mut().for_each(|it| anchor(it, is_target_file)),
            target => anchor(target, is_target_file),
        });
        visit(&mut table, &["env", "*"], &|setting| {
            if setting.get("relative") == Some(&Value::Boolean(true)) {
                visit(setting, &["value"], &|value| anchor(value, |_| true));
            }
        });
        table.try_into().unwrap_or_default()
    }
}

/// A program's name without a separator is looked for on `PATH`.
fn is_path(program: &str) -> bool {
    program.contains(std::path::is_separator)
}

fn is_target_file(target: &str) -> bool {
    target.ends_with(".json")
}

/// Calls `change` on each value at `key`.
fn visit(value: &mut Value, key: &[&str], change: &dyn Fn(&mut Value)) {
    let Some((first, rest)) = key.split_first() else {
        return change(value);
    };
    for (name, child) in value.as_table_mut().into_iter().flatten() {
        if *first == "*" || first == name {
            visit(child, rest, change);
        }
    }
}

/// Lays `strong` over `weak` as cargo does: tables are merged and lists joined.
fn merge(weak: &mut Table, strong: Table) {
    for (key, value) in strong {
        match (weak.get_mut(&key), value) {
            (Some(Value::Table(weak)), Value::Table(strong)) => merge(weak, strong),
            (Some(Value::Array(weak)), Value::Array(strong)) => weak.extend(strong),
            (_, value) => drop(weak.insert(key, value)),
        }
    }
}

/// The configuration that `layers` and the environment give in `directory`.
pub(super) fn resolve(
    layers: &[Layer],
    directory: &Path,
    cargo_home: Option<&Path>,
) -> Result<Config> {
    let options = ResolveOptions::default().cargo_home(cargo_home.map(Path::to_owned));
    match Config::load_with_options(directory, options) {
        Ok(config) if !layers.iter().any(|layer| layer.is_included) => Ok(config),
        _ => resolve_merged(layers, directory, env::vars_os()),
    }
}

/// Hands cargo-config2 one file that has only what we act on. Cargo itself checks the rest.
pub(super) fn resolve_merged(
    layers: &[Layer],
    directory: &Path,
    variables: impl Iterator<Item = (OsString, OsString)>,
) -> Result<Config> {
    let mut merged = Table::new();
    layers
        .iter()
        .for_each(|layer| merge(&mut merged, layer.anchored()));
    merged.retain(|key, _| ["build", "env", "source", "target"].contains(&key));
    if let Some(Value::Table(build)) = merged.get_mut("build") {
        let mut keys = vec!["target", "rustflags"];
        keys.extend(PROGRAMS.iter().chain(&DIRECTORIES).map(|key| key[1]));
        build.retain(|key, _| keys.contains(&key));
    }
    let home = tempfile::tempdir()?;
    fs::write(home.path().join("config.toml"), merged.to_string())?;
    let options = ResolveOptions::default()
        .cargo_home(home.path().to_owned())
        .env(variables.filter_map(|variable| anchored_variable(variable, directory)));
    // From the top of the file system, the search for other files finds none.
    let top = directory.ancestors().last().unwrap_or(directory);
    Config::load_with_options(top, options).map_err(failure)
}

/// The variable with any path in it made absolute, if it is one that we act on.
fn anchored_variable(
    (name, value): (OsString, OsString),
    directory: &Path,
) -> Option<(String, OsString)> {
    let name = name.into_string().ok()?;
    let text = value.to_string_lossy();
    let is_program = ["RUSTC", "_WRAPPER", "_LINKER"]
        .iter()
        .any(|end| name.ends_with(end));
    let is_relative = match name.as_str() {
        _ if is_program => is_path(&text),
        "CARGO_BUILD_TARGET" => is_target_file(&text),
        "CARGO_BUILD_DEP_INFO_BASEDIR" => true,
        _ if name.ends_with("RUSTFLAGS") => false,
        _ => return None,
    };
    Some((
        name,
        if is_relative {
            directory.join(value).into()
        } else {
            value
        },
    ))
}

/// Where `resolver.lockfile-path` puts the lock file, if it is set.
pub(super) fn lock_file(layers: &[Layer], directory: &Path) -> Option<PathBuf> {
    let in_file = |layer: &Layer| {
        let path = layer
            .table
            .get("resolver")?
            .get("lockfile-path")?
            .as_str()?;
        Some(layer.base().join(path))
    };
    let variable = env::var_os("CARGO_RESOLVER_LOCKFILE_PATH").map(|path| directory.join(path));
    let path = variable.or_else(|| layers.iter().rev().find_map(in_file))?;
    Some(paths::normalize(&path))
}

pub(crate) fn failure(error: cargo_config2::Error) -> Failure {
    let first = &error as &dyn std::error::Error;
    let causes = std::iter::successors(Some(first), |error| error.source());
    let causes: Vec<_> = causes.map(ToString::to_string).collect();
    Failure::new(
        Code::Manifest,
        format!("cannot read cargo's configuration: {}", causes.join(": ")),
    )
}

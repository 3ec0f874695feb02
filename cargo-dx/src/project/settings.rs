//! `[package.metadata.dx]` and `[workspace.metadata.dx]`. docs/reference/settings.md has each key.

use std::path::{Path, PathBuf};

use cargo_metadata::Package;
use cargo_metadata::cargo_platform::Platform;
use dx_core::Level;
use serde::Deserialize;
use serde_json::Value;

use super::{FileOrigin, FileRule, Project, Template, directory_of};
use crate::error::{Code, Failure, Result};

/// The keys that a cargo-dx without recipes knows. It refuses any other.
const FIRST_KEYS: &[&str] = &["include", "exclude", "format", "level", "env"];

/// The further keys that any table may have.
const LATER_KEYS: &[&str] = &[
    "name",
    "folder",
    "files",
    "profile",
    "features",
    "all-features",
    "no-default-features",
    "staticlib",
    "debug-info",
    "auditable",
    "hermetic",
    "glibc",
    "system-libraries",
    "system-tools",
];

/// The keys that count before a target is known.
const GENERAL_KEYS: &[&str] = &["skip", "targets", "target"];

/// The settings of one table.
#[derive(Clone, Debug, Default, Deserialize)]
#[serde(default, rename_all = "kebab-case")]
pub(crate) struct Settings {
    /// Globs for further files to pack, relative to `base`.
    pub include: Vec<String>,
    /// Globs for entries to leave out.
    pub exclude: Vec<String>,
    pub format: Option<String>,
    pub level: Option<Level>,
    /// Variables that the build is known to read, whose values go in the record.
    pub env: Vec<String>,
    /// The name of the artifact's file, without its extension.
    pub name: Option<Template>,
    pub folder: Option<FolderSetting>,
    pub files: Vec<FileRule>,
    pub profile: Option<String>,
    pub features: Vec<String>,
    pub all_features: Option<bool>,
    pub no_default_features: Option<bool>,
    pub staticlib: Option<bool>,
    pub debug_info: Option<bool>,
    pub auditable: Option<bool>,
    pub hermetic: Option<bool>,
    /// The oldest glibc that a hermetic binary runs on.
    pub glibc: Option<String>,
    /// What a hermetic build may take from this machine.
    pub system_libraries: Vec<String>,
    pub system_tools: Vec<String>,
    pub skip: Option<Skip>,
    pub targets: Option<Vec<String>>,
    /// The `target.KEY` tables, those named by a triple first.
    #[serde(skip)]
    for_targets: Vec<(Platform, Settings)>,
    /// The directory of the manifest that has the table.
    #[serde(skip)]
    pub base: PathBuf,
    /// The package whose table it is; `None` for the workspace's.
    #[serde(skip)]
    pub owner: Option<String>,
    /// One of its keys that is not among [`FIRST_KEYS`], if it has any.
    #[serde(skip)]
    pub later_key: Option<String>,
}

/// The top folder of an archive: a name, or `false` for none.
#[derive(Clone, Debug, Deserialize)]
#[serde(try_from = "Value")]
pub(crate) enum FolderSetting {
    Named(Template),
    LikeTheFile,
    None,
}

/// The members that are left out unless they are asked for by name.
#[derive(Clone, Debug, Deserialize)]
#[serde(untagged, expecting = "expected `true`, or a list of members")]
pub(crate) enum Skip {
    Itself(bool),
    Members(Vec<String>),
}

impl TryFrom<Value> for FolderSetting {
    type Error = String;

    fn try_from(value: Value) -> Result<Self, String> {
        match value {
            Value::Bool(true) => Ok(Self::LikeTheFile),
            Value::Bool(false) => Ok(Self::None),
            Value::String(text) if text.is_empty() => Ok(Self::None),
            Value::String(text) => text.try_into().map(Self::Named),
            _ => Err("expected a name, or `false` for no folder".to_owned()),
        }
    }
}

impl Settings {
    /// The settings of `packages`, then those of the workspace. For a single value, the first wins.
    pub fn of(project: &Project, packages: &[&Package]) -> Result<Vec<Self>> {
        let own = packages.iter().map(|package| {
            let place = Place {
                owner: Some(&package.name),
                base: directory_of(package),
                target: None,
            };
            (&package.metadata, place)
        });
        let workspace = Place {
            owner: None,
            base: &project.root,
            target: None,
        };
        own.chain([(&project.metadata.workspace_metadata, workspace)])
            .map(|(metadata, place)| match metadata.get("dx") {
                Some(table) => place.parse(table),
                None => Ok(Self::default()),
            })
            .collect()
    }

    /// Whether it has a key that means nothing for sources.
    pub fn says_how_to_build(&self) -> bool {
        self.owner.is_some() && (self.targets.is_some() || self.profile.is_some())
    }

    /// Whether any of its `files` is the output of a binary.
    pub fn runs_a_binary(&self) -> bool {
        let mut rules = self.files.iter();
        rules.any(|rule| matches!(rule.origin, FileOrigin::Run(_)))
    }

    /// `tables`, with each preceded by those of its `target.KEY` tables that apply to `target`.
    pub fn for_target(tables: &[Self], project: &Project, target: &str) -> Result<Vec<Self>> {
        let mut keys = tables.iter().flat_map(|table| &table.for_targets);
        let cfgs = match keys.any(|(key, _)| matches!(key, Platform::Cfg(_))) {
            true => project.cfgs(target)?,
            false => Vec::new(),
        };
        let mut resolved = Vec::new();
        for mut table in tables.iter().cloned() {
            let specific = std::mem::take(&mut table.for_targets).into_iter();
            let applying = specific.filter(|(key, _)| key.matches(target, &cfgs));
            resolved.extend(applying.map(|(_, settings)| settings));
            resolved.push(table);
        }
        Ok(resolved)
    }
}

/// Where a table stands.
#[derive(Clone, Copy)]
struct Place<'a> {
    owner: Option<&'a str>,
    base: &'a Path,
    target: Option<&'a str>,
}

impl Place<'_> {
    fn mistake(&self, what: impl std::fmt::Display) -> Failure {
        let section = self.owner.map_or("workspace", |_| "package");
        let target = self.target.map(|key| format!(".target.'{key}'"));
        Failure::new(
            Code::Settings,
            format!(
                "[{section}.metadata.dx{}] in `{}` {what}",
                target.unwrap_or_default(),
                self.base.join("Cargo.toml").display()
            ),
        )
    }

    fn parse(&self, table: &Value) -> Result<Settings> {
        let table = table
            .as_object()
            .ok_or_else(|| self.mistake("is not a table"))?;
        let keys = [FIRST_KEYS, LATER_KEYS, GENERAL_KEYS].concat();
        for (key, value) in table {
            if !keys.contains(&key.as_str()) {
                let hint = suggestion(key, keys.iter().copied())
                    .unwrap_or_else(|| format!("the keys are {}", keys.join(", ")));
                let unknown = self.mistake(format_args!("has the unknown key `{key}`"));
                return Err(unknown.with_hint(hint));
            }
            if self.target.is_some() && GENERAL_KEYS.contains(&key.as_str()) {
                let misplaced = self.mistake(format_args!("cannot have `{key}`"));
                return Err(misplaced.with_hint("move it to the table for all targets"));
            }
            // One key at a time, because serde does not say which one is wrong.
            Settings::deserialize(serde_json::json!({ key: value }))
                .map_err(|error| self.mistake(format_args!("has a wrong `{key}`: {error}")))?;
        }
        let settings = Settings::deserialize(table).map_err(|error| self.mistake(error))?;
        self.check(&settings)?;
        let mut keys = table.keys();
        Ok(Settings {
            for_targets: self.parse_targets(table.get("target"))?,
            base: self.base.to_owned(),
            owner: self.owner.map(str::to_owned),
            later_key: keys
                .find(|key| !FIRST_KEYS.contains(&key.as_str()))
                .cloned(),
            ..settings
        })
    }

    /// Refuses what makes sense only in a package's table, or only in the workspace's.
    fn check(&self, settings: &Settings) -> Result<()> {
        let is_about_a_package = |rule: &FileRule| !matches!(rule.origin, FileOrigin::Source(_));
        match (self.owner, &settings.skip) {
            (Some(_), Some(Skip::Members(_))) => Err(self
                .mistake("has a list for `skip`")
                .with_hint("write `skip = true`, or move the list to [workspace.metadata.dx]")),
            (None, Some(Skip::Itself(_))) => Err(self
                .mistake("does not say which members to `skip`")
                .with_hint("write a list, such as `skip = [\"xtask\"]`")),
            (None, _) if settings.files.iter().any(is_about_a_package) => Err(self
                .mistake("has `built`, `out-dir` or `run` among its `files`")
                .with_hint("move those entries to [package.metadata.dx] of their package")),
            _ => Ok(()),
        }
    }

    fn parse_targets(&self, tables: Option<&Value>) -> Result<Vec<(Platform, Settings)>> {
        let Some(tables) = tables else {
            return Ok(Vec::new());
        };
        let tables = tables.as_object().ok_or_else(|| {
            self.mistake("has a `target` that is not a table")
                .with_hint("to choose what is built, write `targets = [\"...\"]`")
        })?;
        let mut parsed = Vec::new();
        for (key, table) in tables {
            let place = Place {
                target: Some(key),
                ..*self
            };
            let platform: Platform = key.parse().map_err(|error| {
                place.mistake(format_args!("names neither a target nor a `cfg`: {error}"))
            })?;
            parsed.push((platform, place.parse(table)?));
        }
        parsed.sort_by_cached_key(|(key, _)| (matches!(key, Platform::Cfg(_)), key.to_string()));
        Ok(parsed)
    }
}

/// "did you mean ...?", if one of `known` is close to `given`.
pub(crate) fn suggestion<'a>(
    given: &str,
    known: impl IntoIterator<Item = &'a str>,
) -> Option<String> {
    let distances = known
        .into_iter()
        .map(|name| (strsim::damerau_levenshtein(given, name), name));
    let (_, closest) = distances
        .filter(|(distance, name)| *distance <= name.len().div_ceil(3))
        .min()?;
    Some(format!("did you mean `{closest}`?"))
}

#[cfg(test)]
mod tests {
    use std::collections::BTreeSet;

    use super::*;

    #[test]
    fn the_manual_lists_exactly_the_keys() {
        let page = concat!(env!("CARGO_MANIFEST_DIR"), "/../docs/reference/settings.md");
        let page = std::fs::read_to_string(page).unwrap();
        let section = page.split("\n## ").find(|it| it.starts_with("Keys"));
        let rows = section.unwrap().lines();
        let listed: BTreeSet<_> = rows
            .filter_map(|row| row.strip_prefix("| `")?.split('`').next())
            .collect();
        let keys = [FIRST_KEYS, LATER_KEYS, GENERAL_KEYS].concat();
        assert_eq!(listed, keys.into_iter().collect());
    }
}

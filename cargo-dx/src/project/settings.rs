//! `[package.metadata.dx]` and `[workspace.metadata.dx]`.

use std::path::{Path, PathBuf};

use cargo_metadata::Package;
use dx_core::Level;
use serde::Deserialize;

use super::{Project, directory_of};
use crate::error::{Code, Failure, Result};

const KEYS: [&str; 5] = ["include", "exclude", "format", "level", "env"];

/// The settings of one table.
#[derive(Clone, Debug, Default, Deserialize)]
#[serde(default)]
pub(crate) struct Settings {
    /// Globs for further files to pack, relative to `base`.
    pub include: Vec<String>,
    /// Globs for entries to leave out.
    pub exclude: Vec<String>,
    pub format: Option<String>,
    pub level: Option<Level>,
    /// Variables that the build is known to read, whose values go in the record.
    pub env: Vec<String>,
    /// The directory of the manifest that has the table.
    #[serde(skip)]
    pub base: PathBuf,
}

impl Settings {
    /// The settings of `packages`, then those of the workspace. For a single value, the first wins.
    pub fn of(project: &Project, packages: &[&Package]) -> Result<Vec<Self>> {
        let own = packages
            .iter()
            .map(|package| Self::parse(&package.metadata, "package", directory_of(package)));
        own.chain([Self::parse(
            &project.metadata.workspace_metadata,
            "workspace",
            &project.root,
        )])
        .collect()
    }

    fn parse(metadata: &serde_json::Value, section: &str, base: &Path) -> Result<Self> {
        let Some(table) = metadata.get("dx") else {
            return Ok(Self::default());
        };
        let mistake = |what: String| {
            let manifest = base.join("Cargo.toml");
            Failure::new(
                Code::Settings,
                format!("[{section}.metadata.dx] in `{}` {what}", manifest.display()),
            )
        };
        let table = table
            .as_object()
            .ok_or_else(|| mistake("is not a table".to_owned()))?;
        for (key, value) in table {
            if !KEYS.contains(&key.as_str()) {
                let hint = suggestion(key, KEYS)
                    .unwrap_or_else(|| format!("the keys are {}", KEYS.join(", ")));
                return Err(mistake(format!("has the unknown key `{key}`")).with_hint(hint));
            }
            // One key at a time, because serde does not say which one is wrong.
            Self::deserialize(serde_json::json!({ key: value }))
                .map_err(|error| mistake(format!("has a wrong `{key}`: {error}")))?;
        }
        let settings = Self::deserialize(table).map_err(|error| mistake(error.to_string()))?;
        Ok(Self {
            base: base.to_owned(),
            ..settings
        })
    }
}

/// "did you mean ...?", if one of `known` is close to `given`.
pub(super) fn suggestion<'a>(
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

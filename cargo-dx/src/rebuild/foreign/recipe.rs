//! How one binary was made, in a form that can be saved and given again.
//!
//! A saved recipe may come from anyone. Like a record it selects, and names no command, flag or variable.

use std::collections::BTreeMap;
use std::fmt;
use std::path::Path;

use dx_binary::Paths;
use dx_core::{AtomicFile, text};
use serde::{Deserialize, Serialize};

use super::link::{Linking, Strip};
use super::python::Python;
use crate::error::{Code, Failure, Result};
use crate::system::paths::shell_quote;
use crate::system::progress::Progress;

/// The one target that is supported.
pub(super) const TARGET: &str = "x86_64-unknown-linux-gnu";
const SCHEMA: u32 = 1;

/// The file that `--save-recipe` writes.
#[derive(Debug, Serialize, Deserialize)]
#[serde(deny_unknown_fields)]
pub(super) struct Recipes {
    schema: u32,
    recipes: Vec<Recipe>,
}

#[derive(Clone, Debug, Serialize, Deserialize)]
#[serde(deny_unknown_fields)]
pub(crate) struct Recipe {
    /// The binary's file name.
    pub file: String,
    pub cargo: Choices,
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub python: Option<Python>,
    /// What our directories are renamed to.
    #[serde(default)]
    pub paths: Paths,
    #[serde(default)]
    pub link: Linking,
}

/// What cargo is asked for.
#[derive(Clone, Debug, Default, PartialEq, Serialize, Deserialize)]
#[serde(default, deny_unknown_fields)]
pub(crate) struct Choices {
    pub package: String,
    /// The binary target, or else the package's library is meant.
    pub bin: Option<String>,
    pub scope: Scope,
    /// Whether `--target` is given, which changes the hash of every crate.
    pub explicit_target: bool,
    pub profile: String,
    pub profile_settings: BTreeMap<ProfileKey, String>,
    pub features: Features,
    /// Whether a library of several types is built as a `cdylib` alone, as maturin does.
    pub cdylib_only: bool,
}

/// Which members are built together, and so share their dependencies' features.
#[derive(Clone, Copy, Debug, Default, PartialEq, Serialize, Deserialize)]
#[serde(rename_all = "kebab-case")]
pub(crate) enum Scope {
    #[default]
    Package,
    DefaultMembers,
    Workspace,
}

#[derive(Clone, Debug, Default, PartialEq, Serialize, Deserialize)]
#[serde(default, deny_unknown_fields)]
pub(crate) struct Features {
    pub named: Vec<String>,
    pub all: bool,
    pub no_default: bool,
}

/// The settings of a profile that a maker may have changed outside the manifest.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Serialize, Deserialize)]
#[serde(rename_all = "kebab-case")]
pub(crate) enum ProfileKey {
    CodegenUnits,
    Debug,
    Lto,
    OptLevel,
    Panic,
    Strip,
}

impl ProfileKey {
    pub const ALL: [Self; 6] = [
        Self::CodegenUnits,
        Self::Debug,
        Self::Lto,
        Self::OptLevel,
        Self::Panic,
        Self::Strip,
    ];

    /// The variable that sets this key of `profile`.
    pub fn variable(self, profile: &str) -> String {
        let key = serde_json::to_value(self).unwrap_or_default();
        let name = format!(
            "CARGO_PROFILE_{profile}_{}",
            key.as_str().unwrap_or_default()
        );
        name.to_uppercase().replace('-', "_")
    }
}

/// Whether `text` can be the name of a package, target or profile, or the value of a setting.
pub(super) fn is_word(text: &str) -> bool {
    !text.is_empty()
        && text
            .chars()
            .all(|c| c.is_alphanumeric() || "-_".contains(c))
}

impl Choices {
    /// Cargo's subcommand and flags. Values are joined to their flags, so that none can pass for one.
    pub fn arguments(&self) -> Vec<String> {
        let mut args = vec![if self.cdylib_only { "rustc" } else { "build" }.to_owned()];
        args.push(format!("--profile={}", self.profile));
        args.extend(self.explicit_target.then(|| format!("--target={TARGET}")));
        args.extend(match self.scope {
            Scope::Package => Some(format!("--package={}", self.package)),
            Scope::DefaultMembers => None,
            Scope::Workspace => Some("--workspace".to_owned()),
        });
        args.push(
            self.bin
                .as_ref()
                .map_or("--lib".to_owned(), |bin| format!("--bin={bin}")),
        );
        args.extend(self.cdylib_only.then(|| "--crate-type=cdylib".to_owned()));
        let features = &self.features;
        args.extend(features.named.iter().map(|it| format!("--features={it}")));
        args.extend(features.all.then(|| "--all-features".to_owned()));
        args.extend(
            features
                .no_default
                .then(|| "--no-default-features".to_owned()),
        );
        args
    }

    pub fn variables(&self) -> impl Iterator<Item = (String, &str)> {
        let settings = self.profile_settings.iter();
        settings.map(|(key, value)| (key.variable(&self.profile), value.as_str()))
    }

    fn is_plain(&self) -> bool {
        let words = [&self.package, &self.profile].into_iter().chain(&self.bin);
        words
            .chain(self.profile_settings.values())
            .all(|it| is_word(it))
    }
}

impl fmt::Display for Choices {
    /// As a command for a shell.
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        self.variables()
            .try_for_each(|(name, value)| write!(f, "{name}={value} "))?;
        let arguments: Vec<_> = self.arguments().iter().map(|it| shell_quote(it)).collect();
        write!(f, "cargo {}", arguments.join(" "))
    }
}

impl Recipe {
    /// Each part in words, after a label.
    pub fn in_words(&self) -> Vec<(&'static str, String)> {
        let paths = &self.paths;
        let directories = [
            ("cargo home", &paths.cargo_home),
            ("crates in", &paths.registry),
            ("workspace", &paths.workspace),
            ("target dir", &paths.target_directory),
            ("rust-src", &paths.rust_source),
        ];
        let mut lines = vec![("recipe", self.cargo.to_string())];
        lines.extend(self.python.map(|python| ("for", python.to_string())));
        lines.extend(
            directories
                .into_iter()
                .filter_map(|(label, path)| Some((label, path.clone()?))),
        );
        lines.push(("C runtime", self.link.runtime.to_string()));
        lines.extend(
            (self.link.strip != Strip::AsBuilt).then(|| ("stripped", self.link.strip.to_string())),
        );
        lines
    }
}

impl Recipes {
    pub fn read(path: &Path) -> Result<Self> {
        let fault = |fault: &dyn fmt::Display| {
            Failure::new(
                Code::Unusable,
                format!("`{}` is not a saved recipe: {fault}", path.display()),
            )
            .with_hint("`--save-recipe` writes one")
        };
        let file: Self = serde_json::from_str(&text::read(path)?).map_err(|error| fault(&error))?;
        if file.schema != SCHEMA {
            return Err(fault(&format_args!(
                "its schema is {}, not {SCHEMA}",
                file.schema
            )));
        }
        if !file.recipes.iter().all(|recipe| recipe.cargo.is_plain()) {
            return Err(fault(
                &"a package, binary, profile or setting is missing, or is not a plain word",
            ));
        }
        Ok(file)
    }

    /// The recipe for a binary of this file name. A single one serves any.
    pub fn for_file(&self, name: &str) -> Option<&Recipe> {
        let only = self.recipes.first().filter(|_| self.recipes.len() == 1);
        self.recipes
            .iter()
            .find(|recipe| recipe.file == name)
            .or(only)
    }

    pub fn save<'r>(
        path: &Path,
        recipes: impl Iterator<Item = &'r Recipe>,
        progress: &dyn Progress,
    ) -> Result<()> {
        let file = Self {
            schema: SCHEMA,
            recipes: recipes.cloned().collect(),
        };
        if file.recipes.is_empty() {
            progress.warn("nothing was built, so there is no recipe to save");
            return Ok(());
        }
        let json = serde_json::to_string_pretty(&file).map_err(std::io::Error::from)? + "\n";
        AtomicFile::write_whole(path, json.as_bytes())?;
        progress.status("Saved", path.display());
        Ok(())
    }
}

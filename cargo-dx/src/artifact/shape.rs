//! The part of a build record that says which of a build's outputs an artifact holds, and how.

use std::fmt;

use serde::{Deserialize, Serialize};

/// Each field is left out of a record where it has its default.
#[derive(Clone, Debug, Default, PartialEq, Eq, Serialize, Deserialize)]
#[serde(default)]
pub(crate) struct Shape {
    #[serde(skip_serializing_if = "is_default")]
    pub part: Part,
    /// Whether static libraries are among the products.
    #[serde(skip_serializing_if = "is_default")]
    pub staticlib: bool,
    /// Whether each binary has its dependency list.
    #[serde(skip_serializing_if = "is_default")]
    pub auditable: bool,
    /// What the source's `name` setting came to. A rebuild takes it from the source again.
    #[serde(skip_serializing_if = "is_default")]
    pub name: Option<String>,
    /// Likewise for the `folder` setting. It is empty where there is no top folder.
    #[serde(skip_serializing_if = "is_default")]
    pub folder: Option<String>,
}

/// One of the artifacts that a build can give.
#[derive(Clone, Debug, Default, PartialEq, Eq, Serialize, Deserialize)]
#[serde(rename_all = "kebab-case")]
pub(crate) enum Part {
    /// The products with the files that go with them, or the sources.
    #[default]
    Main,
    /// The debug information that was split from the products.
    DebugInfo,
    /// Only the product whose file has this name.
    Bare(String),
}

/// What sets the artifact apart from a usual one, if anything.
impl fmt::Display for Shape {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let words = match &self.part {
            Part::DebugInfo => return f.write_str("debug information"),
            Part::Bare(file) => Some(format!("only `{file}`")),
            Part::Main => self.staticlib.then(|| "with static libraries".to_owned()),
        };
        let auditable = self.auditable.then(|| "auditable".to_owned());
        f.write_str(&Vec::from_iter(words.into_iter().chain(auditable)).join(", "))
    }
}

fn is_default<T: Default + PartialEq>(value: &T) -> bool {
    *value == T::default()
}

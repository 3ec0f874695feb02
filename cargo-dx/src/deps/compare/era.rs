//! How old the cargo that published a crate can be.
//!
//! Older versions drop keys that they do not know, and choose files by other rules. A crate does not say
//! which version made it, but much of what it holds needs a certain one.

use toml::{Table, Value};

use crate::artifact::provenance::package_of;
use crate::deps::package::Package;
use crate::deps::published::PublishedCrate;

/// The minor version that the publishing cargo had at least.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub(super) struct Era(pub u32);

impl Era {
    pub const ANY: Self = Self(0);
    /// `include` and `exclude` have been read as in `.gitignore`, not as globs, since 1.36.
    pub const GITIGNORE_RULES: Self = Self(36);
    /// The manifest spells out every target and the build script, and the files are chosen as today.
    pub const EXPLICIT_TARGETS: Self = Self(80);
    /// For keys that are unstable or unknown, which any cargo may drop.
    pub const NEVER: Self = Self(u32::MAX);

    pub fn of(published: &PublishedCrate, package: &Package) -> Self {
        let by_edition = match package.field("edition").and_then(Value::as_str) {
            None | Some("2015") => 0,
            Some("2018") => 31,
            Some("2021") => 56,
            Some(_) => 85,
        };
        let is_added = |key: &str| {
            let has =
                |manifest: &Table| package_of(manifest).is_some_and(|it| it.contains_key(key));
            has(&published.manifest) && !has(&package.manifest)
        };
        let are_targets_explicit = ["autobins", "autoexamples", "autotests", "autobenches"]
            .into_iter()
            .any(is_added);
        let signs = [
            (published.provenance.directory.is_some(), 57),
            (are_targets_explicit, Self::EXPLICIT_TARGETS.0),
            (is_added("autolib"), 83),
        ];
        let shown = signs.into_iter().filter(|it| it.0).map(|it| it.1);
        Self(shown.fold(by_edition, u32::max))
    }
}

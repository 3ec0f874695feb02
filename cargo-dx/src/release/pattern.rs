//! The globs of the settings.

use std::path::Path;

use dx_core::{EntryKind, EntryPath, Item};
use globset::{GlobBuilder, GlobMatcher};

use crate::error::{Code, Failure, Result};
use crate::project::Settings;

/// A glob on `/`-separated paths. One that matches a directory covers all that is below it.
pub(super) struct Pattern {
    text: String,
    matcher: GlobMatcher,
}

impl Pattern {
    pub fn new(text: &str) -> Result<Self> {
        let mistake =
            |fault: String| Failure::new(Code::Settings, format!("the glob {text:?} {fault}"));
        let normal = EntryPath::normalize(text.trim_start_matches('/').as_bytes())
            .ok()
            .flatten()
            .ok_or_else(|| {
                mistake("does not name something below its manifest".to_owned()).with_hint(
                    "put globs for files at the workspace's root in [workspace.metadata.dx]",
                )
            })?;
        let glob = GlobBuilder::new(normal.as_str())
            .literal_separator(true)
            .build();
        let matcher = glob
            .map_err(|error| mistake(format!("is wrong: {}", error.kind())))?
            .compile_matcher();
        Ok(Self {
            text: normal.to_string(),
            matcher,
        })
    }

    pub fn covers(&self, path: &EntryPath) -> bool {
        path.parents()
            .chain([path.as_str()])
            .any(|candidate| self.matcher.is_match(candidate))
    }

    /// The leading parts that have no wildcard.
    pub fn literal_parts(&self) -> impl Iterator<Item = &str> {
        let parts = self.text.split('/');
        parts.take_while(|part| !part.contains(['*', '?', '[', '{', '\\']))
    }

    pub fn has_wildcard(&self) -> bool {
        self.literal_parts().count() < self.text.split('/').count()
    }

    /// The files and symlinks below `base` that it covers. It looks only where `may_enter` agrees.
    pub fn find(&self, base: &Path, may_enter: impl Fn(&Path) -> bool) -> Result<Vec<Item>> {
        let wanted = |path: &EntryPath| {
            let mut parts = self.literal_parts().zip(path.as_str().split('/'));
            path.file_name() != ".git"
                && parts.all(|(wanted, part)| wanted == part)
                && may_enter(&base.join(path.as_str()))
        };
        let mut found = dx_core::scan(base, wanted)?.tree.into_items();
        // Git keeps no empty directory, so a clone would not have it.
        found.retain(|item| item.kind() != EntryKind::Directory && self.covers(item.path()));
        Ok(found)
    }
}

/// The failure of the glob `text`, under the setting `key`, that finds nothing in `place`.
pub(super) fn matches_nothing(key: &str, text: &str, place: impl std::fmt::Display) -> Failure {
    let message = format!("the `{key}` glob {text:?} matches no file in {place}");
    Failure::new(Code::Settings, message)
        .with_hint("`*` stays within one directory and `**` crosses them")
}

/// The `exclude` globs, which are matched against paths in the artifact.
pub(super) struct Exclusions(Vec<Pattern>);

impl Exclusions {
    pub fn new(settings: &[Settings]) -> Result<Self> {
        settings
            .iter()
            .flat_map(|settings| &settings.include)
            .try_for_each(|text| Pattern::new(text).map(drop))?;
        settings
            .iter()
            .flat_map(|settings| &settings.exclude)
            .map(|text| Pattern::new(text))
            .collect::<Result<_>>()
            .map(Self)
    }

    pub fn cover(&self, path: &EntryPath) -> bool {
        path.parents().next_back() != Some(".dx")
            && self.0.iter().any(|pattern| pattern.covers(path))
    }
}

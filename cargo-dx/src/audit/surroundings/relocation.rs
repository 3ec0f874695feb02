//! Rewriting paths, and text that holds paths, for directories that have moved.

use std::path::{Path, PathBuf};

/// Pairs of a directory and its new place. No directory lies inside another.
#[derive(Clone, Debug, Default)]
pub(crate) struct Relocation(Vec<(String, String)>);

impl Relocation {
    pub fn new<'a>(pairs: impl IntoIterator<Item = (&'a Path, &'a Path)>) -> Self {
        Self(
            pairs
                .into_iter()
                .map(|(from, to)| (from.display().to_string(), to.display().to_string()))
                .collect(),
        )
    }

    pub fn pairs(&self) -> &[(String, String)] {
        &self.0
    }

    pub fn text(&self, text: &str) -> String {
        self.0
            .iter()
            .fold(text.to_owned(), |text, (from, to)| text.replace(from, to))
    }

    pub fn path(&self, path: &Path) -> PathBuf {
        let moved = self
            .0
            .iter()
            .find_map(|(from, to)| Some(Path::new(to).join(path.strip_prefix(from).ok()?)));
        moved.map_or_else(|| path.to_owned(), |moved| moved.components().collect())
    }
}

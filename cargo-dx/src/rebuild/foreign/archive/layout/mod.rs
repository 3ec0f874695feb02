//! Where the source puts each file of an archive.
//!
//! In another place or under another name, a file could do what the source never meant it to, such as a
//! test's `index.js` in place of the package's. So all files must have their paths below one directory of
//! the source, and a binary must be where its target is packed.

mod bundle;
mod target;
mod wheel;

use dx_core::Tree;

pub(crate) use target::BuiltTarget;

use super::packaging::is_prose;
use bundle::Bundle;
use wheel::Wheel;

/// How the names of directories begin whose packages are not for release.
const SAMPLES: [&str; 6] = [
    "test",
    "__test",
    "fixture",
    "__fixture",
    "example",
    "node_modules",
];

/// The files of the source. Each directory is empty for the top, and else ends with a slash.
#[derive(Clone, Copy)]
pub(super) struct Files<'a> {
    pub tree: &'a Tree,
    /// Whether a file is the project's, and did not just lie there.
    pub is_own: &'a dyn Fn(&str) -> bool,
}

/// One way in which the archive may have been put together from the source.
pub(super) enum Layout {
    Wheel(Wheel),
    /// An npm tarball, or any other archive.
    Bundle(Bundle),
}

impl Layout {
    /// At least one, the likeliest first. `dist_info` is set for a wheel.
    pub fn all(archive: &Tree, dist_info: Option<&str>, files: Files<'_>) -> Vec<Self> {
        match dist_info {
            Some(it) => Wheel::all(it, files).into_iter().map(Self::Wheel).collect(),
            None => (Bundle::all(archive, files).into_iter().map(Self::Bundle)).collect(),
        }
    }

    /// Whether `original` is the file of the source that would be packed as `packed`.
    pub fn gives(&self, packed: &str, original: &str) -> bool {
        // Releases gather these from anywhere, and nothing runs them.
        let is_document = is_prose(packed, "") && split(packed).1 == split(original).1;
        is_document
            || match self {
                Self::Wheel(wheel) => wheel.gives(packed, original),
                Self::Bundle(bundle) => bundle.gives(packed, original),
            }
    }

    /// The text of the source's own Python module for this path of a wheel, if it has one.
    pub fn module(&self, packed: &str, files: Files<'_>) -> Option<String> {
        match self {
            Self::Wheel(wheel) if packed.ends_with(".py") => {
                files.text("", &wheel.original(packed)?)
            }
            _ => None,
        }
    }

    /// Whether the source packs `target` as `packed`.
    pub fn is_place_of(&self, target: &BuiltTarget, packed: &str) -> bool {
        match self {
            Self::Wheel(wheel) => wheel.is_place_of(target, packed),
            Self::Bundle(bundle) => bundle.is_place_of(target, packed),
        }
    }
}

impl<'a> Files<'a> {
    fn paths(self) -> impl Iterator<Item = &'a str> {
        self.tree.items().iter().map(|it| it.path().as_str())
    }

    /// The directories that have a file of this name, but for those of tests and examples.
    fn directories_with(self, name: &'a str) -> impl Iterator<Item = &'a str> {
        let is_sample = |part: &str| SAMPLES.iter().any(|it| part.starts_with(it));
        let found = self.paths().map(split).filter(move |it| it.1 == name);
        found
            .map(|it| it.0)
            .filter(move |it| !it.split('/').any(is_sample))
    }

    fn text(self, directory: &str, name: &str) -> Option<String> {
        let path = format!("{directory}{name}");
        let bytes = self.tree.get(&path)?.content().bytes().ok()?;
        let text = dx_core::text::decode(&bytes).ok()?;
        (self.is_own)(&path).then(|| text.into_owned())
    }

    /// A JSON or TOML file. Null if there is none that can be read.
    fn settings(self, directory: &str, name: &str) -> serde_json::Value {
        let parse = |text: String| match name.ends_with(".json") {
            true => serde_json::from_str(&text).ok(),
            false => toml::from_str(&text).ok(),
        };
        let text = self.text(directory, name);
        text.and_then(parse).unwrap_or_default()
    }
}

/// A string, or those in a list or table.
fn strings(value: &serde_json::Value) -> Vec<&str> {
    let listed = value.as_array().into_iter().flatten();
    let named = value.as_object().into_iter().flat_map(|it| it.values());
    let all = listed.chain(named).chain([value]);
    all.filter_map(|it| it.as_str()).collect()
}

/// The directory and the name.
fn split(path: &str) -> (&str, &str) {
    path.split_at(path.rfind('/').map_or(0, |at| at + 1))
}

/// The directory that `relative` leads to from `directory`.
fn join(directory: &str, relative: &str) -> String {
    let mut parts = Vec::new();
    for part in directory.split('/').chain(relative.split('/')) {
        match part {
            "" | "." => {}
            ".." => _ = parts.pop(),
            part => parts.push(part),
        }
    }
    parts.into_iter().flat_map(|part| [part, "/"]).collect()
}

/// As [`join`], for a file.
fn join_file(directory: &str, relative: &str) -> String {
    join(directory, relative).trim_end_matches('/').to_owned()
}

#[cfg(test)]
pub(super) mod tests {
    use dx_core::{EntryKind, EntryPath, Item};

    use super::*;

    pub fn tree(files: &[(&str, &str)]) -> Tree {
        let item = |(path, text): &(&str, &str)| {
            Item::from_bytes(EntryPath::new(*path).unwrap(), EntryKind::File, *text)
        };
        Tree::new(files.iter().map(item).collect()).unwrap()
    }

    pub fn files(tree: &Tree) -> Files<'_> {
        Files {
            tree,
            is_own: &|_| true,
        }
    }

    #[test]
    fn a_path_is_joined_without_its_dots() {
        assert_eq!(join("a/b/", "./../c"), "a/c/");
        assert_eq!(join_file("", "./bin/c"), "bin/c");
    }
}

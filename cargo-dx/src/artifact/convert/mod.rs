//! Fitting the content of one archive to another format.

pub(crate) mod cargo;
pub(crate) mod names;
mod npm;
mod rewrite;

use std::collections::{BTreeSet, HashMap};

use dx_core::{Capabilities, EntryPath, Metadata, Tree};

use crate::artifact::record::{self, Record};
use crate::error::Result;
use crate::system::progress::Progress;

pub(crate) use rewrite::Conversion;

const NPM_FOLDER: &str = "package";
pub(crate) const MAX_MANIFEST_LEN: u64 = 16 << 20;

/// What to do with a folder that holds everything.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub(crate) enum TopFolder {
    /// Gives a package the folder that is usual in the new format, and leaves any other tree alone.
    #[default]
    Auto,
    /// Leaves every path as it is.
    Keep,
    /// Takes the folder off, whatever is in it.
    Drop,
}

/// The content of an archive, and what is known about it.
struct Package {
    /// Without `wrapper`.
    tree: Tree,
    /// The folder around a package, in a format where that is the custom.
    wrapper: Option<EntryPath>,
    pub metadata: Metadata,
    /// Present for what `pack` made from a project.
    pub record: Option<Record>,
}

impl Package {
    pub fn new(
        tree: Tree,
        stored: Metadata,
        source: Capabilities,
        progress: &dyn Progress,
    ) -> Result<Self> {
        let is_package = |top: &&str| {
            let marks = [record::PATH, "package.json", "Cargo.toml"];
            source.top_folder
                && (*top == NPM_FOLDER
                    || marks
                        .iter()
                        .any(|mark| tree.get(&format!("{top}/{mark}")).is_some()))
        };
        let wrapper = tree
            .top_folder()
            .filter(is_package)
            .map(EntryPath::new)
            .transpose()?;
        let tree = if wrapper.is_some() {
            tree.without_top_folder()?
        } else {
            tree
        };
        let record = match tree
            .get(record::PATH)
            .filter(|item| item.content().len() <= record::MAX_LEN)
        {
            Some(item) => Record::parse(&item.content().bytes()?).ok(),
            None => None,
        };
        Ok(Self {
            tree,
            wrapper,
            metadata: stored,
            record,
        }
        .described(progress))
    }

    fn described(mut self, progress: &dyn Progress) -> Self {
        let Some(wrapper) = self.wrapper.as_ref().filter(|_| self.metadata.is_empty()) else {
            return self;
        };
        // A rebuild holds the description to the source, and only this much of it is in the record.
        if let Some(record) = &self.record {
            let lead = record.packages.iter().find(|it| {
                wrapper
                    .as_str()
                    .starts_with(&format!("{}-{}-", it.name, it.version))
            });
            if let Some(lead) = lead {
                (self.metadata.name, self.metadata.version) =
                    (lead.name.clone(), lead.version.clone());
            }
            return self;
        }
        // Crates ship JavaScript and npm packages ship Rust, but only cargo writes `.orig`.
        let is_crate = self.tree.get("package.json").is_none()
            || (wrapper.as_str() != NPM_FOLDER && self.tree.get("Cargo.toml.orig").is_some());
        let found = match is_crate {
            true => self.manifest("Cargo.toml", cargo::metadata, progress),
            false => self.manifest("package.json", npm::metadata, progress),
        };
        self.metadata = found.unwrap_or_default();
        let lock_files: &[&str] = match is_crate {
            true => &["Cargo.lock"],
            false => &["npm-shrinkwrap.json", "package-lock.json"],
        };
        if let Some(graph) = lock_files.iter().find_map(|name| self.locked(name)) {
            super::lock::fill_content_hashes(&mut self.metadata, &graph, |_| true);
        }
        self
    }

    /// A lock file that cannot be read only leaves the hashes unknown.
    fn locked(&self, name: &str) -> Option<dx_dxl::Graph> {
        let content = self.tree.get(name)?.content();
        let read = || {
            dx_dxl::Contents::parse(&content.bytes()?)?
                .to_lock()?
                .graph()
        };
        (content.len() <= MAX_MANIFEST_LEN).then(read)?.ok()
    }

    fn manifest(
        &self,
        name: &str,
        parse: fn(&str) -> Result<Metadata, String>,
        progress: &dyn Progress,
    ) -> Option<Metadata> {
        let content = self.tree.get(name)?.content();
        let read = || {
            if content.len() > MAX_MANIFEST_LEN {
                return Err(format!("it is larger than {MAX_MANIFEST_LEN} bytes"));
            }
            let bytes = content.bytes().map_err(|error| error.to_string())?;
            parse(&dx_core::text::decode(&bytes).unwrap_or_else(|_| {
                progress.warn(format_args!(
                    "{name} is not UTF-8, so some letters in the package's description are lost"
                ));
                String::from_utf8_lossy(&bytes)
            }))
        };
        read()
            .map_err(|fault| {
                progress.warn(format_args!(
                    "the package gets no description from {name}: {fault}"
                ))
            })
            .ok()
    }

    /// The folder that tools expect around this package in a tarball.
    fn usual_folder(&self) -> Option<EntryPath> {
        let Metadata { name, version, .. } = &self.metadata;
        let folder = match &self.record {
            Some(record) => {
                let lead = record
                    .packages
                    .iter()
                    .find(|package| package.name == *name)
                    .or(record.packages.first())?;
                let usual = || record::release_name(lead, record.build.as_ref());
                let folder = record.pack.shape.folder.clone();
                Some(folder.unwrap_or_else(usual)).filter(|name| !name.contains('/'))?
            }
            None if name.is_empty() => return None,
            None if self.tree.get("Cargo.toml.orig").is_none()
                && self.tree.get("package.json").is_some() =>
            {
                NPM_FOLDER.to_owned()
            }
            None => self.tree.get("Cargo.toml").map(|_| {
                if version.is_empty() {
                    name.clone()
                } else {
                    format!("{name}-{version}")
                }
            })?,
        };
        EntryPath::new(folder)
            .ok()
            .filter(|folder| folder.parents().next().is_none())
    }

    /// The tree as `target` lays it out. Whatever changes is said.
    pub fn tree_for(
        &self,
        target: Capabilities,
        top_folder: TopFolder,
        progress: &dyn Progress,
    ) -> Result<Tree> {
        let (mut tree, mut old) = (self.tree.clone(), self.wrapper.clone());
        let new = match top_folder {
            TopFolder::Auto if target.top_folder => old.clone().or_else(|| self.usual_folder()),
            TopFolder::Keep => old.clone(),
            TopFolder::Drop if old.is_none() => {
                old = tree.top_folder().map(EntryPath::new).transpose()?;
                tree = tree.without_top_folder()?;
                None
            }
            TopFolder::Auto | TopFolder::Drop => None,
        };
        match (&old, &new) {
            (Some(old), None) => {
                progress.note(format_args!("dropped the top folder {:?}", old.as_str()))
            }
            (None, Some(new)) => {
                progress.note(format_args!("added the top folder {:?}", new.as_str()))
            }
            _ => {}
        }
        case_collisions(&tree)
            .into_iter()
            .for_each(|warning| progress.warn(warning));
        Ok(match new {
            Some(folder) => tree.under(&folder),
            None => tree,
        })
    }
}

/// Folders count too: they would merge, or clash with a file.
fn case_collisions(tree: &Tree) -> Vec<String> {
    let names: BTreeSet<_> = (tree.items().iter())
        .flat_map(|item| item.path().parents().chain([item.path().as_str()]))
        .collect();
    let mut seen = HashMap::new();
    let collision = |path| {
        // What is inside two such folders needs no warning of its own.
        let (folder, name) = str::rsplit_once(path, '/').unwrap_or(("", path));
        let other = seen.insert((folder, name.to_lowercase()), path)?;
        Some(format!(
            "{other:?} and {path:?} differ only in case; both are kept, but most Windows and macOS disks can hold only one"
        ))
    };
    names.into_iter().filter_map(collision).collect()
}

#[cfg(test)]
mod tests {
    use dx_core::EntryKind::File;
    use dx_core::Item;

    use super::*;

    #[test]
    fn folders_collide_in_case_as_files_do() {
        let items = ["A", "a/b", "Lib/x", "lib/x", "src/M", "src/m", "other/m"]
            .map(|path| Item::from_bytes(EntryPath::new(path).unwrap(), File, "x"));
        let warnings = case_collisions(&Tree::new(items.into()).unwrap());
        let pairs = warnings
            .iter()
            .map(|it| it.split(" differ").next().unwrap());
        assert_eq!(
            pairs.collect::<Vec<_>>(),
            [
                r#""A" and "a""#,
                r#""Lib" and "lib""#,
                r#""src/M" and "src/m""#
            ]
        );
    }
}

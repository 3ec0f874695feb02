//! A package as a repository declares it: its manifest, and the workspace that it inherits from.

use std::cell::RefCell;
use std::collections::HashMap;
use std::rc::Rc;

use toml::{Table, Value};

use super::published::{LOCK_FILE, ORIGINAL_MANIFEST, PublishedCrate};
use super::source::{Kind, Node, Snapshot, join};
use crate::artifact::provenance::{MANIFEST, package_of, parse_manifest};
use crate::error::Result;

/// The readmes that cargo finds by itself, in its order.
pub(super) const DEFAULT_READMES: [&str; 3] = ["README.md", "README.txt", "README"];

#[derive(Clone)]
pub(super) struct Package {
    pub snapshot: Snapshot,
    /// Its path in the snapshot.
    pub directory: String,
    pub manifest: Rc<Table>,
    pub workspace: Option<Workspace>,
}

#[derive(Clone)]
pub(super) struct Workspace {
    pub directory: String,
    /// The whole manifest at its root.
    pub manifest: Rc<Table>,
}

/// Reads the manifests of one crate's repository, each only once.
pub(super) struct Manifests<'a> {
    published: &'a PublishedCrate,
    /// By blob. `None` for one that is not TOML.
    parsed: RefCell<HashMap<String, Option<Rc<Table>>>>,
}

impl Package {
    /// A key of `[package]`, inherited if need be.
    pub fn field(&self, key: &str) -> Option<&Value> {
        let own = package_of(&self.manifest)?.get(key)?;
        match is_inherited(own) && key != "metadata" {
            true => self.shared("package")?.get(key),
            false => Some(own),
        }
    }

    /// A key of `[workspace]`.
    pub fn shared(&self, key: &str) -> Option<&Value> {
        self.workspace.as_ref()?.manifest.get("workspace")?.get(key)
    }

    pub fn name(&self) -> &str {
        self.field("name").and_then(Value::as_str).unwrap_or("")
    }

    pub fn version(&self) -> &str {
        let version = self.field("version").and_then(Value::as_str);
        version.unwrap_or("0.0.0").trim()
    }

    /// The workspace's directory, else its own.
    pub fn root(&self) -> &str {
        let workspace = self.workspace.as_ref();
        workspace.map_or(&self.directory, |it| &it.directory)
    }

    /// The path in the snapshot of `path` in the package.
    pub fn path(&self, path: &str) -> String {
        format!("{}/{path}", self.directory)
    }

    /// Where in the snapshot the `readme` or `license-file` is, which may be outside the package.
    pub fn document(&self, key: &str) -> Result<Option<String>> {
        let own = package_of(&self.manifest).and_then(|package| package.get(key));
        let base = match own.is_some_and(is_inherited) {
            true => self.root(),
            false => &self.directory,
        };
        Ok(match self.field(key) {
            Some(Value::String(path)) => join(base, path),
            Some(Value::Boolean(true)) => join(base, DEFAULT_READMES[0]),
            None if key == "readme" => {
                let directory = self.snapshot.find(base)?;
                for name in DEFAULT_READMES {
                    if let Some(directory) = &directory
                        && directory.child(name)?.is_some()
                    {
                        return Ok(join(base, name));
                    }
                }
                None
            }
            _ => None,
        })
    }

    /// What a document at `path` in the snapshot is called in the crate. One from outside the package
    /// is copied to its top.
    pub fn published_name<'a>(&self, path: &'a str) -> &'a str {
        let inside = match &*self.directory {
            "" => Some(path),
            directory => path
                .strip_prefix(directory)
                .and_then(|it| it.strip_prefix('/')),
        };
        inside.or(path.rsplit('/').next()).unwrap_or(path)
    }

    /// The lock file that cargo starts from on publishing.
    pub fn lock_file(&self) -> Result<Option<Node>> {
        self.snapshot.file(&format!("{}/{LOCK_FILE}", self.root()))
    }
}

pub(super) fn is_inherited(value: &Value) -> bool {
    value.get("workspace").and_then(Value::as_bool) == Some(true)
}

/// The strings of an array.
pub(super) fn strings(value: Option<&Value>) -> impl Iterator<Item = &str> {
    let items = value.and_then(Value::as_array).into_iter().flatten();
    items.filter_map(Value::as_str)
}

/// `directory`, then each directory above it up to the top.
pub(super) fn ancestors(directory: &str) -> impl Iterator<Item = &str> {
    std::iter::successors(Some(directory), |path| {
        (!path.is_empty()).then(|| path.rsplit_once('/').map_or("", |(parent, _)| parent))
    })
}

impl<'a> Manifests<'a> {
    pub fn new(published: &'a PublishedCrate) -> Self {
        Self {
            published,
            parsed: RefCell::default(),
        }
    }

    /// Whether `file` is the very manifest that the crate carries, which then needs no fetching.
    pub fn is_original(&self, file: &Node) -> Result<bool> {
        let original = self.published.original_manifest();
        original.map_or(Ok(false), |original| original.is_blob(&file.blob()?))
    }

    pub fn parse(&self, file: &Node) -> Result<Option<Rc<Table>>> {
        let blob = file.blob()?;
        if let Some(known) = self.parsed.borrow().get(&blob) {
            return Ok(known.clone());
        }
        let bytes = match self.published.original_manifest() {
            Some(original) if original.is_blob(&blob)? => original.item.content().to_vec()?,
            _ => file.read()?,
        };
        let table = parse_manifest(&bytes).ok().map(Rc::new);
        self.parsed.borrow_mut().insert(blob, table.clone());
        Ok(table)
    }

    /// Whether `file` is the manifest of a package with the crate's name.
    pub fn is_namesake(&self, file: &Node) -> Result<bool> {
        let manifest = self.parse(file)?;
        let name = || package_of(manifest.as_ref()?)?.get("name")?.as_str();
        Ok(name() == Some(&self.published.name))
    }

    /// Whether the manifest `file` could have the crate's version, or leave that to its workspace. Most
    /// of a history's manifests can be ruled out without parsing.
    pub fn may_have_version(&self, file: &Node) -> Result<bool> {
        let blob = file.blob()?;
        if !self.parsed.borrow().contains_key(&blob) && !self.is_original(file)? {
            let text = file.read()?;
            let has = |word: &str| memchr::memmem::find(&text, word.as_bytes()).is_some();
            if !has(&self.published.version) && !has("workspace") {
                return Ok(false);
            }
        }
        let manifest = self.parse(file)?;
        let version = || package_of(manifest.as_ref()?)?.get("version")?.as_str();
        Ok(version().is_none_or(|version| version == self.published.version))
    }

    pub fn file_in(snapshot: &Snapshot, directory: &str) -> Result<Option<Node>> {
        let found = snapshot.find(directory)?;
        let Some(found) = found.filter(|it| it.kind() == Kind::Directory) else {
            return Ok(None);
        };
        match found.child_in_any_case(MANIFEST)? {
            Some((name, _)) => snapshot.file(&format!("{directory}/{name}")),
            None => Ok(None),
        }
    }

    /// The manifests that reading the package in `directory` may have to fetch.
    pub fn needed_for(&self, snapshot: &Snapshot, directory: &str) -> Result<Vec<Node>> {
        let mut needed = Vec::new();
        for directory in ancestors(directory) {
            if let Some(file) = Self::file_in(snapshot, directory)?
                && !self.is_original(&file)?
            {
                needed.push(file);
            }
        }
        Ok(needed)
    }

    fn read(&self, snapshot: &Snapshot, directory: &str) -> Result<Option<Rc<Table>>> {
        Self::file_in(snapshot, directory)?.map_or(Ok(None), |file| self.parse(&file))
    }

    /// The package in `directory`, whatever it is called.
    pub fn package(&self, snapshot: &Snapshot, directory: &str) -> Result<Option<Package>> {
        let manifest = self.read(snapshot, directory)?;
        let Some(manifest) = manifest.filter(|it| package_of(it).is_some()) else {
            return Ok(None);
        };
        Ok(Some(Package {
            workspace: self.workspace_of(snapshot, directory)?,
            snapshot: snapshot.clone(),
            directory: directory.to_owned(),
            manifest,
        }))
    }

    /// The package in `directory`, if it has the crate's name. A vendored or unpacked copy of the crate
    /// does not count, since it would only vouch for itself.
    pub fn source_package(&self, snapshot: &Snapshot, directory: &str) -> Result<Option<Package>> {
        let copy = snapshot.entry(&format!("{directory}/{ORIGINAL_MANIFEST}"))?;
        let PublishedCrate { name, version, .. } = self.published;
        let is_copy = copy.is_some() || directory.ends_with(&format!("{name}-{version}"));
        let package = self.package(snapshot, directory)?;
        Ok(package.filter(|it| !is_copy && it.name() == name))
    }

    /// The nearest workspace that is declared or pointed to, and that does not exclude the package.
    fn workspace_of(&self, snapshot: &Snapshot, member: &str) -> Result<Option<Workspace>> {
        for above in ancestors(member) {
            let Some(manifest) = self.read(snapshot, above)? else {
                continue;
            };
            let pointer = || join(above, package_of(&manifest)?.get("workspace")?.as_str()?);
            let directory = pointer().unwrap_or(above.to_owned());
            let Some(manifest) = self.read(snapshot, &directory)? else {
                continue;
            };
            let Some(declared) = manifest.get("workspace") else {
                continue;
            };
            let lists = |key| {
                let mut listed = strings(declared.get(key)).filter_map(|it| join(&directory, it));
                listed.any(|listed| ancestors(member).any(|it| it == listed))
            };
            if above == member || !lists("exclude") || lists("members") {
                return Ok(Some(Workspace {
                    directory,
                    manifest,
                }));
            }
        }
        Ok(None)
    }

    /// The packages with the crate's name. If it says where it lay and one is there, that is the only one.
    pub fn namesakes(&self, snapshot: &Snapshot) -> Result<Vec<Package>> {
        let load = |directory: &str| self.source_package(snapshot, directory);
        if let Some(claimed) = &self.published.provenance.directory {
            Node::prefetch(&self.needed_for(snapshot, claimed)?);
            if let Some(package) = load(claimed)? {
                return Ok(vec![package]);
            }
        }
        let (mut originals, mut others) = (Vec::new(), Vec::new());
        snapshot.top().walk(|path, node| {
            let (directory, name) = path.rsplit_once('/').unwrap_or(("", path));
            if node.is_file() && name.eq_ignore_ascii_case(MANIFEST) {
                match self.is_original(&node)? {
                    true => originals.push((directory.to_owned(), node.clone())),
                    false => others.push((directory.to_owned(), node.clone())),
                }
            }
            Ok(Some(node).filter(|it| it.kind() == Kind::Directory))
        })?;
        let mut found = Vec::new();
        for candidates in [originals, others] {
            if !found.is_empty() {
                break;
            }
            let fetched = candidates.iter().map(|(_, file)| file);
            Node::prefetch(fetched.filter(|file| !self.is_original(file).unwrap_or(false)));
            for (directory, file) in &candidates {
                if self.is_namesake(file)? {
                    found.extend(load(directory)?);
                }
            }
        }
        found.sort_by_key(|it: &Package| it.directory.split('/').count());
        Ok(found)
    }
}

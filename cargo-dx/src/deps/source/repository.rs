//! A git repository: one on this machine, read where it is, or a partial clone.

use std::cell::{OnceCell, RefCell};
use std::collections::{HashMap, HashSet};
use std::path::{Path, PathBuf};
use std::rc::Rc;
use std::sync::Arc;

use dx_core::Sha256;

use super::{Address, Entry, Kind, Listing, Node, Snapshot, Store};
use crate::error::{Code, Failure, Result};
use crate::system::git::{self, Chooser, Clones, Objects, Reference, Remote};

/// A search of a long history would otherwise keep every tree.
const MAX_KEPT_TREES: usize = 20_000;

pub(in crate::deps) struct Repository {
    pub address: Address,
    objects: Objects,
    remote: Option<Remote>,
    /// Where checked-out submodules may be.
    working_tree: Option<PathBuf>,
    clones: Arc<Clones>,
    references: Vec<Reference>,
    history: OnceCell<HashSet<String>>,
    trees: RefCell<HashMap<String, Rc<Listing>>>,
    submodules: RefCell<HashMap<String, Result<Node>>>,
}

impl Repository {
    /// The working tree or bare repository at `top`, a resolved path.
    pub(super) fn local(top: &Path, clones: &Arc<Clones>) -> Result<Rc<Self>> {
        let mut repository = Self::in_place(top, clones);
        repository.references = repository.objects.references()?;
        let head = repository.objects.read("HEAD")?.map(|head| Reference {
            name: "HEAD".to_owned(),
            target: head.id,
        });
        repository.references.extend(head);
        Ok(Rc::new(repository))
    }

    /// The clone of `address`, brought up to date unless we are offline.
    pub fn cloned(address: &Address, clones: &Arc<Clones>) -> Result<Rc<Self>> {
        let remote = clones.remote(&address.key(), &address.url, address.chooser);
        if !(clones.is_offline && remote.is_filled()) {
            remote.fetch_history().map_err(|failure| {
                failure.context(format_args!("cannot get {}", address.shown()))
            })?;
        }
        let mut repository = Self::new(address.clone(), remote.objects(), Some(remote), clones);
        repository.references = repository.objects.references()?;
        Ok(Rc::new(repository))
    }

    fn in_place(top: &Path, clones: &Arc<Clones>) -> Self {
        let working_tree = (!git::is_bare(top)).then(|| top.to_owned());
        let git_directory = working_tree.as_ref().map(|top| top.join(".git"));
        let objects = Objects::at(git_directory.unwrap_or(top.to_owned()));
        let address = Address::given(&top.to_string_lossy(), Chooser::User);
        Self {
            working_tree,
            ..Self::new(address, objects, None, clones)
        }
    }

    fn new(
        address: Address,
        objects: Objects,
        remote: Option<Remote>,
        clones: &Arc<Clones>,
    ) -> Self {
        Self {
            address,
            objects,
            remote,
            working_tree: None,
            clones: clones.clone(),
            references: Vec::new(),
            history: OnceCell::new(),
            trees: RefCell::default(),
            submodules: RefCell::default(),
        }
    }

    /// Changes whenever a branch or tag does.
    pub fn state(&self) -> Sha256 {
        // A clone has this one only after a search that asked for it.
        let is_lasting = |it: &&Reference| it.name != "refs/remotes/origin/HEAD";
        let references = self.references.iter().filter(is_lasting);
        let words = references.flat_map(|it| [&it.name, " ", &it.target, "\n"]);
        Sha256::of(String::from_iter(words).as_bytes())
    }

    /// Each tag's name and commit.
    pub fn tags(&self) -> impl Iterator<Item = (&str, &str)> {
        let references = self.references.iter();
        references.filter_map(|it| Some((it.name.strip_prefix("refs/tags/")?, &*it.target)))
    }

    fn tips(&self) -> Vec<&str> {
        self.references.iter().map(|it| &*it.target).collect()
    }

    /// Whether a branch or tag leads to `commit`. A forge also serves commits that the owner never
    /// accepted: those of pull requests and of forks.
    pub fn leads_to(&self, commit: &str) -> Result<bool> {
        if self.tips().contains(&commit) {
            return Ok(true);
        }
        if self.history.get().is_none() {
            let _ = self.history.set(self.history(&[])?.into_iter().collect());
        }
        Ok(self.history.get().is_some_and(|all| all.contains(commit)))
    }

    /// Whether the default branch or a tag leads to `commit`.
    pub fn is_merged(&self, commit: &str) -> Result<bool> {
        let Some(head) = self.resolve("HEAD")? else {
            return Ok(true);
        };
        let tips: Vec<_> = self.tags().map(|it| it.1).chain([&*head]).collect();
        let merged = self.objects.history(&tips, &[])?;
        Ok(merged.iter().any(|it| it == commit))
    }

    /// The commits on branches and tags, the newest first: those that change one of `paths`, or all.
    pub fn history(&self, paths: &[String]) -> Result<Vec<String>> {
        self.objects.history(&self.tips(), paths)
    }

    /// Each version that a file called `name` has had anywhere, with its path, the newest first.
    pub fn versions_of(self: &Rc<Self>, name: &str) -> Result<Vec<(String, Node)>> {
        let versions = self.objects.versions_of(&self.tips(), name)?.into_iter();
        let file = |(path, id)| (path, Node::new(self.clone(), Kind::File, id));
        Ok(versions.map(file).collect())
    }

    pub fn is_shallow(&self) -> bool {
        self.objects.is_shallow()
    }

    /// The commit that the user means by `revision`, whether or not a branch leads to it.
    pub fn resolve(&self, revision: &str) -> Result<Option<String>> {
        let find = |name: &str| -> Result<_> {
            let commit = self.objects.read(&format!("{name}^{{commit}}"))?;
            Ok(commit.map(|commit| commit.id))
        };
        let known = || Ok(find(revision)?.or(find(&format!("origin/{revision}"))?));
        let Some(remote) = &self.remote else {
            return known();
        };
        let asked = format!("+{revision}:refs/asked/revision");
        let further: [&[&str]; 3] = [
            &["+HEAD:refs/remotes/origin/HEAD"],
            &[&asked],
            // A server cannot be asked for an abbreviated id.
            &[
                "+refs/pull/*/head:refs/asked/pull/*",
                "+refs/merge-requests/*/head:refs/asked/merge/*",
            ],
        ];
        let is_id = revision.chars().all(|c| c.is_ascii_hexdigit());
        let are_useful = [
            revision.starts_with("HEAD"),
            !revision.contains(char::is_control),
            is_id,
        ];
        for (wanted, _) in further.iter().zip(are_useful).filter(|it| it.1) {
            if let Some(commit) = known()?.or(find("refs/asked/revision")?) {
                return Ok(Some(commit));
            }
            let _ = remote.fetch_wanted(wanted);
        }
        Ok(known()?.or(find("refs/asked/revision")?))
    }

    /// The files of `commit`, a full id.
    pub fn snapshot(self: &Rc<Self>, commit: &str) -> Result<Snapshot> {
        Ok(Snapshot::new(self.top_of(commit)?))
    }

    fn top_of(self: &Rc<Self>, commit: &str) -> Result<Node> {
        let tree = self.objects.read(&format!("{commit}^{{tree}}"))?;
        let tree = tree.ok_or_else(|| self.lacks(commit))?;
        self.keep(&tree.id, &tree.data)?;
        Ok(Node::new(self.clone(), Kind::Directory, tree.id))
    }

    fn keep(&self, id: &str, tree: &[u8]) -> Result<Rc<Listing>> {
        let listing = parse_tree(tree, id.len() / 2)
            .ok_or_else(|| Failure::new(Code::Git, format!("the tree {id} is damaged")))?;
        let mut trees = self.trees.borrow_mut();
        if trees.len() >= MAX_KEPT_TREES {
            trees.clear();
        }
        Ok(trees.entry(id.to_owned()).or_insert(listing.into()).clone())
    }

    fn lacks(&self, id: &str) -> Failure {
        let message = format!("{} lacks the object {id}", self.address.shown());
        Failure::new(Code::Git, message)
            .with_hint("if it is a partial or shallow clone, give the repository's URL instead")
    }

    fn open_submodule(&self, path: &str, commit: &str, modules: Option<&str>) -> Result<Node> {
        let checked_out = self.working_tree.as_ref().map(|top| top.join(path));
        if let Some(top) = checked_out.filter(|top| top.join(".git").exists())
            && let Ok(found) = Rc::new(Self::in_place(&top, &self.clones)).top_of(commit)
        {
            return Ok(found);
        }
        let settings = match modules {
            Some(id) => self.read(id).and_then(|_| self.objects.settings_in(id))?,
            None => Vec::new(),
        };
        let url = submodule_url(&settings, path).ok_or(".gitmodules gives no URL".to_owned());
        let address = url.and_then(|url| self.address.of_submodule(url, &self.clones));
        let address = address.map_err(|fault| Failure::new(Code::Git, fault))?;
        let name = format!("{}-commits", address.key());
        let remote = self.clones.remote(&name, &address.url, address.chooser);
        if !remote.is_filled() || remote.objects().read(commit)?.is_none() {
            remote.fetch_alone(commit).map_err(|failure| {
                failure.context(format_args!("cannot get {}", address.shown()))
            })?;
        }
        let objects = remote.objects();
        Rc::new(Self::new(address, objects, Some(remote), &self.clones)).top_of(commit)
    }
}

impl Store for Repository {
    fn list(&self, id: &str) -> Result<Rc<Listing>> {
        if let Some(listing) = self.trees.borrow().get(id) {
            return Ok(listing.clone());
        }
        let tree = self.objects.read(id)?.ok_or_else(|| self.lacks(id))?;
        self.keep(id, &tree.data)
    }

    fn read(&self, id: &str) -> Result<Vec<u8>> {
        let mut blob = self.objects.read(id)?;
        if let Some(remote) = self.remote.as_ref().filter(|_| blob.is_none()) {
            remote.fetch_wanted(&[id]).map_err(|failure| {
                failure.context(format_args!(
                    "cannot get a file of {}",
                    self.address.shown()
                ))
            })?;
            blob = self.objects.read(id)?;
        }
        Ok(blob.ok_or_else(|| self.lacks(id))?.data)
    }

    fn blob(&self, id: &str) -> Result<String> {
        Ok(id.to_owned())
    }

    fn prefetch(&self, ids: &[&str]) {
        let Some(remote) = &self.remote else { return };
        let mut missing: Vec<_> = Vec::from_iter(HashSet::<&str>::from_iter(ids.iter().copied()));
        missing.retain(|id| matches!(self.objects.read(id), Ok(None)));
        // If this fails, reading each file says why.
        if !missing.is_empty() {
            let _ = remote.fetch_wanted(&missing);
        }
    }

    fn submodule(&self, path: &str, commit: &str, modules: Option<&str>) -> Result<Node> {
        let mut known = self.submodules.borrow_mut();
        let open = || {
            self.open_submodule(path, commit, modules)
                .map_err(|failure| failure.context(format_args!("the submodule `{path}`")))
        };
        let key = format!("{commit} {path}");
        known.entry(key).or_insert_with(open).clone()
    }
}

fn submodule_url<'a>(settings: &'a [(String, String)], path: &str) -> Option<&'a str> {
    let is_it = |value: &str| value.trim_end_matches('/') == path;
    let mut paths = settings.iter().filter(|(_, value)| is_it(value));
    let section = paths.find_map(|(key, _)| key.strip_suffix(".path"))?;
    let mut urls = settings.iter().rev();
    let (_, url) = urls.find(|(key, _)| key.strip_suffix(".url") == Some(section))?;
    Some(url)
}

/// Each entry is an octal mode, a space, a name, a zero byte and a binary id.
///
/// `None` also for what git would not check out, since readers could then see other files than we do.
fn parse_tree(mut data: &[u8], id_len: usize) -> Option<Listing> {
    let mut listing = Listing::new();
    while !data.is_empty() {
        let (head, rest) = data.split_at(memchr::memchr(0, data)?);
        let id = hex::encode(rest.get(1..=id_len)?);
        data = &rest[id_len + 1..];
        let (mode, name) = head.split_at(memchr::memchr(b' ', head)?);
        let mode = u32::from_str_radix(str::from_utf8(mode).ok()?, 8).ok()?;
        let kind = match mode >> 12 {
            0o04 => Kind::Directory,
            0o12 => Kind::Link,
            0o16 => Kind::Submodule,
            _ if mode & 0o100 != 0 => Kind::Executable,
            _ => Kind::File,
        };
        // Cargo publishes no name that is not UTF-8.
        let Ok(name) = str::from_utf8(&name[1..]) else {
            continue;
        };
        if matches!(name, "" | "." | "..")
            || name.contains('/')
            || listing
                .insert(name.to_owned(), Entry { kind, id })
                .is_some()
        {
            return None;
        }
    }
    Some(listing)
}

#[cfg(test)]
mod tests {
    use super::parse_tree;

    #[test]
    fn a_tree_that_git_would_not_check_out_is_refused() {
        let listing = parse_tree(b"100755 a\0\x01\x0240000 b\0\x03\x04", 2).unwrap();
        assert_eq!([&listing["a"].id, &listing["b"].id], ["0102", "0304"]);
        for tree in [
            &b"100644 a\0\x01\x02100644 a\0\x03\x04"[..],
            b"40000 ..\0\x01\x02",
            b"100644 a/b\0\x01\x02",
            b"100644 a\0\x01",
            b"a\0\x01\x02",
        ] {
            assert!(parse_tree(tree, 2).is_none());
        }
    }
}

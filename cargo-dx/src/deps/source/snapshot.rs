//! Finding files in a tree as a checkout of it would, through symlinks and into submodules.

use std::rc::Rc;

use super::{Entry, Kind, Store};
use crate::error::{Code, Failure, Result};

/// As many as Linux follows for one path.
const MAX_LINKS: usize = 40;
/// A few small trees can name each other so that they stand for billions of paths.
const MAX_WALKED: usize = 2_000_000;

/// The files of one commit or directory. Paths start at its top, which is the empty path.
#[derive(Clone)]
pub(in crate::deps) struct Snapshot {
    top: Node,
}

/// A file, directory, link or submodule in a [`Snapshot`].
#[derive(Clone)]
pub(in crate::deps) struct Node {
    store: Rc<dyn Store>,
    entry: Entry,
}

impl Node {
    pub(super) fn new(store: Rc<dyn Store>, kind: Kind, id: String) -> Self {
        let entry = Entry { kind, id };
        Self { store, entry }
    }

    pub fn kind(&self) -> Kind {
        self.entry.kind
    }

    pub fn is_file(&self) -> bool {
        matches!(self.kind(), Kind::File | Kind::Executable)
    }

    /// Within one repository, nodes with the same id have the same content.
    pub fn id(&self) -> &str {
        &self.entry.id
    }

    /// The id that git gives to the content of a file or link.
    pub fn blob(&self) -> Result<String> {
        self.store.blob(self.id())
    }

    /// A file's content, or where a link leads. It may have to be fetched.
    pub fn read(&self) -> Result<Vec<u8>> {
        self.store.read(self.id())
    }

    /// Makes reading `nodes` cost one request for each repository.
    pub fn prefetch<'a>(nodes: impl IntoIterator<Item = &'a Self>) {
        let mut nodes: Vec<_> = nodes.into_iter().collect();
        let store = |node: &Self| Rc::as_ptr(&node.store).cast::<()>();
        nodes.sort_by_key(|node| store(node));
        for nodes in nodes.chunk_by(|a, b| store(a) == store(b)) {
            let ids: Vec<_> = nodes.iter().map(|node| node.id()).collect();
            nodes[0].store.prefetch(&ids);
        }
    }

    /// What is in a directory, by name.
    pub fn children(&self) -> Result<Vec<(String, Self)>> {
        let listing = self.store.list(self.id())?;
        let child = |(name, entry): (&String, &Entry)| (name.clone(), self.with(entry));
        Ok(listing.iter().map(child).collect())
    }

    /// `None` too if this is not a directory.
    pub fn child(&self, name: &str) -> Result<Option<Self>> {
        if self.kind() != Kind::Directory {
            return Ok(None);
        }
        let listing = self.store.list(self.id())?;
        Ok(listing.get(name).map(|entry| self.with(entry)))
    }

    /// The child called `name`, else one that a Mac or Windows would take for it.
    pub fn child_in_any_case(&self, name: &str) -> Result<Option<(String, Self)>> {
        let listing = self.store.list(self.id())?;
        let alike = || listing.iter().find(|it| it.0.eq_ignore_ascii_case(name));
        let found = listing.get_key_value(name).or_else(alike);
        Ok(found.map(|(name, entry)| (name.clone(), self.with(entry))))
    }

    fn with(&self, entry: &Entry) -> Self {
        Self::new(self.store.clone(), entry.kind, entry.id.clone())
    }

    /// Shows `visit` all that is below this directory, with its path. It answers with the directory to
    /// enter there, if any.
    pub fn walk(&self, mut visit: impl FnMut(&str, Self) -> Result<Option<Self>>) -> Result<()> {
        let (mut pending, mut walked) = (vec![(String::new(), self.clone())], 0);
        while let Some((prefix, directory)) = pending.pop() {
            for (name, node) in directory.children()? {
                let path = format!("{prefix}{name}");
                // A long path costs as much as many short ones.
                walked += 1 + path.len() / 256;
                if walked > MAX_WALKED {
                    return Err(Failure::new(Code::Git, "the repository has too many files"));
                }
                pending.extend(visit(&path, node)?.map(|inner| (path + "/", inner)));
            }
        }
        Ok(())
    }
}

impl Snapshot {
    pub(super) fn new(top: Node) -> Self {
        Self { top }
    }

    pub fn top(&self) -> &Node {
        &self.top
    }

    /// The file or directory that `path` leads to. A link that leaves the top leads nowhere.
    pub fn find(&self, path: &str) -> Result<Option<Node>> {
        self.follow(path, true)
    }

    /// As [`find`](Self::find), but only a file.
    pub fn file(&self, path: &str) -> Result<Option<Node>> {
        Ok(self.find(path)?.filter(Node::is_file))
    }

    /// As [`find`](Self::find), but a link or submodule at the very end is given as it is.
    pub fn entry(&self, path: &str) -> Result<Option<Node>> {
        self.follow(path, false)
    }

    fn follow(&self, path: &str, to_the_end: bool) -> Result<Option<Node>> {
        let mut trail = vec![(String::new(), self.top.clone())];
        let mut ahead: Vec<_> = path.rsplit('/').map(str::to_owned).collect();
        let mut links = 0;
        while let Some(name) = ahead.pop() {
            match &*name {
                "" | "." => continue,
                ".." if trail.len() == 1 => return Ok(None),
                ".." => {
                    trail.pop();
                    continue;
                }
                _ => {}
            }
            let Some(node) = trail[trail.len() - 1].1.child(&name)? else {
                return Ok(None);
            };
            match node.kind() {
                _ if ahead.is_empty() && !to_the_end => return Ok(Some(node)),
                Kind::Link => {
                    let target = String::from_utf8_lossy(&node.read()?).into_owned();
                    links += 1;
                    if links > MAX_LINKS || target.starts_with('/') || target.len() > 4096 {
                        return Ok(None);
                    }
                    ahead.extend(target.rsplit('/').map(str::to_owned));
                }
                Kind::Submodule => {
                    let inside = enter(&trail, &name, &node)?;
                    trail.push((name, inside));
                }
                _ => trail.push((name, node)),
            }
        }
        Ok(trail.pop().map(|(_, node)| node))
    }
}

/// The top of the submodule called `name` in the last directory of `trail`.
fn enter(trail: &[(String, Node)], name: &str, submodule: &Node) -> Result<Node> {
    let is_in_owner = |(_, node): &(String, Node)| Rc::ptr_eq(&node.store, &submodule.store);
    let top = trail.iter().position(is_in_owner).unwrap_or(0);
    let above = trail[top + 1..].iter().map(|(name, _)| name.as_str());
    let path = Vec::from_iter(above.chain([name])).join("/");
    let modules = trail[top].1.child(".gitmodules")?;
    let modules = modules.as_ref().map(Node::id);
    submodule.store.submodule(&path, submodule.id(), modules)
}

/// `relative` as seen from `directory`, without `.` and `..`. `None` if it leaves the top.
pub(in crate::deps) fn join(directory: &str, relative: &str) -> Option<String> {
    if relative.starts_with('/') {
        return None;
    }
    let mut parts = Vec::new();
    for part in directory.split('/').chain(relative.split(['/', '\\'])) {
        match part {
            "" | "." => {}
            ".." => _ = parts.pop()?,
            part => parts.push(part),
        }
    }
    Some(parts.join("/"))
}

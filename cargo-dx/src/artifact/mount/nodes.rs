//! The entries of an artifact as numbered nodes, and reads at any offset of their content.

use std::collections::VecDeque;
use std::sync::{Mutex, PoisonError};

use dx_core::{Archive, Bytes, EntryKind, Format, IoContext, Tree};
use dx_dxp::{Dxp, Package};

use crate::artifact::Artifact;
use crate::error::{Code, Failure, Result};
use crate::system::context::Context;

/// The number that FUSE gives the top folder. The others follow.
const ROOT: u64 = 1;
/// How many decoded files of a DXP are kept.
const KEPT_FILES: usize = 32;

pub(super) struct Node {
    path: String,
    pub kind: EntryKind,
    pub size: u64,
    pub parent: u64,
    /// Sorted by name.
    pub children: Vec<(Box<str>, u64)>,
}

impl Node {
    fn folder(parent: u64) -> Self {
        Self {
            path: String::new(),
            kind: EntryKind::Directory,
            size: 0,
            parent,
            children: Vec::new(),
        }
    }

    pub fn child(&self, name: &str) -> Option<u64> {
        let at = self.children.binary_search_by(|(it, _)| (**it).cmp(name));
        Some(self.children[at.ok()?].1)
    }
}

pub(super) struct Nodes {
    nodes: Vec<Node>,
    source: Source,
}

enum Source {
    /// Each file is decoded and checked when it is read. The latest are kept, off the heap.
    Dxp(Box<Package>, Mutex<VecDeque<(u64, Bytes)>>),
    /// Other formats may have no quick way to one file, and are unpacked at the start.
    Unpacked(Tree),
}

impl Nodes {
    pub fn of(artifact: &Artifact, context: &Context) -> Result<Self> {
        let (entries, source) = if artifact.format.name() == Dxp.name() {
            let package = Package::from_bytes(artifact.bytes.clone(), &context.read)?;
            (
                package.entries()?,
                Source::Dxp(package.into(), Mutex::default()),
            )
        } else {
            let tree = artifact.tree(context.progress())?;
            let entries = tree.items().iter().map(|item| item.entry().clone());
            (entries.collect(), Source::Unpacked(tree))
        };
        let mut nodes = vec![Node::folder(ROOT)];
        for entry in entries {
            let mut number = ROOT;
            for name in entry.path.as_str().split('/') {
                let (parent, next) = (number, ROOT + nodes.len() as u64);
                let children = &mut nodes[(parent - ROOT) as usize].children;
                // The entries are sorted, so those of one folder come together.
                number = match children.last() {
                    Some((last, child)) if **last == *name => *child,
                    _ => {
                        children.push((name.into(), next));
                        nodes.push(Node::folder(parent));
                        next
                    }
                };
            }
            let node = &mut nodes[(number - ROOT) as usize];
            (node.path, node.kind, node.size) = (entry.path.to_string(), entry.kind, entry.size);
        }
        nodes
            .iter_mut()
            .for_each(|node| node.children.sort_unstable());
        Ok(Self { nodes, source })
    }

    pub fn get(&self, number: u64) -> Option<&Node> {
        self.nodes
            .get(usize::try_from(number.checked_sub(ROOT)?).ok()?)
    }

    /// Up to `len` bytes of a node's content.
    pub fn read(&self, number: u64, offset: u64, len: u64) -> Result<Vec<u8>> {
        let node = self.get(number).ok_or_else(missing)?;
        (self.read_node(number, node, offset, len))
            .map_err(|it| it.context(format_args!("{:?}", node.path)))
    }

    fn read_node(&self, number: u64, node: &Node, offset: u64, len: u64) -> Result<Vec<u8>> {
        let len = node.size.saturating_sub(offset).min(len) as usize;
        if len == 0 {
            return Ok(Vec::new());
        }
        match &self.source {
            Source::Unpacked(tree) => {
                let (item, mut piece) = (tree.get(&node.path).ok_or_else(missing)?, Vec::new());
                item.content().append_to(offset, len, &mut piece)?;
                Ok(piece)
            }
            Source::Dxp(package, kept) => {
                let mut kept = kept.lock().unwrap_or_else(PoisonError::into_inner);
                let at = kept.iter().position(|(it, _)| *it == number);
                let whole = match at.and_then(|at| kept.remove(at)) {
                    Some((_, whole)) => whole,
                    None => {
                        let mut file = tempfile::tempfile()
                            .cannot("create a file in", std::env::temp_dir())?;
                        package
                            .get(&node.path)?
                            .ok_or_else(missing)?
                            .write_to(&mut file)?;
                        Bytes::map(&file)?
                    }
                };
                kept.push_front((number, whole.clone()));
                kept.truncate(KEPT_FILES);
                let piece = whole.get(offset as usize..offset as usize + len);
                Ok(piece.ok_or_else(missing)?.to_vec())
            }
        }
    }
}

fn missing() -> Failure {
    Failure::new(Code::NotFound, "there is no such entry")
}

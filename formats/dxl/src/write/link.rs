//! Making the edges. After a small edit, those that it cannot affect are only renumbered.

use dx_core::Result;

use super::resolve::Resolver;
use crate::error::malformed;
use crate::layout::{EdgeRecord, OptionU24, Record, Traits, hash_text};
use crate::model::{DependencyKind, Ecosystem, node_modules};
use crate::read::Lock;
use crate::text::npm::{Workspaces, hints};

/// What an edit left of the revision before it.
pub struct Previous<'a> {
    lock: &'a Lock,
    /// For each package, the number that it had, unless it is new or changed.
    origins: Vec<Option<u32>>,
    /// For each earlier package, its number now, unless a package of its name came, went or changed.
    undisturbed: Vec<Option<u32>>,
    /// The hashes of those names.
    changed_names: &'a [u64],
}

impl<'a> Previous<'a> {
    /// `None` if the edit touches a folder, a link or the target of one, through which it can reach
    /// edges under any name.
    pub fn new(
        lock: &'a Lock,
        origins: Vec<Option<u32>>,
        changed_names: &'a [u64],
        resolver: &Resolver<'_>,
    ) -> Result<Option<Self>> {
        let is_changed = |record: &Record| changed_names.contains(&record.name_hash.get());
        let reaches_far =
            |record: &Record| is_changed(record) && record.is(Traits::LOCAL | Traits::LINK);
        if lock
            .records()
            .iter()
            .chain(resolver.records)
            .any(reaches_far)
        {
            return Ok(None);
        }
        let mut undisturbed = vec![None; lock.records().len()];
        for (index, (record, origin)) in resolver.records.iter().zip(&origins).enumerate() {
            if record.is(Traits::LINK) {
                let target = node_modules::folder_name(resolver.entry(index)?.link);
                if changed_names.contains(&hash_text(target)) {
                    return Ok(None);
                }
            }
            if let Some(origin) = origin.filter(|_| !is_changed(record)) {
                undisturbed[origin as usize] = Some(index as u32);
            }
        }
        Ok(Some(Self {
            lock,
            origins,
            undisturbed,
            changed_names,
        }))
    }

    fn renumbered(&self, edge: &EdgeRecord, from: usize) -> Option<EdgeRecord> {
        let to = (*self.undisturbed.get(edge.to())?)?;
        Some(EdgeRecord {
            from_idx: (from as u32).into(),
            to_idx: to.into(),
            ..*edge
        })
    }
}

/// The edges of all packages in order, and for each package how many it has and whether a
/// requirement of it is unmet.
#[derive(Default)]
pub struct Links {
    pub edges: Vec<EdgeRecord>,
    pub packages: Vec<(usize, bool)>,
}

pub struct Linker<'a> {
    pub resolver: Resolver<'a>,
    pub previous: Option<Previous<'a>>,
    pub ecosystem: Ecosystem,
    /// npm's version 1, whose root declares nothing.
    pub root_is_silent: bool,
}

impl Linker<'_> {
    pub fn link(mut self) -> Result<Links> {
        let records = self.resolver.records;
        let mut links = Links::default();
        links.edges.reserve(
            self.previous
                .as_ref()
                .map_or(0, |old| old.lock.edge_count() + 64),
        );
        for index in 0..records.len() {
            let first = links.edges.len();
            let unmet = self.link_package(index, &mut links.edges)?;
            links.packages.push((links.edges.len() - first, unmet));
        }
        if self.root_is_silent
            && let Some(root) = records.iter().position(|record| record.is(Traits::ROOT))
        {
            let implied = self.top_level_edges(root, &links)?;
            let end = links.edges.partition_point(|edge| edge.from() <= root);
            links.packages[root].0 += implied.len();
            links.edges.splice(end..end, implied);
        }
        Ok(links)
    }

    /// Returns whether a requirement is unmet.
    fn link_package(&mut self, index: usize, edges: &mut Vec<EdgeRecord>) -> Result<bool> {
        let record = &self.resolver.records[index];
        if self.root_is_silent && record.is(Traits::ROOT) {
            return self.link_afresh(index, edges);
        }
        let Some((previous, origin)) = (self.previous.as_ref())
            .and_then(|previous| Some((previous, previous.origins[index]?)))
        else {
            return self.link_afresh(index, edges);
        };
        let old = previous.lock.edges_of(origin as usize)?;
        let first = edges.len();
        edges.extend(
            old.iter()
                .map_while(|edge| previous.renumbered(edge, index)),
        );
        if edges.len() - first == old.len() && record.flags & Record::UNMET == 0 {
            return Ok(false);
        }

        // One of its requirements may have a changed name. Only those are looked up again.
        edges.truncate(first);
        let entry = self.resolver.entry(index)?;
        let mut old = old.iter().peekable();
        let mut unmet = false;
        for (position, needed) in entry.requirements().enumerate() {
            let needed = needed?;
            let earlier = old.next_if(|edge| edge.requirement.get() == Some(position));
            let edge = if previous.changed_names.contains(&hash_text(needed.name)) {
                let to = self
                    .resolver
                    .resolve(&entry.location(), needed.name, needed.range)?;
                to.map(|to| edge(index, to, needed.kind, Some((position, needed.range))))
            } else {
                earlier
                    .map(|edge| previous.renumbered(edge, index).ok_or_else(stray_edge))
                    .transpose()?
            };
            unmet |= edge.is_none();
            edges.extend(edge);
        }
        for implied in old {
            edges.push(previous.renumbered(implied, index).ok_or_else(stray_edge)?);
        }
        Ok(unmet)
    }

    fn link_afresh(&mut self, index: usize, edges: &mut Vec<EdgeRecord>) -> Result<bool> {
        let entry = self.resolver.entry(index)?;
        let location = entry.location();
        let mut unmet = false;
        for (position, needed) in entry.requirements().enumerate() {
            let needed = needed?;
            match self
                .resolver
                .resolve(&location, needed.name, needed.range)?
            {
                Some(to) => {
                    edges.push(edge(index, to, needed.kind, Some((position, needed.range))))
                }
                None => unmet = true,
            }
        }
        let mut implied = vec![self.resolver.follow(index)?];
        if self.ecosystem == Ecosystem::Npm && entry.traits.has(Traits::ROOT) {
            implied.extend(self.workspaces(index)?);
        }
        implied.retain(|to| *to != index);
        edges.extend(
            implied
                .into_iter()
                .map(|to| edge(index, to, DependencyKind::Production, None)),
        );
        Ok(unmet)
    }

    /// The folders that the root's `workspaces` match and that a link installs.
    fn workspaces(&mut self, root: usize) -> Result<Vec<usize>> {
        let root = self.resolver.entry(root)?.to_package(Ecosystem::Npm)?;
        let Some(patterns) = hints::value(&root, "workspaces") else {
            return Ok(Vec::new());
        };
        let mut workspaces = Workspaces::new(&patterns)?;
        let mut members = Vec::new();
        for (index, record) in self.resolver.records.iter().enumerate() {
            if record.is(Traits::LINK) && workspaces.contains(self.resolver.entry(index)?.link)? {
                members.push(self.resolver.follow(index)?);
            }
        }
        members.sort_unstable();
        members.dedup();
        Ok(members)
    }

    /// An edge to each top-level package that nothing requires, then to one of each cycle left over.
    fn top_level_edges(&self, root: usize, links: &Links) -> Result<Vec<EdgeRecord>> {
        let records = self.resolver.records;
        let mut starts = vec![0];
        for (count, _) in &links.packages {
            starts.push(starts[starts.len() - 1] + count);
        }
        let mut required = vec![false; records.len()];
        links
            .edges
            .iter()
            .for_each(|edge| required[edge.to()] = true);
        let mut reached = vec![false; records.len()];
        let (mut targets, mut pending) = (Vec::new(), Vec::new());
        for cycles in [false, true] {
            for index in (0..records.len()).filter(|index| required[*index] == cycles) {
                if index == root || reached[index] || !self.resolver.entry(index)?.place.is_empty()
                {
                    continue;
                }
                targets.push(index);
                pending.push(index);
                while let Some(next) = pending.pop() {
                    if !std::mem::replace(&mut reached[next], true) {
                        pending.extend(
                            links.edges[starts[next]..starts[next + 1]]
                                .iter()
                                .map(EdgeRecord::to),
                        );
                    }
                }
            }
        }
        targets.sort_unstable();
        let kind = |to: usize| match &records[to] {
            record if record.is(Traits::DEV) => DependencyKind::Development,
            record if record.is(Traits::OPTIONAL) => DependencyKind::Optional,
            _ => DependencyKind::Production,
        };
        Ok(targets
            .into_iter()
            .map(|to| edge(root, to, kind(to), None))
            .collect())
    }
}

fn edge(
    from: usize,
    to: usize,
    kind: DependencyKind,
    declared: Option<(usize, &str)>,
) -> EdgeRecord {
    EdgeRecord {
        from_idx: (from as u32).into(),
        to_idx: (to as u32).into(),
        dep_type: kind as u8,
        constraint_hash: declared.map_or(0, |(_, range)| hash_text(range)).into(),
        requirement: declared.map_or(OptionU24::NONE, |(position, _)| OptionU24::some(position)),
    }
}

#[cold]
fn stray_edge() -> dx_core::Error {
    malformed("an edge leads to a package that its requirement does not name")
}

//! The dependency graph, decoded, and the question why a package is in it.

use std::collections::{HashSet, VecDeque};

use dx_core::Result;

use crate::model::Package;
use crate::read::{Edge, Lock};

/// All packages and edges of a [`Lock`], by package number.
#[derive(Clone, Debug)]
pub struct Graph {
    packages: Vec<Package>,
    edges: Vec<Vec<Edge>>,
    dependents: Vec<Vec<usize>>,
    roots: Vec<usize>,
    from_roots: Search,
}

/// How a package comes to be in the graph.
#[derive(Clone, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub struct Why {
    /// Package numbers from a root to the package, the shortest first. Empty if no root leads to it.
    pub paths: Vec<Vec<usize>>,
    /// Whether the limit cut the list short.
    pub truncated: bool,
}

/// A breadth-first search: for each package reached, its distance and the package it was reached from.
#[derive(Clone, Debug)]
struct Search(Vec<Option<(usize, usize)>>);

impl Search {
    fn new(len: usize) -> Self {
        Self(vec![None; len])
    }

    fn spread<I: Iterator<Item = usize>>(&mut self, starts: &[usize], next: impl Fn(usize) -> I) {
        starts
            .iter()
            .for_each(|start| self.0[*start] = Some((0, *start)));
        let mut queue: VecDeque<_> = starts.iter().map(|start| (0, *start)).collect();
        while let Some((distance, from)) = queue.pop_front() {
            for to in next(from) {
                if self.0[to].is_none() {
                    self.0[to] = Some((distance + 1, from));
                    queue.push_back((distance + 1, to));
                }
            }
        }
    }

    fn distance(&self, index: usize) -> Option<usize> {
        self.0[index].map(|(distance, _)| distance)
    }

    /// From `index` back to where the search began.
    fn trail(&self, index: usize) -> Vec<usize> {
        let back = |at: &usize| {
            self.0[*at]
                .filter(|(distance, _)| *distance > 0)
                .map(|(_, from)| from)
        };
        std::iter::successors(Some(index), back).collect()
    }
}

impl Lock {
    /// Decodes the packages and their edges.
    pub fn graph(&self) -> Result<Graph> {
        let packages = self.read(self.all())?;
        let mut edges: Vec<Vec<Edge>> = Vec::with_capacity(packages.len());
        let mut dependents = vec![Vec::new(); packages.len()];
        for package in self.all() {
            let from = package.index();
            edges.push(
                package
                    .dependencies()?
                    .into_iter()
                    .map(|(edge, _)| edge)
                    .collect(),
            );
            // A link only forwards, so it is nobody's reason.
            for edge in edges[from]
                .iter()
                .filter(|_| packages[from].link().is_none())
            {
                if dependents[edge.to].last() != Some(&from) {
                    dependents[edge.to].push(from);
                }
            }
        }
        let mut graph = Graph {
            from_roots: Search::new(packages.len()),
            roots: Vec::new(),
            packages,
            edges,
            dependents,
        };
        graph.find_roots();
        Ok(graph)
    }
}

impl Graph {
    /// Every package, the root included. Its position is its number.
    pub fn packages(&self) -> &[Package] {
        &self.packages
    }

    /// The edges that leave a package.
    ///
    /// # Panics
    ///
    /// Here and below, if there is no package with the number `index`.
    pub fn dependencies(&self, index: usize) -> &[Edge] {
        &self.edges[index]
    }

    /// The packages, other than links, that have an edge to a package.
    pub fn dependents(&self, index: usize) -> &[usize] {
        &self.dependents[index]
    }

    /// Where the project begins: the root, and the local packages that nothing else leads to.
    pub fn roots(&self) -> &[usize] {
        &self.roots
    }

    /// The shortest path through each package that needs it directly and the shortest from each root,
    /// up to `limit` in all. Listing every path would take exponential time.
    pub fn why(&self, index: usize, limit: usize) -> Why {
        let mut towards = Search::new(self.packages.len());
        towards.spread(&[index], |to| self.dependents[to].iter().copied());
        let through = (self.dependents[index].iter())
            .filter_map(|last| Some((self.from_roots.distance(*last)? + 1, false, *last)));
        let from =
            (self.roots.iter()).filter_map(|root| Some((towards.distance(*root)?, true, *root)));
        let mut candidates: Vec<_> = through.chain(from).collect();
        candidates.sort_unstable();

        let mut seen = HashSet::new();
        let mut paths = candidates.into_iter().filter_map(|(_, is_root, at)| {
            let path = if is_root {
                towards.trail(at)
            } else {
                let mut path = self.from_roots.trail(at);
                if path.contains(&index) {
                    return None;
                }
                path.reverse();
                path.push(index);
                path
            };
            seen.insert(path.clone()).then_some(path)
        });
        Why {
            paths: paths.by_ref().take(limit).collect(),
            truncated: paths.next().is_some(),
        }
    }

    fn find_roots(&mut self) {
        let has_local = self.packages.iter().any(Package::is_local);
        let eligible = |index: &usize| !has_local || self.packages[*index].is_local();
        let next = |from: usize| self.edges[from].iter().map(|edge| edge.to);
        let all = || (0..self.packages.len()).filter(eligible);
        let is_top =
            |index: &usize| self.packages[*index].is_root() || self.dependents[*index].is_empty();
        let mut roots: Vec<_> = all().filter(is_top).collect();
        let mut search = Search::new(self.packages.len());
        search.spread(&roots, next);
        // Development dependencies can tie the members of a workspace into a cycle.
        for index in all() {
            if search.distance(index).is_none() {
                roots.push(index);
                search.spread(&[index], next);
            }
        }
        self.from_roots.spread(&roots, next);
        self.roots = roots;
    }
}

//! A package and its edges, read in place.

use std::fmt;

use dx_core::Result;

use super::entry::Entry;
use super::heap::{Numbers, item_at};
use super::lock::Lock;
use crate::error::{check_length, malformed};
use crate::layout::{EdgeRecord, Record};
use crate::model::{DependencyKind, Package};

/// A package of an open [`Lock`]. Nothing is decoded until it is asked for.
#[derive(Clone, Copy)]
pub struct PackageRef<'a> {
    lock: &'a Lock,
    index: usize,
    pub(crate) record: &'a Record,
}

/// A dependency that is met.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub struct Edge {
    /// The number of the package that meets it.
    pub to: usize,
    /// Why it is needed.
    pub kind: DependencyKind,
    /// Its position in [`Package::requirements`]. `None` for an edge that no requirement declares:
    /// from a link to its target, or from npm's root to a workspace or, in version 1, a top-level package.
    pub requirement: Option<usize>,
}

impl<'a> PackageRef<'a> {
    #[inline]
    pub(super) fn new(lock: &'a Lock, index: usize, record: &'a Record) -> Self {
        Self {
            lock,
            index,
            record,
        }
    }

    /// Its number in this revision, which edges and [`Graph`](crate::Graph) use.
    pub fn index(self) -> usize {
        self.index
    }

    /// As [`Package::name`].
    #[inline]
    pub fn name(self) -> Result<&'a str> {
        check_length("name", self.lock.text(self.record.name.get())?)
    }

    /// As [`Package::version`].
    #[inline]
    pub fn version(self) -> Result<&'a str> {
        let entry = item_at(self.lock.strings(), self.record.entry.get())?;
        let [_traits, _name, version] = Numbers(entry).array()?;
        check_length("version", self.lock.text(version)?)
    }

    /// Decodes it.
    pub fn read(self) -> Result<Package> {
        Entry::read(&self.lock.heap(), self.record.entry.get())?.to_package(self.lock.ecosystem())
    }

    /// The edges that leave it, each with the package that it leads to.
    pub fn dependencies(self) -> Result<Vec<(Edge, Self)>> {
        let decode = |edge: &EdgeRecord| {
            // Unverified runs could overlap, and give each package the edges of all.
            if edge.from() != self.index {
                return Err(malformed(format!(
                    "package {} has an edge of package {}",
                    self.index,
                    edge.from()
                )));
            }
            let kind = DependencyKind::from_number(edge.dep_type.into()).ok_or_else(|| {
                malformed(format!("an edge has the unknown type {}", edge.dep_type))
            })?;
            let decoded = Edge {
                to: edge.to(),
                kind,
                requirement: edge.requirement.get(),
            };
            Ok((decoded, self.lock.package(edge.to())?))
        };
        self.lock.edges_of(self.index)?.iter().map(decode).collect()
    }
}

impl Lock {
    pub(crate) fn all(&self) -> impl Iterator<Item = PackageRef<'_>> {
        (self.records().iter().enumerate())
            .map(|(index, record)| PackageRef::new(self, index, record))
    }

    #[inline]
    pub(crate) fn package(&self, index: usize) -> Result<PackageRef<'_>> {
        match self.records().get(index) {
            Some(record) => Ok(PackageRef::new(self, index, record)),
            None => Err(no_such_package(index)),
        }
    }
}

#[cold]
fn no_such_package(index: usize) -> dx_core::Error {
    malformed(format!(
        "it refers to package {index}, which it does not have"
    ))
}

impl fmt::Debug for PackageRef<'_> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_tuple("PackageRef").field(&self.index).finish()
    }
}

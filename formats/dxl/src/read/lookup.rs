//! Finding packages in an open file.

use dx_core::Result;

use super::entry::Entry;
use super::heap::item_at;
use super::lock::Lock;
use super::package_ref::PackageRef;
use crate::error::malformed;
use crate::layout::{Traits, hash_text, probes};
use crate::model::Package;

impl Lock {
    /// The first package that others require as `name`.
    #[inline]
    pub fn get(&self, name: &str) -> Result<Option<PackageRef<'_>>> {
        let (hash, slots) = (hash_text(name), self.slots());
        for slot in probes(hash, slots.len()).map(|at| &slots[at]) {
            if slot.is_empty() {
                break;
            }
            if slot.name_hash == hash {
                let package = self.package(slot.package_idx.get() as usize)?;
                if item_at(self.strings(), package.record.name.get())? == name.as_bytes() {
                    return Ok(Some(package));
                }
            }
        }
        Ok(None)
    }

    /// Every package that others require as `name`, in the order of the file.
    pub fn get_all(&self, name: &str) -> Result<Vec<PackageRef<'_>>> {
        let mut found: Vec<_> = self.get(name)?.into_iter().collect();
        while let Some(last) = found.last()
            && let Some(next) = last.record.next.get()
        {
            if next <= last.index() {
                return Err(malformed(format!(
                    "the packages named `{name}` form a loop"
                )));
            }
            found.push(self.package(next)?);
        }
        Ok(found)
    }

    /// The packages that were published as `name` but are installed under another. This scans the records.
    pub fn aliases_of(&self, name: &str) -> Result<Vec<PackageRef<'_>>> {
        let (heap, mut found) = (self.heap(), Vec::new());
        for package in self
            .all()
            .filter(|package| package.record.is(Traits::ALIAS))
        {
            let entry = Entry::read(&heap, package.record.entry.get())?;
            if entry.real_name == name && entry.name != name {
                found.push(package);
            }
        }
        Ok(found)
    }

    /// npm's top level or Cargo's `[root]`.
    pub fn root(&self) -> Option<PackageRef<'_>> {
        self.all().find(|package| package.record.is(Traits::ROOT))
    }

    /// The packages other than the root, in the order of the file.
    pub fn packages(&self) -> impl Iterator<Item = PackageRef<'_>> {
        self.all()
            .filter(|package| !package.record.is(Traits::ROOT))
    }

    /// Decodes `packages`, within one allowance for all of them.
    pub fn read<'a>(
        &'a self,
        packages: impl IntoIterator<Item = PackageRef<'a>>,
    ) -> Result<Vec<Package>> {
        self.decode(
            &self.heap(),
            packages
                .into_iter()
                .map(|package| package.record.entry.get()),
        )
    }
}

//! Making the next revision of a lock file.

use std::time::SystemTime;

use dx_core::{Error, Result};

use super::draft::{Draft, Row};
use crate::layout::{DOCUMENT_IDX, LogRecord, Record, Traits, hash_text};
use crate::model::{Contents, Document, Ecosystem, Package, Requirement, pairing};
use crate::read::{Entry, Lock, Operation};
use crate::text::npm::Form;
use crate::text::{cargo, npm};

/// Why and when a revision was made.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Reason {
    text: String,
    timestamp: u64,
}

impl Reason {
    /// A reason with the time of the clock.
    pub fn now(text: impl Into<String>) -> Self {
        Self::at(
            text,
            SystemTime::UNIX_EPOCH
                .elapsed()
                .map_or(0, |time| time.as_secs()),
        )
    }

    /// A reason with a time of your choice, in seconds since 1970.
    pub fn at(text: impl Into<String>, timestamp: u64) -> Self {
        Self {
            text: text.into(),
            timestamp,
        }
    }
}

/// Collects changes to a [`Lock`] and makes one logged revision of them. It writes nothing: see
/// [`WriteGuard`](crate::WriteGuard) and [`Lock::edit`].
///
/// A package is identified by its location for npm, and by name, version and source for Cargo.
pub struct Editor<'a> {
    base: &'a Lock,
    draft: Draft<'a>,
}

impl<'a> Editor<'a> {
    /// Checks the integrity hash first, so that damage never gets a fresh one.
    pub fn new(base: &'a Lock) -> Result<Self> {
        base.check_hash()?;
        Ok(Self {
            base,
            draft: Draft::revising(base),
        })
    }

    /// Adds a package that is not there yet.
    pub fn add(&mut self, package: Package) -> Result<()> {
        self.check_vacant(&package)?;
        if self.draft.ecosystem == Ecosystem::Cargo {
            return self.apply(&cargo::replace(&self.contents()?, None, Some(package))?);
        }
        let document = self.document()?;
        let form = if Form::Flat.is_in(&document) {
            Form::Flat
        } else {
            Form::Tree
        };
        let parent = match form {
            Form::Tree => self.find(&Package::npm(&package.place, ""))?,
            Form::Flat => None,
        };
        if form == Form::Tree && (package.is_local() || parent.is_none()) {
            return Err(Error::unusable(format!(
                "version 1 of package-lock.json has no place for {}",
                identity(&package)
            ))
            .with_hint("add the package whose node_modules holds it first"));
        }
        let at = self.place_for(&package, form, parent.map_or(0, |parent| parent + 1))?;
        self.insert(at, &completed(package, &document))
    }

    /// Puts `new` in place of `old`. What depended on the one depends on the other.
    pub fn update(&mut self, old: &Package, new: Package) -> Result<()> {
        let at = self.position(old)?;
        if self.find(&new)? != Some(at) {
            self.check_vacant(&new)?;
        }
        if self.draft.ecosystem == Ecosystem::Cargo {
            return self.apply(&cargo::replace(&self.contents()?, Some(at), Some(new))?);
        }
        if old.location() != new.location() {
            return Err(
                Error::unusable(format!("an update cannot move {}", identity(old)))
                    .with_hint("remove it, and add it at the new location"),
            );
        }
        let new = completed(new, &self.document()?);
        self.replace(at, &self.package(at)?, &new)
    }

    /// Removes a package. For npm, those inside its folder go with it, and a requirement on it
    /// falls to a package further up or stays unmet. For Cargo, the dependencies on it are removed.
    pub fn remove(&mut self, package: &Package) -> Result<()> {
        let at = self.position(package)?;
        if self.row(at).is(Traits::ROOT) {
            return Err(Error::unusable("the root cannot be removed"));
        }
        let Some(location) = package.location() else {
            return self.apply(&cargo::replace(&self.contents()?, Some(at), None)?);
        };
        let heap = self.draft.reader();
        let mut doomed = Vec::new();
        for index in 0..self.draft.rows.len() {
            let entry = Entry::read(&heap, self.row(index).entry.get())?;
            let below = entry.place.strip_prefix(&*location);
            let inside =
                below.is_some_and(|rest| rest.is_empty() || rest.starts_with("/node_modules/"));
            if index == at || inside {
                doomed.push(index);
            }
        }
        doomed
            .into_iter()
            .rev()
            .try_for_each(|index| self.delete(index))
    }

    /// Makes the changes that turn the lock file into `new`.
    pub fn apply(&mut self, new: &Contents) -> Result<()> {
        self.check_ecosystem(new.ecosystem)?;
        let old = self.contents()?;
        self.draft.heap.share_with_existing();
        if old.document != new.document {
            let document = self.draft.heap.document(&new.document)?;
            let change = [
                std::mem::replace(&mut self.draft.document, document),
                document,
            ];
            self.log(Operation::Update, DOCUMENT_IDX, change, [0, 0])?;
        }
        let predecessors = pairing::in_order(&old, new);
        let mut stays = vec![false; old.packages.len()];
        predecessors
            .iter()
            .flatten()
            .for_each(|index| stays[*index] = true);
        for index in (0..stays.len()).rev().filter(|index| !stays[*index]) {
            let row = self.draft.rows[index];
            self.log_rows(Operation::Remove, index, [Some(row), None])?;
        }
        // The rows are laid out anew, since shifting them for each change would be quadratic.
        let rows = std::mem::take(&mut self.draft.rows).into_iter().zip(stays);
        let mut kept = rows.filter_map(|(row, stays)| stays.then_some(row));
        let mut changes = new.packages.iter().zip(predecessors).enumerate();
        let applied = changes.try_for_each(|(at, (package, predecessor))| match predecessor {
            Some(index) => {
                self.draft.rows.extend(kept.next());
                self.replace(at, &old.packages[index], package)
            }
            None => self.insert(at, package),
        });
        self.draft.rows.extend(kept);
        applied
    }

    /// Makes the changes that bring back an earlier revision. The log keeps what came after it.
    pub fn roll_back(&mut self, revision: usize) -> Result<()> {
        self.apply(&self.base.contents_at(revision)?)
    }

    /// Whether anything has changed.
    pub fn is_changed(&self) -> bool {
        !self.draft.log.is_empty()
    }

    /// The new revision, which is not signed. If nothing has changed, the lock file as it was.
    ///
    /// It is [linked](Lock::linked) and [compressed](Lock::compressed) if the earlier one was.
    pub fn finish(mut self, reason: &Reason) -> Result<Lock> {
        let Some(first) = self.draft.log.first_mut() else {
            return Ok(self.base.clone());
        };
        first.flags = LogRecord::BEGINS_REVISION;
        let text = self.draft.heap.text(&reason.text)?;
        for record in &mut self.draft.log {
            record.timestamp = reason.timestamp.into();
            record.reason_offset = text.into();
        }
        self.draft.finish()?.stored_like(self.base)
    }

    fn insert(&mut self, at: usize, package: &Package) -> Result<()> {
        let row = self.draft.new_row(package)?;
        self.draft.rows.insert(at, row);
        self.log_rows(Operation::Add, at, [None, Some(row)])
    }

    fn delete(&mut self, at: usize) -> Result<()> {
        let row = self.draft.rows.remove(at);
        self.log_rows(Operation::Remove, at, [Some(row), None])
    }

    fn replace(&mut self, at: usize, old: &Package, new: &Package) -> Result<()> {
        if old == new {
            return Ok(());
        }
        let row = self.draft.new_row(new)?;
        let old_row = std::mem::replace(&mut self.draft.rows[at], row);
        self.log_rows(operation(old, new), at, [Some(old_row), Some(row)])
    }

    fn log_rows(&mut self, operation: Operation, at: usize, rows: [Option<Row>; 2]) -> Result<()> {
        let records = rows.map(|row| row.map(|row| *self.draft.record(row)));
        let names = records
            .iter()
            .flatten()
            .map(|record| record.name_hash.get());
        self.draft.changed_names.extend(names);
        let records = records.map(Option::unwrap_or_default);
        let hashes = records.map(|record| record.content_hash.get());
        self.log(
            operation,
            at as u32,
            records.map(|record| record.entry.get()),
            hashes,
        )
    }

    fn log(
        &mut self,
        operation: Operation,
        at: u32,
        change: [u32; 2],
        hashes: [u128; 2],
    ) -> Result<()> {
        let change = self.draft.heap.numbers(&change)?;
        self.draft.log.push(LogRecord {
            op_type: operation as u8,
            package_idx: at.into(),
            old_hash: hashes[0].into(),
            new_hash: hashes[1].into(),
            change: change.into(),
            ..LogRecord::default()
        });
        Ok(())
    }

    fn row(&self, at: usize) -> &Record {
        self.draft.record(self.draft.rows[at])
    }

    fn package(&self, at: usize) -> Result<Package> {
        Entry::read(&self.draft.reader(), self.row(at).entry.get())?
            .to_package(self.draft.ecosystem)
    }

    fn document(&self) -> Result<Document> {
        self.draft.reader().document(self.draft.document)
    }

    fn contents(&self) -> Result<Contents> {
        let (heap, ecosystem) = (self.draft.reader(), self.draft.ecosystem);
        let decode = |at| Entry::read(&heap, self.row(at).entry.get())?.to_package(ecosystem);
        Ok(Contents {
            ecosystem,
            document: self.document()?,
            packages: (0..self.draft.rows.len())
                .map(decode)
                .collect::<Result<_>>()?,
        })
    }

    fn find(&self, package: &Package) -> Result<Option<usize>> {
        self.check_ecosystem(package.ecosystem)?;
        let (heap, hash) = (self.draft.reader(), hash_text(&package.name));
        let location = package.location();
        for at in 0..self.draft.rows.len() {
            let record = self.row(at);
            // A folder can have any name.
            if record.name_hash != hash && !(package.is_local() && record.is(Traits::LOCAL)) {
                continue;
            }
            let entry = Entry::read(&heap, record.entry.get())?;
            let same = match &location {
                Some(location) => entry.location() == *location,
                None => {
                    [entry.name, entry.version, entry.source]
                        == [&package.name, &package.version, &package.source]
                }
            };
            if same {
                return Ok(Some(at));
            }
        }
        Ok(None)
    }

    fn position(&self, package: &Package) -> Result<usize> {
        let missing =
            || Error::unusable(format!("the lock file does not have {}", identity(package)));
        self.find(package)?.ok_or_else(missing)
    }

    fn check_vacant(&self, package: &Package) -> Result<()> {
        match self.find(package)? {
            Some(_) => Err(Error::unusable(format!(
                "the lock file already has {}",
                identity(package)
            ))),
            None => Ok(()),
        }
    }

    fn check_ecosystem(&self, given: Ecosystem) -> Result<()> {
        if given == self.draft.ecosystem {
            return Ok(());
        }
        Err(Error::unusable(format!(
            "the lock file holds a {}, so it cannot take packages of {}",
            self.draft.ecosystem.file_name(),
            given.name()
        )))
    }

    /// Where npm would write `package`, from row `first` on. In a tree that is among the rows of
    /// its parent's folder, even if the file is not sorted.
    fn place_for(&self, package: &Package, form: Form, first: usize) -> Result<usize> {
        let (heap, location) = (self.draft.reader(), package.location().unwrap_or_default());
        let folder = match form {
            Form::Tree => location.strip_suffix(&package.name).unwrap_or(""),
            Form::Flat => "",
        };
        let mut failure = Ok(());
        let before = self.draft.rows[first..].partition_point(|row| {
            let entry = Entry::read(&heap, self.draft.record(*row).entry.get());
            let other = entry
                .map(|entry| entry.location())
                .map_err(|error| failure = Err(error));
            other.is_ok_and(|other| {
                other.starts_with(folder) && npm::collate(form, &other, &location).is_lt()
            })
        });
        failure.map(|()| first + before)
    }
}

fn completed(mut package: Package, document: &Document) -> Package {
    npm::complete(&mut package, document);
    package
}

fn identity(package: &Package) -> String {
    match package.location() {
        Some(location) => format!("a package at `{location}`"),
        None => package.to_string(),
    }
}

fn operation(old: &Package, new: &Package) -> Operation {
    let rest = |package: &Package| {
        let mut rest = package.clone();
        rest.requirements.clear();
        rest.fields.retain(|field| field.literal.is_some());
        rest.tree_fields.retain(|field| field.literal.is_some());
        rest
    };
    let is_within = |fewer: &[Requirement], more: &[Requirement]| {
        let mut rest = more.iter();
        fewer.len() < more.len() && fewer.iter().all(|needed| rest.any(|other| other == needed))
    };
    match (&old.requirements, &new.requirements) {
        _ if rest(old) != rest(new) => Operation::Update,
        (old, new) if is_within(old, new) => Operation::AddDependency,
        (old, new) if is_within(new, old) => Operation::RemoveDependency,
        _ => Operation::Update,
    }
}

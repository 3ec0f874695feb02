//! The history of a lock file.

use std::mem::replace;

use dx_core::{Error, Result};

use super::entry::Entry;
use super::heap::Heap;
use super::lock::Lock;
use super::sequence::Sequence;
use crate::error::malformed;
use crate::layout::{DOCUMENT_IDX, LogRecord};
use crate::model::{Contents, Ecosystem};

/// What a log entry did.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub enum Operation {
    /// It added a package.
    Add = 0,
    /// It removed a package.
    Remove = 1,
    /// It changed a package, or something outside the packages.
    Update = 2,
    /// It gave a package more requirements, and changed nothing else.
    AddDependency = 3,
    /// It took requirements from a package, and changed nothing else.
    RemoveDependency = 4,
}

impl Operation {
    /// `add`, `remove`, `update`, `add-dependency` or `remove-dependency`.
    pub const fn name(self) -> &'static str {
        match self {
            Self::Add => "add",
            Self::Remove => "remove",
            Self::Update => "update",
            Self::AddDependency => "add-dependency",
            Self::RemoveDependency => "remove-dependency",
        }
    }

    fn of(record: &LogRecord) -> Result<Self> {
        [
            Self::Add,
            Self::Remove,
            Self::Update,
            Self::AddDependency,
            Self::RemoveDependency,
        ]
        .get(usize::from(record.op_type))
        .copied()
        .ok_or_else(|| {
            malformed(format!(
                "the log has the unknown operation {}",
                record.op_type
            ))
        })
    }
}

/// The changes that were made at one time.
#[derive(Clone, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub struct Revision {
    /// From 1. Revision 0 is the import.
    pub number: usize,
    /// Seconds since 1970.
    pub timestamp: u64,
    /// Why they were made.
    pub reason: String,
    /// In the order in which they apply.
    pub entries: Vec<LogEntry>,
}

/// One change. With neither `before` nor `after`, it concerns what lies outside the packages.
#[derive(Clone, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub struct LogEntry {
    /// What it did.
    pub operation: Operation,
    /// The package before, unless it was added.
    pub before: Option<Logged>,
    /// The package after, unless it was removed.
    pub after: Option<Logged>,
}

/// What identifies a package in the log. [`Lock::contents_at`] has the rest.
#[derive(Clone, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub struct Logged {
    /// As [`Package::name`](crate::Package::name).
    pub name: String,
    /// As [`Package::version`](crate::Package::version).
    pub version: String,
    /// As [`Package::source`](crate::Package::source).
    pub source: Option<String>,
    /// As [`Package::location`](crate::Package::location).
    pub location: Option<String>,
}

/// A revision as references into the string table.
pub(super) struct State {
    pub document: u32,
    pub entries: Sequence,
}

impl State {
    /// Takes back one log entry. Returns the references that it holds: before, and after.
    pub fn undo(&mut self, heap: &Heap<'_>, record: &LogRecord) -> Result<[u32; 2]> {
        let [before, after] = heap.numbers(record.change.get())?.exactly()?;
        let index = record.package_idx.get() as usize;
        let is_undone = match (Operation::of(record)?, before, after) {
            (Operation::Update, 1.., 1..) if record.package_idx == DOCUMENT_IDX => {
                replace(&mut self.document, before) == after
            }
            (Operation::Add, 0, 1..) => self.entries.remove(index) == Some(after),
            (Operation::Remove, 1.., 0) => self.entries.insert(index, before),
            (
                Operation::Update | Operation::AddDependency | Operation::RemoveDependency,
                1..,
                1..,
            ) => self
                .entries
                .get_mut(index)
                .is_some_and(|entry| replace(entry, before) == after),
            _ => false,
        };
        if !is_undone {
            return Err(malformed(
                "the log does not lead to the packages that the file has",
            ));
        }
        Ok([before, after])
    }
}

impl Lock {
    /// The number of the current revision: 0 after an import.
    pub fn revision(&self) -> usize {
        self.log_records()
            .iter()
            .filter(|record| record.begins_revision())
            .count()
    }

    /// Every revision after the import, oldest first.
    pub fn log(&self) -> Result<Vec<Revision>> {
        let heap = self.heap();
        let logged = |record: &LogRecord, reference| -> Result<_> {
            if reference == 0 || record.package_idx == DOCUMENT_IDX {
                return Ok(None);
            }
            let entry = Entry::read(&heap, reference)?;
            Ok(Some(Logged {
                name: entry.name.to_owned(),
                version: entry.version.to_owned(),
                source: Some(entry.whole_source()).filter(|source| !source.is_empty()),
                location: (self.ecosystem() == Ecosystem::Npm).then(|| entry.location().into()),
            }))
        };
        let entry = |record: &LogRecord| {
            let [before, after] = heap.numbers(record.change.get())?.exactly()?;
            Ok(LogEntry {
                operation: Operation::of(record)?,
                before: logged(record, before)?,
                after: logged(record, after)?,
            })
        };
        let revisions = self
            .log_records()
            .chunk_by(|_, next| !next.begins_revision());
        (revisions.zip(1..))
            .map(|(records, number)| {
                Ok(Revision {
                    number,
                    timestamp: records[0].timestamp.get(),
                    reason: heap.text(records[0].reason_offset.get())?.to_owned(),
                    entries: records.iter().map(entry).collect::<Result<_>>()?,
                })
            })
            .collect()
    }

    /// Decodes all of it.
    pub fn contents(&self) -> Result<Contents> {
        self.contents_of(self.state(), &self.heap())
    }

    /// The lock file as it was in `revision`.
    pub fn contents_at(&self, revision: usize) -> Result<Contents> {
        self.contents_of(self.state_at(revision)?, &self.heap())
    }

    pub(super) fn contents_of(&self, state: State, heap: &Heap<'_>) -> Result<Contents> {
        Ok(Contents {
            ecosystem: self.ecosystem(),
            document: heap.document(state.document)?,
            packages: self.decode(heap, state.entries.into_items())?,
        })
    }

    pub(super) fn state_at(&self, revision: usize) -> Result<State> {
        let latest = self.revision();
        let mut to_undo = latest.checked_sub(revision).ok_or_else(|| {
            Error::unusable(format!(
                "there is no revision {revision}: the latest is {latest}"
            ))
        })?;
        let (heap, mut state) = (self.heap(), self.state());
        for record in self.log_records().iter().rev() {
            if to_undo == 0 {
                break;
            }
            state.undo(&heap, record)?;
            to_undo -= usize::from(record.begins_revision());
        }
        Ok(state)
    }

    pub(super) fn state(&self) -> State {
        State {
            document: self.header.document.get(),
            entries: Sequence::new(&self.entries()),
        }
    }
}

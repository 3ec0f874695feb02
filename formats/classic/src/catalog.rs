//! From the members of an archive, in the order stored, to its sorted entries.

use std::collections::BTreeMap;
use std::ops::Bound;

use dx_core::{
    Duplicates, Entry, EntryGuard, EntryKind, EntryPath, ReadOptions, Refusal, Remedy, Result,
};

use crate::omissions::{Omissions, Tally};

/// Collects entries, each with the `Source` of its content.
pub(crate) struct Catalog<Source> {
    guard: EntryGuard,
    duplicates: Duplicates,
    entries: BTreeMap<EntryPath, (EntryKind, u64, Source)>,
    notices: Notices,
    /// Guesses that reading had to make. They become notices.
    pub(crate) doubts: Tally,
    pub(crate) omissions: Omissions,
}

/// What a whole archive holds.
pub(crate) struct Contents<Source> {
    /// In order, without the directories that have something in them.
    pub(crate) entries: Vec<(Entry, Source)>,
    pub(crate) notices: Vec<String>,
    pub(crate) omissions: Omissions,
}

impl<Source> Contents<Source> {
    pub(crate) fn list(&self) -> Vec<Entry> {
        self.entries
            .iter()
            .map(|(entry, _)| entry.clone())
            .collect()
    }

    pub(crate) fn find(&self, path: &EntryPath) -> Option<&(Entry, Source)> {
        let at = self
            .entries
            .binary_search_by(|(entry, _)| entry.path.cmp(path));
        self.entries.get(at.ok()?)
    }
}

impl<Source> Catalog<Source> {
    pub(crate) fn new(options: &ReadOptions, input_len: u64) -> Self {
        Self {
            guard: EntryGuard::new(&options.limits, input_len),
            duplicates: options.duplicates,
            entries: BTreeMap::new(),
            notices: Notices::default(),
            doubts: Tally::default(),
            omissions: Omissions::default(),
        }
    }

    pub(crate) fn set_input_len(&mut self, input_len: u64) {
        self.guard.set_input_len(input_len);
    }

    pub(crate) fn add(&mut self, entry: &Entry, source: Source) -> Result<()> {
        if entry.kind != EntryKind::Directory && self.guard.has_leaf(&entry.path) {
            let fault = format!("the path {:?} appears twice", entry.path.as_str());
            self.tolerate(Refusal::UnsafePath, &fault, "the last one is kept")?;
            self.guard.count(entry)?;
        } else {
            self.guard.admit(entry)?;
        }
        self.entries
            .insert(entry.path.clone(), (entry.kind, entry.size, source));
        Ok(())
    }

    /// Refuses a `fault` that tools disagree on, unless the caller takes archives as installers do.
    pub(crate) fn tolerate(&mut self, refusal: Refusal, fault: &str, outcome: &str) -> Result<()> {
        if self.duplicates == Duplicates::Refuse {
            return Err(refusal.because(fault).with_remedy(
                Remedy::Repack,
                format!("for a tidy copy, in which {outcome}, repack it"),
            ));
        }
        self.notices.push(format!("{fault}; {outcome}"));
        Ok(())
    }

    /// Leaves out a member that no entry can stand for.
    pub(crate) fn skip(&mut self, path: &EntryPath, what: &str) {
        let path = path.as_str();
        self.notices
            .push(format!("{path:?} is {what} and was left out"));
        self.omissions.hazards.add(what, path);
    }

    /// Leaves out the `len` bytes before the first member. They may be a program.
    pub(crate) fn skip_prefix(&mut self, len: usize) {
        let what = format!("{len} bytes before the first member");
        self.notices.push(format!("{what} were left out"));
        self.omissions.hazards.add(what, ".");
    }

    /// The kind, size and source that `path` has so far.
    pub(crate) fn get(&self, path: &EntryPath) -> Option<&(EntryKind, u64, Source)> {
        self.entries.get(path)
    }

    pub(crate) fn finish(self) -> Contents<Source> {
        let has_children = |path: &EntryPath| {
            let prefix = format!("{path}/");
            self.entries
                .range::<str, _>((Bound::Included(prefix.as_str()), Bound::Unbounded))
                .next()
                .is_some_and(|(next, _)| next.as_str().starts_with(&prefix))
        };
        let keep: Vec<bool> = self
            .entries
            .iter()
            .map(|(path, (kind, ..))| *kind != EntryKind::Directory || !has_children(path))
            .collect();
        let entries = self
            .entries
            .into_iter()
            .zip(keep)
            .filter(|(_, keep)| *keep)
            .map(|((path, (kind, size, source)), _)| (Entry { path, kind, size }, source))
            .collect();
        Contents {
            entries,
            notices: [self.notices.into_lines(), self.doubts.lines()].concat(),
            omissions: self.omissions,
        }
    }
}

/// What was passed over or resolved. Only the first few are spelled out.
#[derive(Default)]
struct Notices {
    lines: Vec<String>,
    more: u64,
}

impl Notices {
    const SPELLED_OUT: usize = 100;

    fn push(&mut self, line: String) {
        if self.lines.len() < Self::SPELLED_OUT {
            self.lines.push(line);
        } else {
            self.more += 1;
        }
    }

    fn into_lines(mut self) -> Vec<String> {
        if self.more > 0 {
            self.lines.push(format!(
                "{} more entries were left out or replaced",
                self.more
            ));
        }
        self.lines
    }
}

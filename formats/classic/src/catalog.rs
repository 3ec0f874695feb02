//! From the members of an archive, in the order stored, to its sorted entries.

use std::collections::BTreeMap;
use std::ops::Bound;

use dx_core::{Duplicates, Entry, EntryGuard, EntryKind, EntryPath, ReadOptions, Refusal, Result};

/// Collects entries, each with the `Source` of its content.
pub(crate) struct Catalog<Source> {
    guard: EntryGuard,
    duplicates: Duplicates,
    entries: BTreeMap<EntryPath, (EntryKind, u64, Source)>,
    pub(crate) notices: Notices,
    /// For each change that reading makes, the first path it was made to and how many more.
    changes: BTreeMap<String, (EntryPath, u64)>,
}

/// What a whole archive holds.
pub(crate) struct Contents<Source> {
    /// In order, without the directories that have something in them.
    pub(crate) entries: Vec<(Entry, Source)>,
    pub(crate) notices: Vec<String>,
    pub(crate) inexpressible: Vec<String>,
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
            changes: BTreeMap::new(),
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
            return Err(refusal.because(fault).with_hint(format!(
                "`cargo dx convert` makes a tidy copy, in which {outcome}"
            )));
        }
        self.notices.push(format!("{fault}; {outcome}"));
        Ok(())
    }

    /// Notes the permissions that `entry` was stored with, if its kind does not say as much.
    pub(crate) fn note_mode(&mut self, entry: &Entry, mode: u32) {
        let (stored, kept) = (mode & 0o7777, entry.kind.mode());
        if stored != kept && entry.kind != EntryKind::Symlink {
            self.note_change(entry, format!("mode {stored:04o} becomes {kept:04o}"));
        }
    }

    pub(crate) fn note_change(&mut self, entry: &Entry, change: String) {
        let known = self
            .changes
            .entry(change)
            .and_modify(|(_, more)| *more += 1);
        known.or_insert_with(|| (entry.path.clone(), 0));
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
        let describe = |(change, (first, more)): (String, (EntryPath, u64))| match more {
            0 => format!("{change}: {:?}", first.as_str()),
            _ => format!("{change}: {:?} and {more} more", first.as_str()),
        };
        Contents {
            entries,
            notices: self.notices.into_lines(),
            inexpressible: self.changes.into_iter().map(describe).collect(),
        }
    }
}

/// What was passed over or resolved. Only the first few are spelled out.
#[derive(Default)]
pub(crate) struct Notices {
    lines: Vec<String>,
    more: u64,
}

impl Notices {
    const SPELLED_OUT: usize = 100;

    pub(crate) fn push(&mut self, line: String) {
        if self.lines.len() < Self::SPELLED_OUT {
            self.lines.push(line);
        } else {
            self.more += 1;
        }
    }

    pub(crate) fn skipped(&mut self, path: &EntryPath, what: &str) {
        self.push(format!("{:?} is {what} and was left out", path.as_str()));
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

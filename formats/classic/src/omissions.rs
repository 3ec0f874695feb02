//! What the members of an archive carry that their entries do not.

use std::collections::BTreeMap;

use dx_core::{Entry, EntryKind};

/// Set-user-id, set-group-id, and writable by anyone. No usual umask explains these.
const HAZARDOUS_BITS: u32 = 0o6002;

/// The extended attributes of a member, by the most that any of them can do.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, PartialOrd, Ord)]
pub(crate) enum Attributes {
    #[default]
    None,
    /// Notes that any user may attach.
    Notes,
    /// Capabilities, access lists, security labels, and whatever is unknown.
    Privileged,
}

/// Something that real writers make, so it is read, but on which readers disagree.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum Dispute {
    Name,
    Size,
    Mode,
    Kind,
    Sparse,
    Extension,
}

impl Dispute {
    fn subject(self) -> &'static str {
        match self {
            Self::Name => "a name",
            Self::Size => "a size",
            Self::Mode => "a mode",
            Self::Kind => "a kind of member",
            Self::Sparse => "a sparse file",
            Self::Extension => "an extension",
        }
    }
}

#[derive(Default)]
pub(crate) struct Omissions {
    /// For [`Archive::inexpressible`](dx_core::Archive::inexpressible).
    pub(crate) changes: Tally,
    /// For [`Archive::hazards`](dx_core::Archive::hazards).
    pub(crate) hazards: Tally,
}

impl Omissions {
    /// Notes the permissions that `entry` was stored with, if its kind does not say as much.
    pub(crate) fn mode(&mut self, entry: &Entry, mode: u32) {
        let (path, stored, kept) = (entry.path.as_str(), mode & 0o7777, entry.kind.mode());
        if stored != kept && entry.kind != EntryKind::Symlink {
            let change = format!("mode {stored:04o} becomes {kept:04o}");
            self.changes.add(change, path);
            self.unused_mode(path, mode);
        }
    }

    /// Notes permissions that only other tools apply, as those of a hard link or the directory `.`.
    pub(crate) fn unused_mode(&mut self, path: &str, mode: u32) {
        if mode & HAZARDOUS_BITS != 0 {
            self.hazards
                .add(format!("mode {:04o}", mode & 0o7777), path);
        }
    }

    pub(crate) fn dispute(&mut self, path: &str, dispute: Option<Dispute>) {
        if let Some(subject) = dispute.map(Dispute::subject) {
            self.hazards
                .add(format!("{subject} that tools read differently"), path);
        }
    }

    pub(crate) fn attributes(&mut self, path: &str, attributes: Attributes) {
        if attributes > Attributes::None {
            self.changes.add("extended attributes are dropped", path);
        }
        if attributes == Attributes::Privileged {
            self.hazards
                .add("capabilities, an access list or a security label", path);
        }
    }
}

/// For each finding: the first path that it was made on, and on how many more.
#[derive(Default)]
pub(crate) struct Tally(BTreeMap<String, (String, u64)>);

impl Tally {
    pub(crate) fn add(&mut self, finding: impl Into<String>, path: &str) {
        let known = self
            .0
            .entry(finding.into())
            .and_modify(|(_, more)| *more += 1);
        known.or_insert_with(|| (path.to_owned(), 0));
    }

    pub(crate) fn lines(&self) -> Vec<String> {
        let describe = |(finding, (first, more)): (&String, &(String, u64))| match more {
            0 => format!("{finding}: {first:?}"),
            _ => format!("{finding}: {first:?} and {more} more"),
        };
        self.0.iter().map(describe).collect()
    }
}

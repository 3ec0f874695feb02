//! Bounds on untrusted input, and the check that every reader applies to each entry.

mod sorted;

use std::collections::HashMap;

use crate::{Entry, EntryKind, EntryPath, Error, Refusal, Remedy, Result};

/// How much a reader accepts. A format may have tighter limits of its own.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub struct Limits {
    /// Entries in one archive.
    pub max_entries: u64,
    /// Bytes in a path or in a symlink's target.
    pub max_path_len: usize,
    /// Directories above an entry.
    pub max_depth: usize,
    /// Bytes of tables, names or manifest that a reader holds in memory.
    pub max_table_size: u64,
    /// Input may always expand to this many bytes.
    pub max_size: u64,
    /// Past [`max_size`](Self::max_size), input may expand to this multiple of its own length.
    pub max_ratio: u64,
}

impl Default for Limits {
    fn default() -> Self {
        Self {
            max_entries: 500_000,
            max_path_len: 4096,
            max_depth: 512,
            max_table_size: 128 << 20,
            max_size: 2 << 30,
            max_ratio: 1000,
        }
    }
}

impl Limits {
    /// The most that `input_len` bytes may expand to.
    pub fn max_expanded(&self, input_len: u64) -> u64 {
        self.max_size.max(input_len.saturating_mul(self.max_ratio))
    }

    /// Refuses `input_len` bytes that claim to expand to `expanded`.
    pub fn check_expansion(&self, input_len: u64, expanded: u64) -> Result<()> {
        let most = self.max_expanded(input_len);
        if expanded <= most {
            return Ok(());
        }
        Err(Refusal::LimitExceeded
            .because(format!(
                "{input_len} bytes would expand to {expanded}, past the cap of {most}"
            ))
            .with_remedy(Remedy::RaiseMaxSize, "if you trust the file, raise the cap"))
    }

    /// Refuses a declared number of entries.
    pub fn check_entries(&self, count: u64) -> Result<()> {
        if count <= self.max_entries {
            return Ok(());
        }
        Err(Refusal::LimitExceeded
            .because(format!("there are more than {} entries", self.max_entries))
            .with_remedy(
                Remedy::RaiseMaxEntries,
                "if you trust the file, raise the cap",
            ))
    }

    /// Refuses a table of `size` bytes before memory is allocated for it.
    pub fn check_table(&self, what: &str, size: u64) -> Result<()> {
        if size <= self.max_table_size {
            return Ok(());
        }
        Err(Refusal::LimitExceeded.because(format!(
            "{what} takes {size} bytes, past the cap of {}",
            self.max_table_size
        )))
    }

    /// Refuses a path that is too long or too deep.
    pub fn check_path(&self, path: &EntryPath) -> Result<()> {
        let fault = if path.as_str().len() > self.max_path_len {
            format!("is longer than {} bytes", self.max_path_len)
        } else if path.as_str().len() / 2 > self.max_depth
            && path.parents().count() > self.max_depth
        {
            format!("is nested deeper than {} directories", self.max_depth)
        } else {
            return Ok(());
        };
        let start: String = path.as_str().chars().take(60).collect();
        Err(Refusal::LimitExceeded.because(format!("the path that starts {start:?} {fault}")))
    }
}

/// Checks the entries of one archive, in any order, against the limits and against each other.
#[derive(Debug)]
pub struct EntryGuard {
    limits: Limits,
    input_len: u64,
    count: u64,
    expanded: u64,
    table_size: u64,
    seen: HashMap<Box<str>, Role>,
}

#[derive(Clone, Copy, Debug, PartialEq)]
enum Role {
    Leaf,
    Directory,
}

/// What the map spends on a name besides its bytes.
const NAME_OVERHEAD: u64 = 48;

impl EntryGuard {
    /// A guard for an archive of `input_len` bytes.
    pub fn new(limits: &Limits, input_len: u64) -> Self {
        Self {
            limits: *limits,
            input_len,
            count: 0,
            expanded: 0,
            table_size: 0,
            seen: HashMap::new(),
        }
    }

    /// Updates the input's length, for a stream that is still arriving.
    pub fn set_input_len(&mut self, input_len: u64) {
        self.input_len = input_len;
    }

    /// Whether a file or symlink with this path was admitted.
    pub fn has_leaf(&self, path: &EntryPath) -> bool {
        self.seen.get(path.as_str()) == Some(&Role::Leaf)
    }

    /// Counts `entry` against the limits, without claiming its path.
    pub fn count(&mut self, entry: &Entry) -> Result<()> {
        self.count += 1;
        self.limits.check_entries(self.count)?;
        self.limits.check_path(&entry.path)?;
        let path = entry.path.as_str();
        match entry.kind {
            EntryKind::Symlink
                if entry.size == 0 || entry.size > self.limits.max_path_len as u64 =>
            {
                return Err(Refusal::UnsafePath.because(format!(
                    "the symlink {path:?} has a target of {} bytes",
                    entry.size
                )));
            }
            EntryKind::Directory if entry.size != 0 => {
                return Err(
                    Refusal::SchemaInvalid.because(format!("the directory {path:?} has content"))
                );
            }
            // Extraction holds every target until the end.
            EntryKind::Symlink => self.hold(entry.size)?,
            _ => {}
        }
        self.expanded = self.expanded.saturating_add(entry.size);
        self.limits.check_expansion(self.input_len, self.expanded)
    }

    /// Counts `entry` and claims its path: no duplicates, and nothing below a file or symlink.
    pub fn admit(&mut self, entry: &Entry) -> Result<()> {
        self.count(entry)?;
        let path = entry.path.as_str();
        let role = if entry.kind == EntryKind::Directory {
            Role::Directory
        } else {
            Role::Leaf
        };
        match (self.seen.get(path), role) {
            (None, _) => {}
            (Some(Role::Directory), Role::Directory) => return Ok(()),
            (Some(Role::Leaf), Role::Leaf) => return Err(duplicate(path)),
            _ => return Err(not_a_directory(path)),
        }
        for parent in entry.path.parents() {
            match self.seen.get(parent) {
                Some(Role::Directory) => break,
                Some(Role::Leaf) => return Err(not_a_directory(parent)),
                None => self.claim(parent, Role::Directory)?,
            }
        }
        self.claim(path, role)
    }

    /// Admits a whole table of contents, which must be sorted by path and list only those
    /// directories that are empty.
    pub fn admit_listing<T>(&mut self, rows: &[T], entry: impl Fn(&T) -> &Entry) -> Result<()> {
        rows.iter().try_for_each(|row| self.admit(entry(row)))?;
        let path = |at: usize| rows.get(at).map(|row| entry(row).path.as_str());
        for (
            at,
            Entry {
                path: here, kind, ..
            },
        ) in rows.iter().map(&entry).enumerate()
        {
            let has_children = || {
                let inside = format!("{here}/");
                let next = rows.partition_point(|row| *entry(row).path.as_str() < *inside);
                path(next).is_some_and(|next| next.starts_with(&inside))
            };
            let fault = if path(at + 1).is_some_and(|next| next <= here.as_str()) {
                "is out of order or repeated"
            } else if *kind == EntryKind::Directory && has_children() {
                "is listed as an empty directory, but is not empty"
            } else {
                continue;
            };
            return Err(Refusal::SchemaInvalid.because(format!("{:?} {fault}", here.as_str())));
        }
        Ok(())
    }

    fn claim(&mut self, path: &str, role: Role) -> Result<()> {
        self.hold(path.len() as u64 + NAME_OVERHEAD)?;
        self.seen.insert(path.into(), role);
        Ok(())
    }

    fn hold(&mut self, size: u64) -> Result<()> {
        self.table_size = self.table_size.saturating_add(size);
        self.limits
            .check_table("the list of names", self.table_size)
    }
}

pub(crate) fn duplicate(path: &str) -> Error {
    Refusal::UnsafePath.because(format!("the path {path:?} appears twice"))
}

pub(crate) fn not_a_directory(path: &str) -> Error {
    Refusal::UnsafePath.because(format!(
        "the path {path:?} is both a directory and a file or symlink"
    ))
}

#[cfg(test)]
mod tests {
    use super::*;
    use EntryKind::{Directory, File, Symlink};

    fn admit(entries: &[(&str, EntryKind, u64)]) -> Option<Refusal> {
        let mut guard = EntryGuard::new(&Limits::default(), 100);
        entries
            .iter()
            .try_for_each(|&(path, kind, size)| {
                guard.admit(&Entry {
                    path: EntryPath::new(path)?,
                    kind,
                    size,
                })
            })
            .err()
            .and_then(|error| error.refusal())
    }

    #[test]
    fn paths_may_not_collide_in_either_order() {
        let refused = Some(Refusal::UnsafePath);
        assert_eq!(admit(&[("a", File, 0), ("a", File, 0)]), refused);
        assert_eq!(admit(&[("a", Symlink, 1), ("a/b/c", File, 0)]), refused);
        assert_eq!(admit(&[("a/b/c", File, 0), ("a", Symlink, 1)]), refused);
        assert_eq!(
            admit(&[("a/b", File, 0), ("a", Directory, 0), ("a/c", File, 0)]),
            None
        );
    }

    #[test]
    fn symlink_targets_count_as_names() {
        let names: Vec<_> = (0..33_000).map(|number| number.to_string()).collect();
        let all = |kind| {
            names
                .iter()
                .map(|name| (name.as_str(), kind, 4096))
                .collect::<Vec<_>>()
        };
        assert_eq!(admit(&all(File)), None);
        assert_eq!(admit(&all(Symlink)), Some(Refusal::LimitExceeded));
    }

    #[test]
    fn sizes_add_up() {
        assert_eq!(admit(&[("a", File, 2 << 30)]), None);
        assert_eq!(
            admit(&[("a", File, 2 << 30), ("b", File, 1)]),
            Some(Refusal::LimitExceeded)
        );
    }
}

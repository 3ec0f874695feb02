//! Where a working tree differs from what git has staged or committed.

use std::collections::HashSet;
use std::path::{Path, PathBuf};

use super::{CODE, Repository};
use crate::error::Result;
use crate::system::{paths, process};

/// Few enough for the shortest limit on a command line, that of Windows.
const PATHS_PER_COMMAND: usize = 100;

/// What git has staged at one path.
pub(super) struct IndexEntry {
    /// Below the top of the working tree.
    pub path: PathBuf,
    pub id: String,
    pub is_submodule: bool,
    /// Marked `assume-unchanged` or `skip-worktree`.
    is_unwatched: bool,
}

impl IndexEntry {
    /// Reads `<tag> <mode> <id> <stage>`, a tab and the path.
    fn parse(line: &[u8]) -> Option<Self> {
        let (fields, path) = line.split_at(memchr::memchr(b'\t', line)?);
        let mut fields = str::from_utf8(fields).ok()?.split(' ');
        let (tag, mode, id) = (fields.next()?, fields.next()?, fields.next()?);
        Some(Self {
            path: paths::from_output(&path[1..]),
            id: id.to_owned(),
            is_submodule: mode == "160000",
            is_unwatched: matches!(tag, "h" | "s" | "S"),
        })
    }
}

impl Repository {
    /// The files and submodules that are changed, or new and not ignored, in `directories` and `read`.
    ///
    /// A change that git was told to overlook counts only in `read`. The rest of the repository is
    /// not looked at: it may be huge, or have a broken submodule.
    pub fn changes(&self, directories: &[&Path], read: &[PathBuf]) -> Result<Vec<PathBuf>> {
        let read: HashSet<_> = read.iter().map(PathBuf::as_path).collect();
        let mut places: Vec<_> = directories.iter().chain(&read).copied().collect();
        places.retain(|place| place.starts_with(&self.top));
        let index = self.index()?;
        // A path inside a submodule, or behind a symlink, does not select it.
        let holders: HashSet<_> = places.iter().flat_map(|place| place.ancestors()).collect();
        let tracked = index.iter().map(|entry| self.top.join(&entry.path));
        places.extend(tracked.filter_map(|path| holders.get(path.as_path()).copied()));
        places.sort();
        places.dedup_by(|inner, outer| inner.starts_with(outer));

        let mut changes = Vec::new();
        for places in places.chunks(PATHS_PER_COMMAND) {
            let mut status = self.git();
            status.args([
                "--literal-pathspecs",
                "status",
                "--porcelain",
                "-z",
                "--no-renames",
                "--untracked-files=all",
                "--ignore-submodules=none",
                "--",
            ]);
            changes.extend(self.listed(&process::output(status.args(places), CODE)?, "XY ".len()));
        }

        let mut unwatched: Vec<_> = index.iter().filter(|entry| entry.is_unwatched).collect();
        // A sparse checkout marks the files that it leaves out in the same way.
        unwatched.retain(|entry| {
            let file = self.top.join(&entry.path);
            file.ancestors().any(|it| read.contains(it)) && file.is_file() && !file.is_symlink()
        });
        // Git keeps the line ends of a file that was committed with CRLF, but `hash-object` does not.
        let changed = self.differing(&unwatched, Some("--no-filters"))?;
        let changed = self.differing(&changed, None)?;
        changes.extend(changed.iter().map(|entry| self.top.join(&entry.path)));
        changes.sort();
        changes.dedup();
        Ok(changes)
    }

    /// The `entries` whose files hash to another id than the staged one.
    fn differing<'e>(
        &self,
        entries: &[&'e IndexEntry],
        flag: Option<&str>,
    ) -> Result<Vec<&'e IndexEntry>> {
        let mut differing = Vec::new();
        for entries in entries.chunks(PATHS_PER_COMMAND) {
            let mut hash = self.git();
            hash.arg("hash-object")
                .args(flag)
                .arg("--")
                .args(entries.iter().map(|entry| &entry.path));
            let ids = process::text(&mut hash, CODE)?;
            let pairs = entries.iter().zip(ids.lines());
            differing.extend(pairs.filter_map(|(entry, id)| (entry.id != id).then_some(*entry)));
        }
        Ok(differing)
    }

    pub(super) fn index(&self) -> Result<Vec<IndexEntry>> {
        let lines = process::output(self.git().args(["ls-files", "-z", "-v", "--stage"]), CODE)?;
        Ok(lines
            .split(|byte| *byte == 0)
            .filter_map(IndexEntry::parse)
            .collect())
    }
}

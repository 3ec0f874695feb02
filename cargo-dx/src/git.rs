//! What we ask of git.

use std::collections::HashSet;
use std::ffi::OsStr;
use std::path::{Path, PathBuf};
use std::process::Command;

use dx_core::AtomicFile;

use crate::failure::{Failure, Result};
use crate::{paths, process};

/// Variables that a hook inherits, and that would point git at another repository.
pub(crate) const LOCATING_VARIABLES: [&str; 5] = [
    "GIT_DIR",
    "GIT_WORK_TREE",
    "GIT_INDEX_FILE",
    "GIT_COMMON_DIR",
    "GIT_OBJECT_DIRECTORY",
];

const CODE: &str = "error.git";

/// Few enough for the shortest limit on a command line, that of Windows.
const PATHS_PER_COMMAND: usize = 100;

/// A git working tree.
#[derive(Clone, Debug)]
pub(crate) struct Repository {
    pub top: PathBuf,
}

/// The commit that is checked out.
#[derive(Clone, Debug)]
pub(crate) struct Head {
    pub commit: String,
    pub time: u64,
}

/// What git has staged at one path.
struct IndexEntry {
    /// Below the top of the working tree.
    path: PathBuf,
    id: String,
    is_submodule: bool,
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

/// Whether `text` can only be taken for the id of a commit.
pub(crate) fn is_full_id(text: &str) -> bool {
    text.len() >= 40 && hex::decode(text).is_ok()
}

/// Whether `directory` is a repository without a working tree.
pub(crate) fn is_bare(directory: &Path) -> bool {
    directory.join("HEAD").is_file()
        && directory.join("objects").is_dir()
        && !directory.join(".git").exists()
}

fn git(directory: &Path) -> Command {
    let mut command = Command::new("git");
    command.current_dir(directory).args([
        "-c",
        "core.fsmonitor=false",
        "-c",
        "log.showSignature=false",
    ]);
    // Without the first, `status` rewrites the user's index.
    command.env("GIT_OPTIONAL_LOCKS", "0").env("LC_ALL", "C");
    for name in LOCATING_VARIABLES {
        command.env_remove(name);
    }
    command
}

impl Repository {
    /// The repository that `file` belongs to. One that ignores the file does not count.
    pub fn holding(file: &Path) -> Result<Option<Self>> {
        let directory = file.parent().unwrap_or(file);
        if !directory
            .ancestors()
            .any(|ancestor| ancestor.join(".git").exists())
        {
            return Ok(None);
        }
        let top = match process::output(git(directory).args(["rev-parse", "--show-toplevel"]), CODE)
        {
            Err(failure) if failure.message().contains("not a git repository") => return Ok(None),
            top => paths::resolve(&paths::from_output(top?.trim_ascii_end()))?,
        };
        let repository = Self { top };
        Ok((!repository.ignores(file)).then_some(repository))
    }

    /// Clones `origin`, a URL or a directory, to `place` with its branches and tags but no files.
    pub fn clone_from(origin: &OsStr, place: &Path) -> Result<Self> {
        let parent = place.parent().unwrap_or(place);
        std::fs::create_dir_all(parent)?;
        let mut clone = git(parent);
        clone.args([
            "clone",
            "--quiet",
            "--no-checkout",
            "--origin=origin",
            "--config=core.autocrlf=false",
        ]);
        // Borrowing the objects of a local repository copies nothing and changes nothing in it.
        clone.args(Path::new(origin).is_dir().then_some("--shared"));
        process::output(clone.arg("--").arg(origin).arg(place), CODE)?;
        Ok(Self {
            top: place.to_owned(),
        })
    }

    fn git(&self) -> Command {
        let mut command = git(&self.top);
        // Under `safe.bareRepository`, git uses a bare repository only if it is named.
        if is_bare(&self.top) {
            command.arg("--git-dir=.");
        }
        command
    }

    /// `None` before the first commit.
    pub fn head(&self) -> Option<Head> {
        let line = process::text(self.git().args(["log", "-1", "--format=%H %ct"]), CODE).ok()?;
        let (commit, time) = line.split_once(' ')?;
        Some(Head {
            commit: commit.to_owned(),
            time: time.parse().ok()?,
        })
    }

    /// The full id of the commit that `revision` names, here or as a branch of the origin.
    pub fn resolve(&self, revision: &str) -> Option<String> {
        [revision.to_owned(), format!("origin/{revision}")]
            .into_iter()
            .find_map(|name| {
                let mut command = self.git();
                command
                    .args(["rev-parse", "--verify", "--quiet", "--end-of-options"])
                    .arg(name + "^{commit}");
                process::text(&mut command, CODE).ok()
            })
    }

    /// Whether `HEAD`, a branch or a tag leads to `commit`, a full id. A repository can also hold
    /// commits that its owner never accepted, such as those of pull requests.
    pub fn leads_to(&self, commit: &str) -> bool {
        let mut unreached = self.git();
        unreached
            .args(["rev-list", "--max-count=1", commit])
            .args(["--not", "--branches", "--tags", "--remotes"])
            .args(self.resolve("HEAD"))
            .arg("--");
        process::output(&mut unreached, CODE).is_ok_and(|commits| commits.is_empty())
    }

    /// Checks out `commit`, a full id, with its submodules. Those that the working tree at `original`
    /// has are taken from there.
    pub fn check_out(&self, commit: &str, original: Option<&Path>) -> Result<()> {
        // Moving the branch, not detaching, keeps its name for build scripts that ask for it.
        process::output(
            self.git().args(["reset", "--quiet", "--hard", commit]),
            CODE,
        )?;
        if self.top.join(".gitmodules").exists() {
            original.map_or(Ok(()), |original| self.borrow_submodules(original))?;
            process::output(
                self.git()
                    .args(["submodule", "--quiet", "update", "--init", "--recursive"]),
                CODE,
            )
            .map_err(|failure: Failure| failure.context("cannot fetch the submodules"))?;
        }
        Ok(())
    }

    fn borrow_submodules(&self, original: &Path) -> Result<()> {
        for entry in self.index()?.iter().filter(|entry| entry.is_submodule) {
            let (theirs, ours) = (original.join(&entry.path), self.top.join(&entry.path));
            if !theirs.join(".git").exists() {
                continue;
            }
            let clone = Self::clone_from(theirs.as_os_str(), &ours)?;
            if clone.resolve(&entry.id).is_some() {
                clone.check_out(&entry.id, Some(&theirs))?;
            } else {
                std::fs::remove_dir_all(ours.join(".git"))?;
            }
        }
        Ok(())
    }

    /// Makes this fresh clone ignore what `original` ignores without a `.gitignore`.
    pub fn copy_excludes(&self, original: &Self) -> Result<()> {
        let mut locate = original.git();
        locate.args(["rev-parse", "--git-path", "info/exclude"]);
        let theirs = paths::from_output(process::output(&mut locate, CODE)?.trim_ascii_end());
        match std::fs::read(original.top.join(theirs)) {
            Ok(rules) => Ok(AtomicFile::write_whole(
                self.top.join(".git/info/exclude"),
                &rules,
            )?),
            Err(_) => Ok(()),
        }
    }

    /// Fills the index of a fresh clone from `commit`, leaving the files alone.
    pub fn reset_index(&self, commit: &str) -> Result<()> {
        process::output(
            self.git().args(["reset", "--quiet", "--mixed", commit]),
            CODE,
        )
        .map(drop)
    }

    pub fn ignores(&self, file: &Path) -> bool {
        process::output(
            self.git().args(["check-ignore", "--quiet", "--"]).arg(file),
            CODE,
        )
        .is_ok()
    }

    pub fn tracks(&self, file: &Path) -> bool {
        let mut list = self.git();
        list.args([
            "--literal-pathspecs",
            "ls-files",
            "--recurse-submodules",
            "--",
        ]);
        process::output(list.arg(file), CODE).is_ok_and(|names| !names.is_empty())
    }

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

    fn index(&self) -> Result<Vec<IndexEntry>> {
        let lines = process::output(self.git().args(["ls-files", "-z", "-v", "--stage"]), CODE)?;
        Ok(lines
            .split(|byte| *byte == 0)
            .filter_map(IndexEntry::parse)
            .collect())
    }

    /// The files below `directory` that are tracked, in submodules too, or new and not ignored.
    pub fn files(&self, directory: &Path) -> Result<Vec<PathBuf>> {
        let mut files = Vec::new();
        for which in [
            ["--cached", "--recurse-submodules"],
            ["--others", "--exclude-standard"],
        ] {
            let mut list = self.git();
            list.args(["--literal-pathspecs", "ls-files", "-z"])
                .args(which)
                .arg("--")
                .arg(directory);
            files.extend(self.listed(&process::output(&mut list, CODE)?, 0));
        }
        Ok(files)
    }

    fn listed(&self, output: &[u8], prefix_len: usize) -> Vec<PathBuf> {
        let names = output
            .split(|byte| *byte == 0)
            .filter(|line| line.len() > prefix_len);
        names
            .map(|line| self.top.join(paths::from_output(&line[prefix_len..])))
            .collect()
    }
}

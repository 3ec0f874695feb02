//! What we ask of git.

mod borrowing;
mod changes;
mod cloning;
mod line_ends;
mod objects;
mod remote;
mod state;

use std::path::{Path, PathBuf};
use std::process::Command;

pub(crate) use objects::{Objects, Reference};
pub(crate) use remote::{Chooser, Clones, FetchLimits, Remote, is_local};
pub(crate) use state::{DETACHED, State, Unconfirmed};

use crate::error::{Code, Result};
use crate::system::{paths, process};

/// Variables that a hook inherits, and that would point git at another repository.
pub(crate) const LOCATING_VARIABLES: [&str; 5] = [
    "GIT_DIR",
    "GIT_WORK_TREE",
    "GIT_INDEX_FILE",
    "GIT_COMMON_DIR",
    "GIT_OBJECT_DIRECTORY",
];

const CODE: Code = Code::Git;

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

    fn git(&self) -> Command {
        let mut command = git(&self.top);
        // Under `safe.bareRepository`, git uses a bare repository only if it is named.
        if is_bare(&self.top) {
            command.arg("--git-dir=.");
        }
        command
    }

    /// What git prints for `args`, or `None` if it fails.
    pub fn ask(&self, args: &[&str]) -> Option<String> {
        process::text(self.git().args(args), CODE).ok()
    }

    /// Changes the configuration of this scratch clone.
    fn set(&self, key: &str, value: &str) -> Result<()> {
        process::output(self.git().args(["config", "--", key, value]), CODE).map(drop)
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

    /// The names of the tags that point at `HEAD`, sorted.
    pub fn tags_of_head(&self) -> Vec<String> {
        let mut list = self.git();
        list.args(["for-each-ref", "--points-at=HEAD"])
            .args(["--format=%(refname:strip=2)", "refs/tags"]);
        let names = process::text(&mut list, CODE).unwrap_or_default();
        names.lines().map(str::to_owned).collect()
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

    /// The tracked files that the index has as executable, in submodules too.
    pub fn executables(&self) -> Result<Vec<PathBuf>> {
        let mut list = self.git();
        list.args(["ls-files", "-z", "--stage", "--recurse-submodules"]);
        let output = process::output(&mut list, CODE)?;
        let path = |line: &[u8]| {
            let name = line
                .strip_prefix(b"100755 ")?
                .splitn(2, |byte| *byte == b'\t')
                .nth(1)?;
            Some(self.top.join(paths::from_output(name)))
        };
        Ok(output.split(|byte| *byte == 0).filter_map(path).collect())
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

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn the_index_says_what_is_executable_whatever_the_disk_does() {
        let directory = tempfile::tempdir().unwrap();
        let top = paths::resolve(directory.path()).unwrap();
        let git = |args: &[&str]| {
            let mut git = Command::new("git");
            LOCATING_VARIABLES
                .iter()
                .for_each(|name| _ = git.env_remove(name));
            process::output(git.current_dir(&top).args(args), CODE).unwrap()
        };
        git(&["init", "-q"]);
        for (name, mode) in [("plain", "--chmod=-x"), ("a script", "--chmod=+x")] {
            std::fs::write(top.join(name), "").unwrap();
            git(&["add", "--force", mode, name]);
        }
        let repository = Repository::holding(&top.join("plain")).unwrap().unwrap();
        assert_eq!(repository.executables().unwrap(), [top.join("a script")]);
    }
}

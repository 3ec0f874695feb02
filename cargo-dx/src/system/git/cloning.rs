//! Making a working tree of our own from someone's repository.

use std::ffi::OsStr;
use std::path::Path;

use dx_core::AtomicFile;

use super::{CODE, Repository, git};
use crate::error::{Failure, Result};
use crate::system::{paths, process};

impl Repository {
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
}

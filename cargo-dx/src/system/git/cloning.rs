//! Making a working tree of our own from someone's repository.

use std::ffi::OsStr;
use std::path::Path;

use dx_core::AtomicFile;

use super::{CODE, Repository, git};
use crate::error::{Failure, Result};
use crate::system::process;

impl Repository {
    /// Clones `origin`, a URL or a directory, to `place` with its branches and tags but no files.
    pub fn clone_from(origin: &OsStr, place: &Path) -> Result<Self> {
        let parent = place.parent().unwrap_or(place);
        std::fs::create_dir_all(parent)?;
        let local = Path::new(origin)
            .is_dir()
            .then(|| Self { top: origin.into() });
        if let Some(partial) = local.as_ref().filter(|local| local.is_partial()) {
            return partial.lend_to(place);
        }
        let mut clone = git(parent);
        clone.args([
            "clone",
            "--quiet",
            "--no-checkout",
            "--origin=origin",
            "--config=core.autocrlf=false",
        ]);
        // Borrowing the objects of a local repository copies nothing and changes nothing in it.
        clone.args(local.is_some().then_some("--shared"));
        let cloned = process::output(clone.arg("--").arg(origin).arg(place), CODE);
        match (cloned, local) {
            (Ok(_), _) => Ok(Self {
                top: place.to_owned(),
            }),
            // Git answers there only if the user has said that it may.
            (Err(_), Some(local)) if local.ask(&["rev-parse", "--git-dir"]).is_some() => {
                local.lend_to(place)
            }
            (Err(failure), _) => Err(failure),
        }
    }

    /// Checks out `commit`, a full id, with its submodules. Those that the working tree at `original`
    /// has are taken from there.
    pub fn check_out(&self, commit: &str, original: Option<&Path>) -> Result<()> {
        let lender = original.map(|top| Self {
            top: top.to_owned(),
        });
        if let Some(partial) = lender.filter(Self::is_partial) {
            self.fetch_missing(commit, &partial)?;
        }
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
        match std::fs::read(original.own_file("info/exclude")?) {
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

//! Copying a local repository that `git clone` cannot take.
//!
//! A partial clone lacks objects, and a clone of it does not know where they are. And a
//! `safe.directory` that names a working tree lets git work there, but not clone from there. So
//! everything is asked of git inside the original, which is left unchanged.

use std::path::{Path, PathBuf};

use dx_core::IoContext;

use super::{CODE, Repository, git};
use crate::error::Result;
use crate::system::{paths, process};

impl Repository {
    /// Whether this is a partial clone, which fetches objects when they are first needed.
    pub(super) fn is_partial(&self) -> bool {
        let keys = r"^(remote\..*\.promisor|extensions\.partialclone)$";
        self.ask(&["config", "--local", "--get-regexp", keys])
            .is_some()
    }

    /// Makes at `place` what `git clone --shared --no-checkout` would make of this repository.
    pub(super) fn lend_to(&self, place: &Path) -> Result<Self> {
        let format = self.ask(&["rev-parse", "--show-object-format"]);
        let mut init = git(place.parent().unwrap_or(place));
        init.args(["init", "--quiet"])
            .args(format.map(|name| format!("--object-format={name}")));
        process::output(init.arg("--").arg(place), CODE)?;
        let copy = Self {
            top: place.to_owned(),
        };
        let objects = paths::resolve(&self.own_file("objects")?)?;
        let alternates = place.join(".git/objects/info/alternates");
        std::fs::write(&alternates, objects.as_os_str().as_encoded_bytes())
            .cannot("write", &alternates)?;
        let shallow = self.own_file("shallow")?;
        if shallow.exists() {
            std::fs::copy(&shallow, place.join(".git/shallow")).cannot("copy", &shallow)?;
        }
        copy.set("core.autocrlf", "false")?;
        copy.set("remote.origin.url", &self.top.to_string_lossy())?;

        let format = "--format=create %(refname) %(objectname)";
        let mut list = self.git();
        list.args(["for-each-ref", format, "refs/heads", "refs/tags"]);
        let references = process::text(&mut list, CODE)?
            .replace("create refs/heads/", "create refs/remotes/origin/");
        copy.update_references(references.lines())?;
        if let Some(head) = self.head() {
            copy.place_head(self.branch().as_deref(), &head.commit)?;
        }
        Ok(copy)
    }

    /// Fetches into this copy what the partial clone `original` lacks of `commit`. Git runs in the
    /// original, which has the address and the credentials, and writes among the copy's objects.
    pub(super) fn fetch_missing(&self, commit: &str, original: &Self) -> Result<()> {
        let mut empty = original.git();
        empty.args(["hash-object", "-t", "tree", "--stdin"]);
        let empty = process::text(&mut empty, CODE)?;
        // Counting the lines of every file has git fetch them all in one request.
        let mut count = original.git();
        count
            .env("GIT_OBJECT_DIRECTORY", self.top.join(".git/objects"))
            .args(["-c", "maintenance.auto=false", "-c", "gc.auto=0"])
            .args(["diff-tree", "-r", "--shortstat", &empty, commit]);
        process::output(&mut count, CODE)
            .map(drop)
            .map_err(|failure| {
                failure
                    .context("cannot fetch the files that the partial clone lacks")
                    .with_hint("check the network, or pass `--from` with a full clone")
            })
    }

    /// Where the file `name` of the `.git` directory is, also in a linked working tree.
    pub(super) fn own_file(&self, name: &str) -> Result<PathBuf> {
        let path = process::output(self.git().args(["rev-parse", "--git-path", name]), CODE)?;
        Ok(self.top.join(paths::from_output(path.trim_ascii_end())))
    }
}

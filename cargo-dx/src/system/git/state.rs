//! What a build can learn from git beside the commit, and showing it the same again.

use std::collections::BTreeMap;
use std::io::{Seek, Write};

use dx_core::IoContext;
use serde::{Deserialize, Serialize};

use super::{CODE, Repository, is_full_id};
use crate::error::{Failure, Result};
use crate::system::process;

/// What git calls the branch when there is none. No branch can have this name.
pub(crate) const DETACHED: &str = "HEAD";

/// The state of a checkout. A part that is absent did not matter to the build.
#[derive(Clone, Debug, Default, PartialEq, Eq, Serialize, Deserialize)]
#[serde(default)]
pub(crate) struct State {
    /// A name, or [`DETACHED`].
    #[serde(skip_serializing_if = "Option::is_none")]
    pub branch: Option<String>,
    /// The tags that the build saw, with their commits.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub tags: Option<BTreeMap<String, String>>,
    /// The commits at which the history of a shallow clone ends.
    #[serde(skip_serializing_if = "Vec::is_empty")]
    pub shallow: Vec<String>,
    /// How many digits an abbreviated id has.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub abbreviation: Option<usize>,
}

/// A part of a [`State`] that the source does not bear out.
#[derive(Clone, Debug, PartialEq, Eq)]
pub(crate) enum Unconfirmed {
    Branch(String),
    Tag { name: String, commit: String },
    History,
}

impl Repository {
    /// The branch that is checked out.
    pub fn branch(&self) -> Option<String> {
        let reference = self.ask(&["symbolic-ref", "--quiet", "HEAD"])?;
        reference.strip_prefix("refs/heads/").map(str::to_owned)
    }

    /// Every tag, with the commit that it leads to.
    pub fn tags(&self) -> BTreeMap<String, String> {
        let format = "--format=%(refname:strip=2) %(*objectname) %(objectname)";
        let lines = self.ask(&["for-each-ref", format, "refs/tags"]);
        let tag = |line: &str| {
            let mut words = line.split_ascii_whitespace().map(str::to_owned);
            words.next().zip(words.next())
        };
        lines.unwrap_or_default().lines().filter_map(tag).collect()
    }

    /// Where the history of `HEAD` is cut off, sorted. Empty if it is whole.
    pub fn shallow_ends(&self) -> Vec<String> {
        let file = self.own_file("shallow").ok();
        let Some(listed) = file.and_then(|file| std::fs::read_to_string(file).ok()) else {
            return Vec::new();
        };
        let roots = self.ask(&["rev-list", "--max-parents=0", "HEAD"]);
        let roots = roots.unwrap_or_default();
        let has_parent = |id: &&str| {
            let commit = self.ask(&["cat-file", "commit", id]).unwrap_or_default();
            commit
                .lines()
                .nth(1)
                .is_some_and(|it| it.starts_with("parent "))
        };
        let ends = roots.lines().filter(|id| listed.contains(id));
        let mut ends: Vec<_> = ends.filter(has_parent).map(str::to_owned).collect();
        ends.sort();
        ends
    }

    /// Makes this scratch clone, which is at `commit`, show `state`, and gives what `source` does
    /// not confirm. A state is a stranger's claim, so it can hide what the source has and choose
    /// among its branches, but it adds nothing.
    pub fn show(&self, state: &State, commit: &str, source: &Self) -> Result<Vec<Unconfirmed>> {
        let mut unconfirmed = Vec::new();
        match state.branch.as_deref() {
            None => {}
            Some(DETACHED) => self.place_head(None, commit)?,
            Some(name) if source.has_on_branch(commit, name) => {
                self.place_head(Some(name), commit)?;
            }
            Some(name) => unconfirmed.push(Unconfirmed::Branch(name.to_owned())),
        }
        if let Some(wanted) = &state.tags {
            let present = self.tags();
            let others = present.keys().filter(|name| !wanted.contains_key(*name));
            self.update_references(others.map(|name| format!("delete refs/tags/{name}")))?;
            let lacking = wanted.iter().filter(|it| present.get(it.0) != Some(it.1));
            unconfirmed.extend(lacking.map(|(name, commit)| Unconfirmed::Tag {
                name: name.clone(),
                commit: commit.clone(),
            }));
        }
        let is_ancestor = |id: &String| {
            is_full_id(id)
                && self
                    .ask(&["merge-base", "--is-ancestor", id, commit])
                    .is_some()
        };
        if !state.shallow.iter().all(is_ancestor) {
            unconfirmed.push(Unconfirmed::History);
        } else if !state.shallow.is_empty() {
            let file = self.own_file("shallow")?;
            std::fs::write(&file, state.shallow.join("\n") + "\n").cannot("write", &file)?;
        }
        if let Some(digits) = state
            .abbreviation
            .filter(|it| (4..=commit.len()).contains(it))
        {
            self.set("core.abbrev", &digits.to_string())?;
        }
        Ok(unconfirmed)
    }

    /// Whether the branch `name`, of this repository or of a remote, leads to `commit`.
    fn has_on_branch(&self, commit: &str, name: &str) -> bool {
        let found = self.ask(&["for-each-ref", "--format=%(refname)", "--contains", commit]);
        found.unwrap_or_default().lines().any(|reference| {
            let remote = || Some(reference.strip_prefix("refs/remotes/")?.split_once('/')?.1);
            reference.strip_prefix("refs/heads/").or_else(remote) == Some(name)
        })
    }

    /// Puts `HEAD` at `commit`, on `branch` or detached, and leaves no other local branch.
    pub(super) fn place_head(&self, branch: Option<&str>, commit: &str) -> Result<()> {
        let run = |args: &[&str]| process::output(self.git().args(args), CODE).map(drop);
        run(&["update-ref", "--no-deref", "HEAD", commit])?;
        let others = self.ask(&["for-each-ref", "--format=delete %(refname)", "refs/heads"]);
        self.update_references(others.unwrap_or_default().lines())?;
        let Some(reference) = branch.map(|name| format!("refs/heads/{name}")) else {
            return Ok(());
        };
        run(&["update-ref", &reference, commit])?;
        run(&["symbolic-ref", "HEAD", &reference])
    }

    /// Runs `commands` of `git update-ref --stdin` as one transaction.
    pub(super) fn update_references(
        &self,
        commands: impl Iterator<Item = impl std::fmt::Display>,
    ) -> Result<()> {
        let mut input = tempfile::tempfile()?;
        let text: String = commands.map(|command| format!("{command}\n")).collect();
        input.write_all(text.as_bytes())?;
        input.rewind()?;
        let mut update = self.git();
        let output = update
            .args(["update-ref", "--stdin"])
            .stdin(input)
            .output()?;
        if output.status.success() {
            return Ok(());
        }
        let said = String::from_utf8_lossy(&output.stderr);
        Err(Failure::new(CODE, format!("git failed: {}", said.trim())))
    }
}

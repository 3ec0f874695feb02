//! Holding one crate to a source that the user names, for `verify --rebuild`.

use std::ffi::OsStr;
use std::rc::Rc;
use std::sync::Arc;

use serde::Serialize;

use super::compare::{Findings, Harmless};
use super::locate::{FoundBy, Held, Locator};
use super::published::PublishedCrate;
use super::remarks;
use super::source::{Place, Repository, Snapshot};
use crate::diff::{self, Change, ChangeKind, Verdict};
use crate::error::{Code, Failure, Result};
use crate::project::origin::Origin;
use crate::system::context::Context;
use crate::system::git::{Chooser, Clones, FetchLimits};
use crate::system::text::{escape, listing};
use crate::system::units;

/// How a crate compares with its repository.
#[derive(Debug, Serialize)]
pub(crate) struct CrateCheck {
    pub verdict: Verdict,
    /// The commit that it was held to.
    pub commit: Option<String>,
    /// Whether that is the commit that the crate names.
    pub commit_confirmed: bool,
    #[serde(flatten)]
    pub found: Option<Found>,
    #[serde(skip_serializing_if = "Vec::is_empty")]
    pub changes: Vec<Change>,
    /// The crate's name and version.
    #[serde(skip)]
    pub title: String,
    /// What it was held to, in words.
    #[serde(skip)]
    pub source: String,
    /// Set unless the crate passes.
    #[serde(skip)]
    pub failure: Option<Failure>,
}

/// What is known once the source has the crate's package.
#[derive(Debug, Serialize)]
pub(crate) struct Found {
    pub found_by: FoundBy,
    pub tag: Option<String>,
    /// Whether a branch or tag leads to the commit.
    pub on_branch: bool,
    pub directory: String,
    pub harmless: Vec<Harmless>,
}

impl PublishedCrate {
    /// If `exact`, other line ends and modes are failures too.
    pub fn check(&self, origin: &Origin, exact: bool, context: &Context) -> Result<CrateCheck> {
        let from = origin.from.as_deref().unwrap_or(OsStr::new("."));
        let place = Place::given(from, Chooser::WaitingUser)?;
        if let Place::Url(address) = &place {
            context.progress().status("Cloning", address.shown());
        }
        let scratch = context.scratch_directory("crate")?;
        let clones = Clones::new(scratch.path().to_owned(), FetchLimits::default(), false);
        let search = Search {
            published: self,
            locator: Locator::new(self),
            repository: place.repository(&Arc::new(clones))?,
            place,
        };
        match search.hold(origin.revision.as_deref()) {
            Ok(held) => search.conclude(held, exact, context),
            Err((commit, failure)) if failure.code() == Code::DiffersSource => Ok(CrateCheck {
                verdict: Verdict::WrongSource,
                commit,
                commit_confirmed: false,
                found: None,
                changes: Vec::new(),
                title: self.title(),
                source: String::new(),
                failure: Some(failure),
            }),
            Err((_, failure)) => Err(failure),
        }
    }
}

struct Search<'a> {
    published: &'a PublishedCrate,
    locator: Locator<'a>,
    place: Place,
    repository: Option<Rc<Repository>>,
}

impl<'a> Search<'a> {
    /// A failure comes with the commit that was looked at, if it came to one.
    fn hold(&self, revision: Option<&str>) -> Result<Held<'a>, (Option<String>, Failure)> {
        let commit = self.commit(revision).map_err(|failure| (None, failure))?;
        let held = match (&self.repository, &commit) {
            (Some(repository), Some(commit)) => self.at(repository, commit, revision.is_some()),
            _ => self.anywhere(),
        };
        held.map_err(|failure| (commit, failure))
    }

    /// The commit that the user or else the crate names, if there is a history to have it.
    fn commit(&self, revision: Option<&str>) -> Result<Option<String>> {
        let shown = self.place.address().shown();
        match (
            &self.repository,
            revision,
            &self.published.provenance.commit,
        ) {
            (None, Some(_), _) => Err(Failure::usage(format!(
                "`--rev` needs a git repository, and `{shown}` is in none"
            ))),
            (Some(repository), Some(revision), _) => match repository.resolve(revision)? {
                None => Err(self.unless_shallow(
                    Failure::new(
                        Code::Git,
                        format!("the repository has no revision {revision:?}"),
                    )
                    .with_hint("give a commit, tag or branch that it has"),
                )),
                commit => Ok(commit),
            },
            (Some(repository), None, Some(named)) if !repository.leads_to(named)? => {
                let fault =
                    format!("no branch or tag of {shown} leads to the crate's commit, {named}");
                let hint = match self.locator.search(repository).ok().flatten() {
                    Some(Held {
                        tag,
                        commit: Some(commit),
                        ..
                    }) => format!(
                        "`--rev {}` has the crate's version; `--rev {named}` also reaches a pull request",
                        tag.unwrap_or(commit)
                    ),
                    _ => format!(
                        "check the URL and that the commit was pushed; `--rev {named}` also reaches a pull request"
                    ),
                };
                Err(self.unless_shallow(wrong_source(&fault).with_hint(hint)))
            }
            (Some(_), None, named) => Ok(named.clone()),
            (None, None, _) => Ok(None),
        }
    }

    fn at(&self, repository: &Rc<Repository>, commit: &str, is_given: bool) -> Result<Held<'a>> {
        let snapshot = repository.snapshot(commit)?;
        let held = match is_given {
            true => (self.locator).in_snapshot(&snapshot, FoundBy::Revision, Some(commit))?,
            false => self.locator.at_named(repository, commit)?,
        };
        held.ok_or_else(|| self.not_in(&snapshot))
    }

    /// In the tags and the history, and failing that in the directory as it stands.
    fn anywhere(&self) -> Result<Held<'a>> {
        let mut best = None;
        if let Some(repository) = &self.repository {
            best = self.locator.search(repository)?;
        }
        if !best.as_ref().is_some_and(Held::passes)
            && let Some(snapshot) = self.place.snapshot()?
        {
            let held = (self.locator).in_snapshot(&snapshot, FoundBy::Directory, None)?;
            // What differs is shown against a commit, which others can look at too.
            if best.is_none() || held.as_ref().is_some_and(Held::passes) {
                return held.ok_or_else(|| self.unless_shallow(self.not_in(&snapshot)));
            }
        }
        best.ok_or_else(|| {
            let title = self.published.title();
            self.unless_shallow(wrong_source(&format!("no commit of it has {title}")))
        })
    }

    fn not_in(&self, snapshot: &Snapshot) -> Failure {
        let PublishedCrate { name, version, .. } = self.published;
        match self.locator.namesakes(snapshot).as_deref() {
            Ok([other, ..]) => {
                let fault = format!("it has {name} {}, not {version}", other.version());
                wrong_source(&escape(&fault))
            }
            _ => wrong_source(&format!("it has no package {name:?}")),
        }
    }

    /// A clone with a part of the history shows nothing about the rest.
    fn unless_shallow(&self, failure: Failure) -> Failure {
        if !self.repository.as_ref().is_some_and(|it| it.is_shallow()) {
            return failure;
        }
        let shown = self.place.address().shown();
        let message = format!("{shown} is a shallow clone, and lacks the commit that is needed");
        Failure::new(Code::Git, message).with_hint(
            "run `git fetch --unshallow` there, or pass `--from` with the repository's URL",
        )
    }

    fn conclude(&self, held: Held<'a>, exact: bool, context: &Context) -> Result<CrateCheck> {
        let (published, progress) = (self.published, context.progress());
        let mut remarks = Vec::from_iter(remarks::on_choice(published, &held));
        let on_branch = match (&self.repository, &held.commit) {
            (Some(repository), Some(commit)) => repository.leads_to(commit)?,
            _ => false,
        };
        if let Some(commit) = held.commit.as_ref().filter(|_| !on_branch) {
            remarks.push(format!(
                "no branch or tag leads to {commit:.12}, so the repository's owners may never have accepted it"
            ));
        }
        let source = remarks::source(&held);
        let findings = held.comparison.explain(exact, diff::DEFAULT_LIMIT)?;
        remarks.extend(remarks::on_harmless(&findings.harmless));
        (remarks.iter().chain(&findings.notes)).for_each(|remark| progress.warn(remark));
        let failure = self.failure(&findings, &source);
        match findings.gap {
            Some(gap) if failure.is_none() => return Err(gap),
            Some(gap) => progress.warn(gap.message()),
            None => {}
        }
        if let Some(hazard) = published.hazard.as_ref().filter(|_| failure.is_none()) {
            let message = format!(
                "the files of {} are the same, but {hazard}",
                published.title()
            );
            return Err(Failure::new(Code::DiffersMetadata, message)
                .with_hint("`cargo package` writes no such archive, so do not trust the crate"));
        }
        let head = || self.repository.as_ref()?.resolve("HEAD").ok()?;
        Ok(CrateCheck {
            verdict: match failure {
                None => Verdict::SameFiles,
                Some(_) => Verdict::DifferentFiles,
            },
            commit_confirmed: held.commit.is_some() && held.commit == published.provenance.commit,
            commit: held.commit.or_else(head),
            found: Some(Found {
                found_by: held.found_by,
                tag: held.tag,
                on_branch,
                directory: held.directory,
                harmless: findings.harmless,
            }),
            changes: findings.changes,
            title: published.title(),
            source,
            failure,
        })
    }

    fn failure(&self, findings: &Findings, source: &str) -> Option<Failure> {
        let line = |change: &Change| {
            let fault = match change.change {
                ChangeKind::Added => "is not in the repository",
                ChangeKind::Removed => "is missing from the crate",
                ChangeKind::Mode => "has another mode",
                ChangeKind::Changed => "differs",
            };
            format!("{} {fault}", escape(change.path.as_str()))
        };
        let lines: Vec<_> = findings.changes.iter().map(line).collect();
        let hint = if self.published.provenance.dirty {
            "the crate says that it was published with uncommitted changes; read them before you trust it"
        } else {
            "read the differences before you trust the crate; `cargo dx cat` shows a whole file"
        };
        let message = format!(
            "{} differs from {source} in {}:{}",
            self.published.title(),
            units::count(lines.len(), "file"),
            listing(&lines)
        );
        (!lines.is_empty()).then(|| Failure::new(Code::DiffersFiles, message).with_hint(hint))
    }
}

fn wrong_source(fault: &str) -> Failure {
    Failure::new(Code::DiffersSource, format!("wrong source: {fault}")).with_hint(
        "pass `--from` with the crate's repository, and `--rev` with the tag of its release",
    )
}

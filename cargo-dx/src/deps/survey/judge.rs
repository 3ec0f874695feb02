//! From a locked crate to its verdict. Whatever goes wrong here costs only that crate, or that repository.

use std::collections::BTreeMap;
use std::path::{Path, PathBuf};
use std::rc::Rc;
use std::sync::Arc;

use super::dependencies::Dependency;
use super::memory::{Memory, Remembered};
use super::stock::Stored;
use super::{CrateReport, FileDifference, Obstacle, Outcome, Standing, shown};
use crate::artifact::Artifact;
use crate::artifact::provenance::Provenance;
use crate::deps::locate::{FoundBy, Held, Locator};
use crate::deps::published::PublishedCrate;
use crate::deps::remarks;
use crate::deps::source::{Address, Place, Repository};
use crate::error::{Failure, Result};
use crate::system::context::Context;
use crate::system::git::Clones;
use crate::system::progress::Task;

/// How much of each file's differences a report keeps; see [`crate::diff::explain`].
const BRIEF: usize = 4;

pub(super) struct Judge<'a> {
    pub clones: Arc<Clones>,
    pub memory: Memory,
    /// Whether no difference is cut short.
    pub in_full: bool,
    pub context: &'a Context,
}

/// One dependency on its way to a verdict.
pub(super) struct Case<'a> {
    pub dependency: &'a Dependency,
    pub stored: Stored,
    /// What it is held to. Before [`Judge::prepare`], only if the user names it.
    place: Option<Place>,
    memory_file: Option<PathBuf>,
    remembered: Option<Remembered>,
    /// Set if it needs no repository, or no longer does.
    pub decided: Option<Outcome>,
}

impl Case<'_> {
    /// The same for all the crates of one repository.
    pub fn key(&self) -> String {
        let place = self.place.as_ref();
        place.map_or(self.dependency.name.clone(), |it| it.address().key())
    }

    pub fn needs_download(&self) -> bool {
        let is_settled = |it: &Remembered| it.outcome.is_some() && it.state.is_none();
        self.dependency.registry().is_some()
            && matches!(self.stored, Stored::Missing(_))
            && !self.remembered.as_ref().is_some_and(is_settled)
    }

    fn earlier(&self) -> Option<&Outcome> {
        self.remembered.as_ref()?.outcome.as_ref()
    }

    fn file(&self) -> Result<&Path, Box<Outcome>> {
        match &self.stored {
            Stored::Found { file, .. } => Ok(file),
            Stored::Missing(reason) => {
                Err(Outcome::unchecked(Obstacle::Download, &**reason).into())
            }
            Stored::Other { file, checksum } => Err(Box::new(Outcome {
                verdict: Standing::Differs,
                can_run: true,
                ..Outcome::unchecked(
                    Obstacle::Checksum,
                    format!(
                        "the checksum of {} is {checksum}, which is not the lock file's",
                        shown(file)
                    ),
                )
            })),
        }
    }
}

impl Judge<'_> {
    pub fn case<'a>(
        &self,
        dependency: &'a Dependency,
        place: Option<Place>,
        stored: Stored,
    ) -> Case<'a> {
        let mut case = Case {
            dependency,
            stored,
            place,
            memory_file: None,
            remembered: None,
            decided: None,
        };
        self.recall(&mut case);
        case
    }

    fn recall(&self, case: &mut Case<'_>) {
        let checksum = match &case.stored {
            Stored::Found { checksum, .. } => Some(checksum),
            Stored::Missing(_) => case.dependency.checksum.as_ref(),
            Stored::Other { .. } => None,
        };
        let file = checksum.map(|it| self.memory.file(case.dependency, it, case.place.as_ref()));
        case.remembered = file.as_deref().and_then(Remembered::read);
        case.memory_file = file;
    }

    /// Finds the crate's repository, and its verdict if that takes no look at the repository.
    pub fn prepare<'a>(&self, mut case: Case<'a>) -> Case<'a> {
        case.decided = match self.find_place(&mut case) {
            Err(outcome) => Some(*outcome),
            Ok(()) => {
                let is_final = case
                    .remembered
                    .as_ref()
                    .is_some_and(|it| it.state.is_none());
                let earlier = case.earlier().filter(|it| is_final && self.is_enough(it));
                earlier.cloned()
            }
        };
        case
    }

    fn is_enough(&self, outcome: &Outcome) -> bool {
        !self.in_full || outcome.differences.iter().all(|it| it.omitted == 0)
    }

    fn find_place(&self, case: &mut Case<'_>) -> Result<(), Box<Outcome>> {
        let stop = |obstacle, reason: &str| Err(Outcome::unchecked(obstacle, reason).into());
        match &case.dependency.source {
            None => return stop(Obstacle::Path, "a path dependency"),
            Some(source) if case.dependency.registry().is_none() => {
                let url = source.trim_start_matches("git+");
                return stop(Obstacle::Git, &format!("a git dependency, from {url}"));
            }
            Some(_) => {}
        }
        if case.remembered.is_none() || matches!(case.stored, Stored::Other { .. }) {
            self.recall(case);
        }
        let remembered = match case.remembered.take() {
            Some(remembered) => remembered,
            None => {
                let claims = Provenance::of_manifest(&self.open(case)?).map_err(unreadable)?;
                let claims = claims.unwrap_or_default();
                let remembered = Remembered {
                    repository: claims.repository,
                    homepage: claims.homepage,
                    outcome: None,
                    state: None,
                };
                (case.memory_file.iter()).for_each(|file| remembered.write(file));
                remembered
            }
        };
        let (repository, homepage) = (&remembered.repository, &remembered.homepage);
        let claimed = Address::claimed(repository.as_deref(), homepage.as_deref(), &self.clones);
        case.remembered = Some(remembered);
        match claimed {
            _ if case.place.is_some() => {}
            Some(Ok(address)) => case.place = Some(Place::Url(address)),
            Some(Err(refusal)) => return stop(Obstacle::Url, &format!("its repository {refusal}")),
            None => return stop(Obstacle::NoRepository, "its manifest names no repository"),
        }
        Ok(())
    }

    fn open(&self, case: &Case<'_>) -> Result<Artifact, Box<Outcome>> {
        // Where a path comes twice, cargo keeps the last.
        let mut options = self.context.as_installers_read();
        options.threads = dx_core::Threads::ONE;
        Artifact::open(case.file()?, &options).map_err(unreadable)
    }

    /// The verdicts of `cases`, which share a clone. Each is fetched by its own spelling of the URL, so
    /// that one that does not work costs only the crates that have it.
    pub fn group(&self, cases: &[Case<'_>], task: &dyn Task) -> Vec<CrateReport> {
        let mut routes = BTreeMap::<_, Vec<_>>::new();
        for case in cases {
            let route = case.place.as_ref().map(|it| it.address().route());
            routes.entry(route).or_default().push(case);
        }
        routes
            .values()
            .flat_map(|cases| self.at_one_place(cases, task))
            .collect()
    }

    fn at_one_place(&self, cases: &[&Case<'_>], task: &dyn Task) -> Vec<CrateReport> {
        let Some(place) = cases.first().and_then(|case| case.place.as_ref()) else {
            return Vec::new();
        };
        let address = place.address().shown();
        task.advance(0, &address);
        let repository = place.repository(&self.clones);
        let report = |case: &Case<'_>| {
            let outcome = match &repository {
                Ok(repository) => self.outcome(case, place, repository.as_ref()),
                Err(failure) => Err(out_of_reach(failure.clone())),
            };
            // What was shown earlier still holds for the commit that it names.
            let earlier = case.earlier().filter(|it| it.commit.is_some()).cloned();
            let mut outcome = outcome.unwrap_or_else(|stopped| earlier.unwrap_or(*stopped));
            outcome.repository = Some(address.clone());
            task.advance(1, &case.dependency.name);
            CrateReport::new(case.dependency, outcome)
        };
        cases.iter().copied().map(report).collect()
    }

    /// An error is an outcome that another run might not have.
    fn outcome(
        &self,
        case: &Case<'_>,
        place: &Place,
        repository: Option<&Rc<Repository>>,
    ) -> Result<Outcome, Box<Outcome>> {
        let state = repository.map(|repository| repository.state());
        if let Some(remembered) = case.remembered.as_ref().filter(|it| it.state == state)
            && let Some(earlier) = remembered.outcome.as_ref().filter(|it| self.is_enough(it))
        {
            return Ok(earlier.clone());
        }
        let artifact = self.open(case)?;
        let published = read(&artifact, case.dependency).map_err(unreadable)?;
        let (mut outcome, gap) = match hold(&published, place, repository).map_err(out_of_reach)? {
            Some(held) => self.explain(&published, held).map_err(out_of_reach)?,
            None => (not_there(&published, repository), None),
        };
        outcome.repository = Some(place.address().shown());
        if let Some(hazard) = &published.hazard
            && outcome.verdict != Standing::Differs
        {
            return Err(Outcome::unchecked(Obstacle::Unreadable, hazard.as_str()).into());
        }
        match gap {
            Some(gap) if outcome.verdict != Standing::Differs => return Err(out_of_reach(gap)),
            Some(gap) => outcome.notes.push(gap.message().to_owned()),
            None if self.in_full || repository.is_none() => {}
            None => {
                let is_final = outcome.found_by == Some(FoundBy::Commit)
                    && (outcome.verdict != Standing::Differs || !published.provenance.dirty);
                if let Some((remembered, file)) =
                    case.remembered.clone().zip(case.memory_file.as_ref())
                {
                    let remembered = Remembered {
                        outcome: Some(outcome.clone()),
                        state: state.filter(|_| !is_final),
                        ..remembered
                    };
                    remembered.write(file);
                }
            }
        }
        Ok(outcome)
    }

    /// The outcome, and why it is not the whole story, if it is not.
    fn explain(
        &self,
        published: &PublishedCrate,
        held: Held<'_>,
    ) -> Result<(Outcome, Option<Failure>)> {
        let mut notes = Vec::from_iter(remarks::on_choice(published, &held));
        let limit = if self.in_full { usize::MAX } else { BRIEF };
        let mut findings = held.comparison.explain(false, limit)?;
        let differences = FileDifference::all(published, &findings, limit)?;
        if published.provenance.dirty && !differences.is_empty() {
            notes.push("the crate says that it was published with uncommitted changes".into());
        }
        notes.extend(remarks::on_harmless(&findings.harmless));
        notes.append(&mut findings.notes);
        let mut outcome = Outcome {
            verdict: match (differences.is_empty(), findings.harmless.is_empty()) {
                (false, _) => Standing::Differs,
                (true, false) => Standing::Harmless,
                (true, true) => Standing::Same,
            },
            reason: None,
            obstacle: None,
            repository: None,
            commit: held.commit,
            found_by: Some(held.found_by),
            tag: held.tag,
            directory: Some(held.directory),
            can_run: differences.iter().any(|it| it.kind.can_run()),
            differences,
            harmless: findings.harmless,
            notes,
        };
        if findings.has_open_registry && outcome.verdict != Standing::Differs {
            outcome.verdict = Standing::Unchecked;
            outcome.obstacle = Some(Obstacle::Registry);
            outcome.reason =
                Some("it depends on a registry whose URL its repository does not give".into());
        }
        Ok((outcome, findings.gap))
    }
}

/// The crate, which must be the one that the lock file names.
fn read(artifact: &Artifact, dependency: &Dependency) -> Result<PublishedCrate> {
    let unusable = |fault: &str| Failure::from(dx_core::Error::unusable(fault.to_owned()));
    let published =
        PublishedCrate::read_leniently(artifact)?.ok_or_else(|| unusable("it has no manifest"))?;
    if (&published.name, &published.version) != (&dependency.name, &dependency.version) {
        return Err(unusable(&format!(
            "its manifest is that of {}",
            published.title()
        )));
    }
    Ok(published)
}

/// A commit that no branch has proves nothing, and naming one must not spare a crate from its check.
fn hold<'a>(
    published: &'a PublishedCrate,
    place: &Place,
    repository: Option<&Rc<Repository>>,
) -> Result<Option<Held<'a>>> {
    let locator = Locator::new(published);
    match (repository, &published.provenance.commit) {
        (Some(repository), Some(named)) if repository.leads_to(named)? => {
            locator.at_named(repository, named)
        }
        (Some(repository), _) => locator.search(repository),
        (None, _) => match place.snapshot()? {
            Some(snapshot) => locator.in_snapshot(&snapshot, FoundBy::Directory, None),
            None => Ok(None),
        },
    }
}

fn not_there(published: &PublishedCrate, repository: Option<&Rc<Repository>>) -> Outcome {
    let mut reason = match (repository, &published.provenance.commit) {
        (None, _) => "the directory has no package of this name and version".to_owned(),
        (Some(repository), Some(named)) if !repository.leads_to(named).unwrap_or(false) => {
            format!(
                "no branch or tag of its repository has this version, or its commit {named:.12}"
            )
        }
        (Some(_), _) => "no branch or tag of its repository has this version".to_owned(),
    };
    if repository.is_some_and(|repository| repository.is_shallow()) {
        reason += "; the clone is shallow";
    }
    Outcome::unchecked(Obstacle::NotInRepository, reason)
}

fn unreadable(failure: Failure) -> Box<Outcome> {
    Outcome::unchecked(Obstacle::Unreadable, failure.message()).into()
}

fn out_of_reach(failure: Failure) -> Box<Outcome> {
    let hint = failure.hint().map(|hint| format!("; {hint}"));
    let reason = format!("{}{}", failure.message(), hint.unwrap_or_default());
    Outcome::unchecked(Obstacle::Unreachable, reason).into()
}

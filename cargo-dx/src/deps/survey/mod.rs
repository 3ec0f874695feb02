//! Holding every published dependency of a project, a lock file or an artifact to its repository.

mod dependencies;
mod difference;
mod download;
mod exceptions;
mod judge;
mod memory;
mod report;
mod shard;
mod spec;
mod stock;

use std::collections::BTreeMap;
use std::ffi::OsString;
use std::path::{Path, PathBuf};
use std::sync::{Arc, Mutex, PoisonError};

use dx_core::{Threads, pipeline};

use self::dependencies::{Dependencies, Dependency};
pub(crate) use self::difference::FileDifference;
use self::download::Downloads;
use self::exceptions::Exceptions;
use self::judge::{Case, Judge};
use self::memory::Memory;
pub(crate) use self::report::{CrateReport, Obstacle, Outcome, Standing, Survey};
pub(crate) use self::shard::{Shard, merge};
pub(crate) use self::spec::{CrateSpec, Override};
use self::stock::{Stock, Stored};
use super::source::Place;
use crate::error::Result;
use crate::project::Selection;
use crate::system::context::Context;
use crate::system::git::{Chooser, Clones, FetchLimits};
use crate::system::{cache, units};

/// Most of the time goes in waiting for servers, so the number of cores is no guide.
const REPOSITORIES_AT_ONCE: usize = 8;

/// What to check, and how.
#[derive(Debug)]
pub(crate) struct Options {
    /// A lock file or an artifact. By default, the project of `selection`.
    pub input: Option<PathBuf>,
    pub selection: Selection,
    /// Whether to take all of a project's lock file, and not only what a release build uses.
    pub whole_lock: bool,
    /// A lock file, artifact or git revision whose crates are left out.
    pub since: Option<OsString>,
    /// If there are any, only these are checked, and their differences are given in full.
    pub only: Vec<CrateSpec>,
    /// Set to record an exception, with this reason, for each of `only`.
    pub accept: Option<String>,
    pub overrides: Vec<Override>,
    pub exceptions: Option<PathBuf>,
    pub shard: Option<Shard>,
    pub limits: FetchLimits,
}

/// A crate's verdict is in the result, good or bad. This fails only if there is no list of crates.
pub(crate) fn run(options: &Options, context: &Context) -> Result<Survey> {
    let found = Dependencies::find(options, context)?;
    let mut exceptions = Exceptions::read(options, &found.home)?;
    let places = places(&options.overrides, &found, context)?;
    let judge = Judge {
        clones: Arc::new(Clones::new(
            cache::directory("repositories")?,
            options.limits,
            options.selection.offline,
        )),
        memory: Memory::open()?,
        in_full: !options.only.is_empty(),
        context,
    };

    let mut cases = cases(&found, &places, &judge, options)?;
    if let Some(shard) = options.shard {
        cases.retain(|case| shard.has(&case.key()));
    }
    let mut crates = check(cases, &judge)?;
    if let Some(reason) = &options.accept {
        exceptions.add(&options.only, &crates, reason, context.progress())?;
    }
    exceptions.apply(&mut crates, context.progress());
    let shard = options.shard.map(|shard| shard.of(&found.chosen));
    Ok(Survey::new(found.scope, crates, shard))
}

/// The places that the user names for some crates.
fn places<'a>(
    overrides: &'a [Override],
    found: &Dependencies,
    context: &Context,
) -> Result<Vec<(&'a CrateSpec, Place)>> {
    let place = |it: &'a Override| {
        if let Err(failure) = found.require(&it.spec) {
            let message = failure.message();
            (context.progress()).warn(format_args!("a `--repo` has no effect: {message}"));
        }
        Ok((&it.spec, Place::given(it.place.as_ref(), Chooser::User)?))
    };
    overrides.iter().map(place).collect()
}

/// Gets the crates, and finds out what each is to be held to.
fn cases<'a>(
    found: &'a Dependencies,
    places: &[(&CrateSpec, Place)],
    judge: &Judge<'_>,
    options: &Options,
) -> Result<Vec<Case<'a>>> {
    let (stock, context) = (&Stock::new(&found.config), judge.context);
    if found.is_vendored() {
        context.progress().warn(
            "the dependencies are vendored: the published crates are checked, not the vendored copies",
        );
    }
    let threads = judge.context.threads();
    let mut cases = in_parallel(threads, &found.chosen, |dependency: &'a Dependency| {
        let mut places = places.iter().rev();
        let place = places.find(|(spec, _)| spec.matches(&dependency.name, &dependency.version));
        let place = place.map(|(_, place)| place.clone());
        judge.case(dependency, place, stock.stored(dependency))
    })?;

    let lacking = cases.iter_mut().filter(|case| case.needs_download());
    let mut lacking: Vec<_> = lacking.collect();
    if !lacking.is_empty() && !options.selection.offline {
        let downloads = Downloads {
            found,
            stock,
            context,
        };
        let wanted: Vec<_> = lacking.iter().map(|case| case.dependency).collect();
        for (case, stored) in lacking.iter_mut().zip(downloads.fetch(&wanted)?) {
            case.stored = stored;
        }
    } else {
        for case in lacking.into_iter().filter(|it| it.stored == Stored::ABSENT) {
            case.stored = Stored::Missing("cargo has not downloaded it, and we are offline".into());
        }
    }
    in_parallel(threads, cases, |case| judge.prepare(case))
}

/// Checks the crates of each repository together, and several repositories at once.
fn check(cases: Vec<Case<'_>>, judge: &Judge<'_>) -> Result<Vec<CrateReport>> {
    let (mut reports, mut groups) = (Vec::new(), BTreeMap::<_, Vec<_>>::new());
    for case in cases {
        match case.decided.clone() {
            Some(outcome) => reports.push(CrateReport::new(case.dependency, outcome)),
            None => groups.entry(case.key()).or_default().push(case),
        }
    }
    let mut groups: Vec<_> = groups.into_values().collect();
    // The largest would otherwise be left to run alone at the end.
    groups.sort_by_key(|group| std::cmp::Reverse(group.len()));

    let (progress, total) = (judge.context.progress(), groups.iter().flatten().count());
    if total > 0 {
        let (crates, places) = (units::count(total, "crate"), groups.len());
        let places = units::count(places, "repository");
        progress.status("Checking", format_args!("{crates} against {places}"));
    }
    let task = progress.begin("Checking", Some(total as u64));
    let threads = Threads::new(judge.context.jobs.unwrap_or(REPOSITORIES_AT_ONCE));
    let checked = in_parallel(threads, groups, |group| judge.group(&group, &*task))?;
    reports.extend(checked.into_iter().flatten());
    Ok(reports)
}

/// The results keep the order of the jobs, and a slow job holds up no other.
fn in_parallel<J: Send, R: Send>(
    threads: Threads,
    jobs: impl IntoIterator<Item = J, IntoIter: Send>,
    work: impl Fn(J) -> R + Sync,
) -> Result<Vec<R>> {
    let results = Mutex::new(BTreeMap::new());
    let run = |_: &mut (), (index, job)| {
        let result = work(job);
        let mut results = results.lock().unwrap_or_else(PoisonError::into_inner);
        results.insert(index, result);
        Ok(())
    };
    pipeline::for_each(threads, jobs.into_iter().enumerate(), || (), run)?;
    let results = results.into_inner().unwrap_or_else(PoisonError::into_inner);
    Ok(results.into_values().collect())
}

/// `name version`, as a crate is called in chains and messages.
fn title(name: &str, version: &str) -> String {
    format!("{name} {version}")
}

/// `path`, for a message.
fn shown(path: &Path) -> String {
    crate::system::paths::shown(path).display().to_string()
}

//! Gathering what the causes of a failed rebuild are judged from.

use std::path::Path;
use std::time::SystemTime;

use super::Rebuild;
use super::causes::{Checkout, Files, Reason, Sides, Traces, next_step};
use super::compare::Difference;
use crate::artifact::record::Surroundings;
use crate::build::observe::Observation;
use crate::error::{Failure, Result};
use crate::project::Settings;
use crate::project::origin::SourceCopy;
use crate::release::{Request, surroundings};
use crate::system::git::Unconfirmed;

/// One attempt to build, and where it took place.
pub(super) struct Attempt<'a> {
    pub request: &'a Request<'a>,
    pub scratch: &'a Path,
    pub start: SystemTime,
    /// What could not be shown to the build as the maker's git had it.
    pub unconfirmed: &'a [Unconfirmed],
}

/// What is known before the build: what differs already, and what would explain a failure.
#[derive(Default)]
pub(super) struct Outlook {
    pub differences: Vec<Reason>,
    pub of_failure: Vec<Reason>,
}

impl Rebuild<'_> {
    pub(super) fn outlook(&self, request: &Request<'_>) -> Result<Outlook> {
        let (Some(recorded), Some(options)) = (&self.record.build, &request.build) else {
            return Ok(Outlook::default());
        };
        let build = request.build(options, request.target_directory, self.context);
        let settings = Settings::for_target(request.settings, request.project, &options.target)?;
        let sides = Sides {
            record: self.record,
            recorded: &recorded.surroundings,
            ours: &surroundings::observe(&build, &settings, &[])?,
            rustc: &request.project.toolchain.version,
            observation: &Observation::of(&build, &[]),
        };
        Ok(Outlook {
            differences: sides.foreseen(),
            of_failure: sides.of_failure(),
        })
    }

    /// Why the build in the surroundings `ours` gave `trees[1]`, and not the artifact's `trees[0]`.
    pub(super) fn diagnose(
        &self,
        attempt: &Attempt<'_>,
        copy: &SourceCopy,
        ours: &Surroundings,
        trees: [&dx_core::Tree; 2],
        differences: &[Difference],
    ) -> Result<Vec<Reason>> {
        let (record, request) = (self.record, attempt.request);
        let (Some(recorded), Some(options)) = (&record.build, &request.build) else {
            return Ok(Vec::new());
        };
        let [theirs, rebuilt] = trees.map(|tree| {
            let items = differences.iter().filter_map(|it| tree.get(&it.path));
            items
                .map(|item| item.content().bytes())
                .collect::<dx_core::Result<Vec<_>>>()
        });
        let contents = [theirs?, rebuilt?];
        let [theirs, rebuilt] = contents
            .each_ref()
            .map(|it| Vec::from_iter(it.iter().map(|bytes| &bytes[..])));
        let build = request.build(options, request.target_directory, self.context);
        let sides = Sides {
            record,
            recorded: &recorded.surroundings,
            ours,
            rustc: &request.project.toolchain.version,
            observation: &Observation::of(&build, &rebuilt),
        };
        let git = recorded.surroundings.git.as_ref();
        let checkout = Checkout {
            copy,
            commit: record.source.checkout.commit.as_deref(),
            was_dirty: record.source.checkout.dirty,
            was_shallow: git.is_some_and(|it| !it.shallow.is_empty()),
            unconfirmed: attempt.unconfirmed,
        };
        let files = Files {
            theirs: &theirs,
            ours: &rebuilt,
        };
        let traces = Traces::new(request.project, attempt.scratch, attempt.start);
        Ok(sides.of_difference(&files, &checkout, &traces))
    }

    /// `failure`, ending with what to do about `causes`.
    pub(super) fn advise(&self, failure: Failure, causes: &[Reason]) -> Failure {
        failure.with_hint(next_step(causes, self.command, self.record.is_hermetic()))
    }
}

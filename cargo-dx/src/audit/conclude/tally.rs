//! What has become of the suspects so far.

use std::collections::BTreeSet;

use crate::audit::compare::graph::DifferingFile;
use crate::audit::compare::unit::Id;
use crate::audit::report::coverage::NotTried;
use crate::audit::report::finding::{Finding, Harmless};
use crate::build::Cause;

/// What became of each difference on a way to a final file.
#[derive(Debug, Default)]
pub(crate) struct Conclusion {
    pub findings: Vec<Finding>,
    pub harmless: Vec<Harmless>,
    /// Those that could not be followed, and that no finding speaks of.
    pub loose_ends: Vec<NotTried>,
}

#[derive(Default)]
pub(super) struct Tally {
    pub findings: Vec<Finding>,
    pub harmless: Vec<Harmless>,
    /// The units whose change could not be followed to the final files.
    pub open: BTreeSet<Id>,
    /// The packages and causes of those changes.
    undecided: BTreeSet<(String, Cause)>,
}

impl Tally {
    /// Whether each of `files` has a finding.
    pub fn explains<'a>(&self, files: impl IntoIterator<Item = &'a DifferingFile>) -> bool {
        files.into_iter().all(|file| {
            self.findings
                .iter()
                .any(|it| it.reaches.contains(&file.name))
        })
    }

    pub fn leave_open(&mut self, unit: Id, package: String, cause: Cause) {
        self.open.insert(unit);
        self.undecided.insert((package, cause));
    }

    pub fn conclude(self) -> Conclusion {
        let Self {
            mut findings,
            mut harmless,
            undecided,
            ..
        } = self;
        let is_about = |finding: &Finding, package: &String| {
            finding.nearest_package() == *package || finding.candidates.contains(package)
        };
        harmless.retain(|it| {
            !findings
                .iter()
                .any(|finding| is_about(finding, &it.package) && finding.cause == it.cause)
        });
        harmless.sort();
        harmless.dedup();
        let is_named = |(package, cause): &(String, Cause)| {
            findings.iter().any(|finding| {
                is_about(finding, package) && [*cause, Cause::Unknown].contains(&finding.cause)
            })
        };
        let describe = |(package, cause)| NotTried {
            cause,
            reason: format!(
                "whether what varies in `{package}` reaches a final file: no replay could tell"
            ),
        };
        let loose_ends = undecided
            .into_iter()
            .filter(|it| !is_named(it))
            .map(describe)
            .collect();
        findings.sort_by_key(|it| (it.package.is_none(), it.nearest_package(), it.cause));
        Conclusion {
            findings,
            harmless,
            loose_ends,
        }
    }
}

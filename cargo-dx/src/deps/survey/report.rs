//! What `deps` showed. The fields are those of `--json`, which `--merge` reads back.

use std::fmt;
use std::path::PathBuf;

use serde::{Deserialize, Serialize};

use super::FileDifference;
use super::dependencies::Dependency;
use super::difference::FileKind;
use super::shard::Share;
use crate::deps::compare::Harmless;
use crate::deps::locate::FoundBy;
use crate::error::{Code, Failure};
use crate::system::text::{escape, listing};
use crate::system::units;

#[derive(Debug, Serialize, Deserialize)]
pub(crate) struct Survey {
    #[serde(flatten)]
    pub scope: Scope,
    pub counts: Counts,
    /// The worst first.
    pub crates: Vec<CrateReport>,
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub shard: Option<Share>,
}

/// Which crates were asked about.
#[derive(Clone, Debug, Serialize, Deserialize)]
pub(crate) struct Scope {
    /// The selected packages, or the file.
    pub subject: String,
    /// Whether it is all of a lock file, and not what a release build uses.
    pub whole_lock: bool,
    pub since: Option<String>,
    /// The crates that the user named, if it is only those.
    #[serde(default, skip_serializing_if = "Vec::is_empty")]
    pub only: Vec<String>,
    #[serde(skip)]
    pub lock_file: Option<PathBuf>,
}

/// How many published crates have each verdict, and how many other dependencies there are.
#[derive(Clone, Copy, Debug, Default, Serialize, Deserialize)]
pub(crate) struct Counts {
    pub differs: usize,
    pub unchecked: usize,
    pub accepted: usize,
    pub harmless: usize,
    pub same: usize,
    pub git: usize,
    pub path: usize,
}

#[derive(Clone, Debug, Serialize, Deserialize)]
pub(crate) struct CrateReport {
    pub name: String,
    pub version: String,
    /// As in the lock file.
    pub source: Option<String>,
    pub checksum: Option<String>,
    /// A shortest way from the project to it, both included.
    pub chain: Vec<String>,
    #[serde(flatten)]
    pub outcome: Outcome,
}

/// How one crate compares with its repository.
#[derive(Clone, Debug, Serialize, Deserialize)]
pub(crate) struct Outcome {
    pub verdict: Standing,
    /// Why it is unchecked or accepted, or that its checksum is wrong.
    pub reason: Option<String>,
    /// What kept it from being compared.
    pub obstacle: Option<Obstacle>,
    pub repository: Option<String>,
    pub commit: Option<String>,
    pub found_by: Option<FoundBy>,
    pub tag: Option<String>,
    pub directory: Option<String>,
    /// Whether a difference is in something that a build runs or links.
    pub can_run: bool,
    /// The worst first.
    pub differences: Vec<FileDifference>,
    pub harmless: Vec<Harmless>,
    pub notes: Vec<String>,
}

/// A crate's verdict, the worst first.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Serialize, Deserialize)]
#[serde(rename_all = "lowercase")]
pub(crate) enum Standing {
    Differs,
    Unchecked,
    /// It differs or is unchecked, and someone has reviewed this very file.
    Accepted,
    /// Only line ends or modes differ.
    Harmless,
    Same,
}

/// Why a crate was not compared, the most suspicious first.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Serialize, Deserialize)]
#[serde(rename_all = "kebab-case")]
pub(crate) enum Obstacle {
    /// The file is not the one that the lock file names.
    Checksum,
    Unreadable,
    NotInRepository,
    /// A dependency comes from a registry whose URL only the crate gives.
    Registry,
    /// The repository's URL may not be used.
    Url,
    NoRepository,
    /// The repository, or a submodule of it, could not be fetched or read.
    Unreachable,
    Download,
    Git,
    Path,
}

impl fmt::Display for Standing {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        self.serialize(f)
    }
}

impl Outcome {
    pub(super) fn unchecked(obstacle: Obstacle, reason: impl Into<String>) -> Self {
        Self {
            verdict: Standing::Unchecked,
            reason: Some(reason.into()),
            obstacle: Some(obstacle),
            repository: None,
            commit: None,
            found_by: None,
            tag: None,
            directory: None,
            can_run: false,
            differences: Vec::new(),
            harmless: Vec::new(),
            notes: Vec::new(),
        }
    }
}

impl CrateReport {
    pub(super) fn new(dependency: &Dependency, outcome: Outcome) -> Self {
        let dependency = dependency.clone();
        Self {
            name: dependency.name,
            version: dependency.version,
            source: dependency.source,
            checksum: dependency.checksum,
            chain: dependency.chain,
            outcome,
        }
    }

    /// Git and path dependencies are built from their source, so there is nothing to compare.
    pub fn is_published(&self) -> bool {
        !matches!(self.outcome.obstacle, Some(Obstacle::Git | Obstacle::Path))
    }

    pub fn title(&self) -> String {
        super::title(&self.name, &self.version)
    }

    fn rank(&self) -> (bool, Standing, Option<FileKind>, Option<Obstacle>) {
        let outcome = &self.outcome;
        let worst = outcome.differences.first().map(|it| it.kind);
        (
            !self.is_published(),
            outcome.verdict,
            worst,
            outcome.obstacle,
        )
    }
}

impl Survey {
    pub(super) fn new(scope: Scope, mut crates: Vec<CrateReport>, shard: Option<Share>) -> Self {
        crates.sort_by_cached_key(|it| (it.rank(), it.title(), it.source.clone()));
        let mut counts = Counts::default();
        for Outcome {
            verdict, obstacle, ..
        } in crates.iter().map(|it| &it.outcome)
        {
            *match (verdict, obstacle) {
                (_, Some(Obstacle::Git)) => &mut counts.git,
                (_, Some(Obstacle::Path)) => &mut counts.path,
                (Standing::Differs, _) => &mut counts.differs,
                (Standing::Unchecked, _) => &mut counts.unchecked,
                (Standing::Accepted, _) => &mut counts.accepted,
                (Standing::Harmless, _) => &mut counts.harmless,
                (Standing::Same, _) => &mut counts.same,
            } += 1;
        }
        Self {
            scope,
            counts,
            crates,
            shard,
        }
    }

    /// Set if a crate differs, or under `deny_unchecked` if a published one is unchecked.
    pub fn failure(&self, deny_unchecked: bool) -> Option<Failure> {
        let (verdict, code, fault, hint) = match self.counts {
            Counts { differs: 1.., .. } => (
                Standing::Differs,
                Code::DiffersCrates,
                [
                    "is not what its repository has",
                    "are not what their repositories have",
                ],
                "`--show NAME` gives a crate's differences; once you have read them, \
                 `--accept NAME --reason TEXT` records that",
            ),
            Counts { unchecked: 1.., .. } if deny_unchecked => (
                Standing::Unchecked,
                Code::DiffersUnchecked,
                ["could not be checked"; 2],
                "`--repo NAME=URL` names another repository, and `--accept NAME --reason TEXT` \
                 records a review",
            ),
            _ => return None,
        };
        let failing = self.crates.iter().filter(|it| it.is_published());
        let failing = failing.filter(|it| it.outcome.verdict == verdict);
        let titles: Vec<_> = failing.map(|it| escape(&it.title()).into_owned()).collect();
        let crates = units::count(titles.len(), "crate");
        let fault = fault[usize::from(titles.len() > 1)];
        let message = format!("{crates} {fault}:{}", listing(&titles));
        Some(Failure::new(code, message).with_hint(hint))
    }
}

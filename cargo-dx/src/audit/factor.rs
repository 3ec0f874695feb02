//! What the audit can change, and the cause that each change stands for.

use std::collections::BTreeSet;

use serde::{Deserialize, Serialize};

use crate::build::Cause;

/// One thing that has one value in the first build and another in the second.
#[derive(Clone, Debug, PartialEq, Eq, PartialOrd, Ord, Serialize, Deserialize)]
pub(super) enum Factor {
    Clock,
    Randomness,
    BuildPath,
    CargoHome,
    User,
    Host,
    Timezone,
    Locale,
    Umask,
    FileOrder,
    Parallelism,
    /// The modification times of the project's files, which a checkout sets.
    SourceTimes,
    /// The modes of the project's files, which follow the umask of a checkout.
    SourceModes,
    /// The directory of cargo and rustc, as the variables that name them give it.
    ToolchainPath,
    /// The file that names the machine's time zone, whatever `TZ` says.
    ZoneFile,
    /// The `LC_*` variables that `LC_ALL` overrules for all code but that which reads them itself.
    LocaleCategories,
    /// A variable that nobody has heard of. Only code that lists all variables sees it.
    Canary,
    Variable(String),
}

impl Factor {
    pub fn cause(&self) -> Cause {
        match self {
            Self::Clock | Self::SourceTimes => Cause::Clock,
            Self::Randomness => Cause::Randomness,
            Self::BuildPath | Self::ToolchainPath => Cause::BuildPath,
            Self::CargoHome => Cause::CargoHome,
            Self::User => Cause::User,
            Self::Host => Cause::Host,
            Self::Timezone | Self::ZoneFile => Cause::Timezone,
            Self::Locale | Self::LocaleCategories => Cause::Locale,
            Self::Umask | Self::SourceModes => Cause::Umask,
            Self::FileOrder => Cause::FileOrder,
            Self::Parallelism => Cause::Parallelism,
            Self::Canary | Self::Variable(_) => Cause::Environment,
        }
    }

    /// Whether it is a property of the directories, which one process cannot have to itself.
    pub fn is_on_disk(&self) -> bool {
        matches!(
            self,
            Self::BuildPath | Self::CargoHome | Self::SourceTimes | Self::SourceModes
        )
    }

    pub fn variable(&self) -> Option<&str> {
        match self {
            Self::Variable(name) => Some(name),
            _ => None,
        }
    }

    /// The usual variables through which a program learns of it.
    pub fn carriers(&self) -> Vec<&str> {
        match self {
            Self::BuildPath => vec![
                "CARGO_MANIFEST_DIR",
                "CARGO_MANIFEST_PATH",
                "OUT_DIR",
                "PWD",
                "CARGO_TARGET_DIR",
                "CFLAGS",
                "CXXFLAGS",
            ],
            Self::CargoHome => vec![
                "CARGO_HOME",
                "CARGO_MANIFEST_DIR",
                "CARGO_MANIFEST_PATH",
                "CFLAGS",
                "CXXFLAGS",
            ],
            Self::User => vec!["USER", "LOGNAME", "USERNAME", "HOME"],
            Self::Host => vec!["HOSTNAME", "COMPUTERNAME"],
            Self::Timezone => vec!["TZ"],
            Self::ToolchainPath => vec!["CARGO", "RUSTC", "RUSTDOC"],
            Self::Locale => vec!["LC_ALL", "LANG", "LANGUAGE"],
            Self::LocaleCategories => vec![
                "LC_TIME",
                "LC_COLLATE",
                "LC_CTYPE",
                "LC_MESSAGES",
                "LC_NUMERIC",
            ],
            Self::Parallelism => vec!["NUM_JOBS"],
            Self::Variable(name) => vec![name],
            _ => Vec::new(),
        }
    }
}

/// A source of noise that both builds have, and that only a replay holds still, because doing so can
/// upset a program.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Serialize, Deserialize)]
pub(super) enum Pin {
    Urandom,
    ProcessId,
    Addresses,
    /// The monotonic clock.
    Stopwatch,
    /// The times of files that the build itself writes.
    OutputTimes,
    Threads,
}

/// What an experiment showed a unit's output to depend on.
#[derive(Clone, Debug, PartialEq, Eq)]
pub(super) enum Lever {
    Factor(Factor),
    Noise(Pin),
    /// The output changes with everything held still.
    Unknown,
}

impl Lever {
    pub fn cause(&self) -> Cause {
        match self {
            Self::Factor(factor) => factor.cause(),
            Self::Noise(Pin::Urandom | Pin::ProcessId | Pin::Addresses) => Cause::Randomness,
            Self::Noise(Pin::Stopwatch | Pin::OutputTimes) => Cause::Clock,
            Self::Noise(Pin::Threads) => Cause::Parallelism,
            Self::Unknown => Cause::Unknown,
        }
    }

    pub fn factor(&self) -> Option<&Factor> {
        match self {
            Self::Factor(factor) => Some(factor),
            _ => None,
        }
    }
}

/// The surroundings of one run. The default is those of the first build.
#[derive(Clone, Debug, Default, PartialEq, Eq, Serialize, Deserialize)]
pub(super) struct Variation {
    /// The factors that are as in the second build.
    pub flipped: BTreeSet<Factor>,
    pub pinned: BTreeSet<Pin>,
    /// A flipped variable gets another value instead of being removed.
    pub keeps_variables: bool,
    /// Variables that get a made-up value unless they are flipped, so that the output can be shown.
    pub decoys: BTreeSet<String>,
}

impl Variation {
    pub fn has(&self, factor: &Factor) -> bool {
        self.flipped.contains(factor)
    }

    /// `first`, or `second` if `factor` is flipped.
    pub fn pick<T>(&self, factor: &Factor, [first, second]: [T; 2]) -> T {
        if self.has(factor) { second } else { first }
    }

    #[must_use]
    pub fn flipping<'a>(&self, factors: impl IntoIterator<Item = &'a Factor>) -> Self {
        let mut variation = self.clone();
        variation.flipped.extend(factors.into_iter().cloned());
        variation
    }
}

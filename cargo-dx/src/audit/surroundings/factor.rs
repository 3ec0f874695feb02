//! What the audit can change, and the cause that each change stands for.

use std::collections::BTreeSet;

use serde::{Deserialize, Serialize};

use crate::build::Cause;

/// One thing that has one value in the first build and another in the second.
#[derive(Clone, Debug, PartialEq, Eq, PartialOrd, Ord, Serialize, Deserialize)]
pub(crate) enum Factor {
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
    /// The times of files that were there before a step began, and that are no older than the build:
    /// what an earlier step wrote, or cargo checked out.
    WrittenTimes,
    /// The model and features of the processor, as build scripts, macros and C compilers find them.
    Processor,
    /// Whether rustc is left its `-C target-cpu=native`, where it has that flag.
    NativeFlag,
    /// The modes of the project's files, which follow the umask of a checkout.
    SourceModes,
    /// The directory of cargo and rustc, as the variables that name them give it.
    ToolchainPath,
    /// The file that names the machine's time zone, whatever `TZ` says.
    ZoneFile,
    /// The `LC_*` variables that `LC_ALL` overrules for all code but that which reads them itself.
    LocaleCategories,
    /// A variable with a made-up name. An output that depends on it comes from code that lists all variables.
    Canary,
    Variable(String),
}

impl Factor {
    pub fn cause(&self) -> Cause {
        match self {
            Self::Clock | Self::SourceTimes | Self::WrittenTimes => Cause::Clock,
            Self::Processor | Self::NativeFlag => Cause::Processor,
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

    /// Whether varying it means changing the directories on disk, and so affects all processes at once.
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

/// Something that changes from run to run by itself. Holding it still can upset a program, so the two
/// builds leave it alone, and only replays do that.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Serialize, Deserialize)]
pub(crate) enum Noise {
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
pub(crate) enum Influence {
    Factor(Factor),
    Noise(Noise),
    /// The output changes with everything held still.
    Unknown,
}

impl Influence {
    pub fn cause(&self) -> Cause {
        match self {
            Self::Factor(factor) => factor.cause(),
            Self::Noise(Noise::Urandom | Noise::ProcessId | Noise::Addresses) => Cause::Randomness,
            Self::Noise(Noise::Stopwatch | Noise::OutputTimes) => Cause::Clock,
            Self::Noise(Noise::Threads) => Cause::Parallelism,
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
pub(crate) struct Surroundings {
    /// The factors that are as in the second build.
    pub varied: BTreeSet<Factor>,
    pub held_still: BTreeSet<Noise>,
    /// A varied variable gets another value instead of being removed.
    pub keeps_variables: bool,
    /// Variables that get a made-up value unless they are varied, so that the output can be shown.
    pub disguised: BTreeSet<String>,
    /// Which random numbers to use if they are varied, in place of those of the second build.
    pub seed: Option<u8>,
}

impl Surroundings {
    pub fn has(&self, factor: &Factor) -> bool {
        self.varied.contains(factor)
    }

    /// `first`, or `second` if `factor` is varied.
    pub fn pick<T>(&self, factor: &Factor, [first, second]: [T; 2]) -> T {
        if self.has(factor) { second } else { first }
    }

    #[must_use]
    pub fn varying<'a>(&self, factors: impl IntoIterator<Item = &'a Factor>) -> Self {
        let mut surroundings = self.clone();
        surroundings.varied.extend(factors.into_iter().cloned());
        surroundings
    }
}

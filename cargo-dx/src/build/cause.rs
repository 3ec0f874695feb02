//! The reasons why two builds of one source can differ.

use std::fmt;

use serde::{Deserialize, Serialize};

/// Why a build does not repeat.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, PartialOrd, Ord, Serialize, Deserialize)]
#[serde(rename_all = "kebab-case")]
pub(crate) enum Cause {
    Clock,
    BuildPath,
    CargoHome,
    Environment,
    User,
    Host,
    Timezone,
    Locale,
    Umask,
    FileOrder,
    Parallelism,
    Randomness,
    Processor,
    Git,
    LineEnds,
    Rustc,
    Flags,
    CToolchain,
    SystemLibrary,
    Network,
    #[default]
    Unknown,
}

impl Cause {
    /// The causes that an audit varies, and can be told to hold.
    pub const VARIED: &[Self] = &[
        Self::Clock,
        Self::BuildPath,
        Self::CargoHome,
        Self::Environment,
        Self::User,
        Self::Host,
        Self::Timezone,
        Self::Locale,
        Self::Umask,
        Self::FileOrder,
        Self::Parallelism,
        Self::Randomness,
        Self::Processor,
    ];
}

impl fmt::Display for Cause {
    /// As in JSON.
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        self.serialize(f)
    }
}

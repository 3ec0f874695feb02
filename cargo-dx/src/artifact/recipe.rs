//! Recipes: all that decides the bytes of an artifact, and the one place where they differ.
//!
//! A rebuild follows the recipe that its record names, so a released recipe never changes. To mend
//! how something is built or packed, add a rule here that is on in the latest recipe alone.

use dx_core::{Edition, Level, Refusal, Threads, WriteOptions};
use serde::{Deserialize, Serialize};

use crate::error::Result;

/// A recipe that this cargo-dx can follow. A record that names none has the first.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Serialize, Deserialize)]
#[serde(try_from = "u64", into = "u64")]
pub(crate) enum Recipe {
    #[default]
    First = 1,
    Second = 2,
}

/// What a recipe does, wherever another does something else.
#[derive(Debug)]
pub(crate) struct Rules {
    /// The schema of the record. A release that knows no recipes refuses any but 1, and so asks to
    /// be updated instead of calling the artifact false.
    pub schema: u32,
    /// The format versions and codec settings of the container.
    pub edition: Edition,
    /// Whether a `.sha256` beside an archive is not enough to leave it out as an earlier output: it
    /// must also have a record of this workspace, or be new to git.
    pub knows_outputs_by_record: bool,
    /// Whether there are settings for names and places, bare executables, static libraries, artifacts
    /// of debug information and dependency lists in binaries.
    pub shapes_releases: bool,
    /// Whether the files that cargo's configuration includes, and its `lockfile-path`, are heeded.
    pub reads_whole_config: bool,
    /// Whether the wrapper of rustc sees arguments that cargo passes in a file.
    pub reads_argument_files: bool,
    /// Whether cargo gets its directories from variables, which a cargo in a build script inherits.
    pub exports_target_directory: bool,
    /// Whether `CFLAGS` is set where the user has not, which turns off the `-O2` of make and configure.
    pub sets_c_flags: bool,
    /// Whether install names, object paths, import symbols and PDB identities are kept from varying.
    pub pins_linkers: bool,
    /// Whether it has the hermetic build, as `build::hermetic` does it.
    pub can_be_hermetic: bool,
    /// Whether the record says what really ran and what git told the build, which a rebuild shows again.
    pub records_what_ran: bool,
    /// Whether the build sees the toolchain under its release's name, and not the user's name for it.
    pub pins_toolchain_name: bool,
    /// Whether a dependency in the package's metadata has its content hash from the lock file.
    pub hashes_dependencies: bool,
    /// Whether sources on Windows, which has no file modes, are executable where git says so.
    pub takes_modes_from_git: bool,
    /// The formats that came after it, which a release of its time could not open.
    pub later_formats: &'static [&'static str],
}

const FIRST: Rules = Rules {
    schema: 1,
    edition: Edition::First,
    knows_outputs_by_record: false,
    shapes_releases: false,
    reads_whole_config: false,
    reads_argument_files: false,
    exports_target_directory: true,
    sets_c_flags: true,
    pins_linkers: false,
    can_be_hermetic: false,
    records_what_ran: false,
    pins_toolchain_name: false,
    hashes_dependencies: false,
    takes_modes_from_git: false,
    later_formats: &["tar.xz"],
};

const SECOND: Rules = Rules {
    schema: 2,
    edition: Edition::Second,
    knows_outputs_by_record: true,
    shapes_releases: true,
    reads_whole_config: true,
    reads_argument_files: true,
    exports_target_directory: false,
    sets_c_flags: false,
    pins_linkers: true,
    can_be_hermetic: true,
    records_what_ran: true,
    pins_toolchain_name: true,
    hashes_dependencies: true,
    takes_modes_from_git: true,
    later_formats: &[],
};

impl Recipe {
    /// What new artifacts are made by.
    pub const LATEST: Self = Self::Second;

    pub fn rules(self) -> &'static Rules {
        match self {
            Self::First => &FIRST,
            Self::Second => &SECOND,
        }
    }

    /// Whether a record leaves the field out.
    pub fn is_implied(&self) -> bool {
        *self == Self::default()
    }

    /// Refuses a format that is younger than this recipe.
    pub fn check_format(self, name: &str) -> Result<()> {
        if !self.rules().later_formats.contains(&name) {
            return Ok(());
        }
        let message = format!("recipe {} has no {name}", u64::from(self));
        Err(crate::error::Failure::usage(message)
            .with_hint("choose another format, or leave out `--recipe`"))
    }

    /// How this recipe writes a container.
    pub fn write_options(
        self,
        level: Level,
        epoch: u64,
        optional_codec: bool,
        threads: Threads,
    ) -> WriteOptions {
        let mut options = WriteOptions::new(level)
            .with_edition(self.rules().edition)
            .with_epoch(epoch)
            .with_threads(threads);
        options.optional_codec = optional_codec;
        options
    }
}

impl From<Recipe> for u64 {
    fn from(recipe: Recipe) -> Self {
        recipe as Self
    }
}

impl TryFrom<u64> for Recipe {
    type Error = dx_core::Error;

    fn try_from(number: u64) -> Result<Self, Self::Error> {
        let known = [Self::First, Self::Second];
        let found = known.into_iter().find(|it| u64::from(*it) == number);
        found.ok_or_else(|| {
            let latest = u64::from(Self::LATEST);
            Refusal::UnsupportedVersion
                .because(format!(
                    "this cargo-dx knows recipes 1 to {latest}, and not {number}"
                ))
                .with_hint("update cargo-dx")
        })
    }
}

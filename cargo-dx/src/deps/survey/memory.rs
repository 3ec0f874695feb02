//! What earlier runs found out, one small file for each crate, so that a run can stop anywhere.

use std::path::{Path, PathBuf};

use dx_core::{AtomicFile, Sha256};
use serde::{Deserialize, Serialize};

use super::Outcome;
use super::dependencies::Dependency;
use crate::deps::source::Place;
use crate::error::Result;
use crate::system::cache;

/// Raise it with any change that could give a crate another verdict.
const RULES: u32 = 3;

pub(super) struct Memory {
    directory: PathBuf,
}

/// What is known of one `.crate` file, and of holding it to one place.
#[derive(Clone, Debug, Serialize, Deserialize)]
pub(super) struct Remembered {
    /// These two are the manifest's.
    pub repository: Option<String>,
    pub homepage: Option<String>,
    pub outcome: Option<Outcome>,
    /// The branches and tags that the outcome rests on. There are none if the crate was held to the commit
    /// that it names, since neither of the two can change.
    pub state: Option<Sha256>,
}

impl Memory {
    pub fn open() -> Result<Self> {
        let directory = cache::directory("verdicts")?;
        Ok(Self { directory })
    }

    /// `given` is the place that the user names for the crate, if any.
    pub fn file(&self, dependency: &Dependency, checksum: &str, given: Option<&Place>) -> PathBuf {
        let Dependency { name, version, .. } = dependency;
        let place = given.map(|place| place.address().key());
        let key = (
            env!("CARGO_PKG_VERSION"),
            RULES,
            name,
            version,
            checksum,
            place,
        );
        let digest = Sha256::of(format!("{key:?}").as_bytes());
        self.directory.join(format!("{digest}.json"))
    }
}

impl Remembered {
    /// A damaged file counts as none.
    pub fn read(file: &Path) -> Option<Self> {
        serde_json::from_slice(&std::fs::read(file).ok()?).ok()
    }

    /// A cache that cannot be written costs only time.
    pub fn write(&self, file: &Path) {
        if let Ok(json) = serde_json::to_vec(self) {
            let _ = AtomicFile::write_whole(file, &json);
        }
    }
}

//! What the audit tells the processes that cargo starts in place of rustc and of build scripts.

use std::path::{Path, PathBuf};
use std::process::Command;
use std::{fs, io};

use serde::{Deserialize, Serialize};

use super::call::Call;
use crate::audit::surroundings::factor::Surroundings;
use crate::audit::surroundings::setup::Setup;

/// Holds the path of the [`Plan`].
pub(super) const PLAN_VARIABLE: &str = "DX_AUDIT_PLAN";

/// What the interceptor does in one build.
#[derive(Debug, Serialize, Deserialize)]
pub(crate) struct Plan {
    pub setup: Setup,
    pub surroundings: Surroundings,
    /// The directory that gets a file for each recorded call.
    pub call_log: PathBuf,
    /// The project's own rustc wrapper.
    pub inner: Option<PathBuf>,
    pub target_directory: PathBuf,
    /// Only the first build notes what its steps use, and shows warnings.
    pub is_first: bool,
}

impl Plan {
    /// Makes the interceptors under `cargo` follow this plan.
    pub fn install(&self, cargo: &mut Command) -> io::Result<()> {
        let path = self.call_log.with_extension("json");
        fs::create_dir_all(&self.call_log)?;
        fs::create_dir_all(self.call_log.with_extension("notes"))?;
        fs::write(&path, serde_json::to_vec(self)?)?;
        cargo.env(PLAN_VARIABLE, path);
        Ok(())
    }

    pub fn read(path: &Path) -> io::Result<Self> {
        Ok(serde_json::from_slice(&fs::read(path)?)?)
    }

    /// The file in which the preload library notes what `call` uses.
    pub fn notes(&self, call: &Call) -> PathBuf {
        self.call_log.with_extension("notes").join(call.id())
    }
}

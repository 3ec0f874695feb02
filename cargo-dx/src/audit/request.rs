//! What the user asked to have audited.

use cargo_metadata::Package;

use crate::artifact::record::BuildOptions;
use crate::build::Cause;
use crate::project::{Project, Selection};
use crate::system::git::Repository;

/// The choices of the user.
#[derive(Debug)]
pub(crate) struct Options {
    pub selection: Selection,
    /// Causes to keep the same in both builds.
    pub held: Vec<Cause>,
    /// Whether the preload library may be used.
    pub preload: bool,
    /// Whether slow steps that draw random numbers are replayed under all seeds too.
    pub all_seeds: bool,
}

/// [`Options`], with the project that they select.
pub(crate) struct Request<'a> {
    pub project: &'a Project,
    pub repository: Option<&'a Repository>,
    pub packages: &'a [&'a Package],
    pub options: &'a BuildOptions,
    pub epoch: u64,
    pub offline: bool,
    /// Causes to keep the same in both builds.
    pub held: &'a [Cause],
    pub preload: bool,
    pub all_seeds: bool,
}

impl Request<'_> {
    /// What to call the copy of the project.
    pub fn directory_name(&self) -> String {
        let top = self
            .repository
            .map_or(&self.project.root, |repository| &repository.top);
        top.file_name().map_or_else(
            || "project".to_owned(),
            |name| name.to_string_lossy().into_owned(),
        )
    }
}

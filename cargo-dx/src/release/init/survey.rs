//! What `init` finds out about a project.

use std::path::PathBuf;

use cargo_metadata::Package;

use crate::error::Result;
use crate::project::{Project, Selection, has_products, has_static_library};
use crate::release::lock;

/// Crates that link a library of the system, each with the crate that builds a copy in its place.
const NEEDING_THE_SYSTEM: [(&str, Option<&str>); 10] = [
    ("openssl-sys", Some("openssl-src")),
    ("pq-sys", Some("pq-src")),
    ("mysqlclient-sys", Some("mysqlclient-src")),
    ("alsa-sys", None),
    ("glib-sys", None),
    ("gpgme-sys", None),
    ("libdbus-sys", None),
    ("libpulse-sys", None),
    ("libsystemd-sys", None),
    ("libudev-sys", None),
];

pub(super) struct Survey<'a> {
    pub project: &'a Project,
    /// The top of the repository, or without one the workspace's root.
    pub top: PathBuf,
    /// The members that users download, sorted by name.
    pub released: Vec<&'a Package>,
    /// Whether those are built. Otherwise there are only libraries, released as sources.
    pub builds: bool,
    /// The members with binaries that only the project's developers run.
    pub tools: Vec<&'a Package>,
    /// A locked crate that a hermetic build would probably fail on.
    pub system_crate: Option<&'static str>,
}

impl<'a> Survey<'a> {
    pub fn of(project: &'a Project) -> Result<Self> {
        let all = Selection {
            workspace: true,
            ..Selection::default()
        };
        let members = all.packages(project)?;
        let is_private = |package: &Package| package.publish.as_ref().is_some_and(Vec::is_empty);
        let is_built = |package: &Package| has_products(package) || has_static_library(package);
        let is_named_like_a_tool = |package: &Package| {
            let words = ["xtask", "fuzz", "bench", "benches", "example", "examples"];
            members.len() > 1
                && package
                    .name
                    .split(['-', '_'])
                    .any(|word| words.contains(&word))
        };
        let has_public = members
            .iter()
            .any(|it| !is_private(it) && !is_named_like_a_tool(it) && is_built(it));
        let is_tool = |package: &Package| {
            is_built(package)
                && (is_named_like_a_tool(package) || (has_public && is_private(package)))
        };
        let (mut tools, mut released): (Vec<_>, Vec<_>) =
            members.iter().copied().partition(|it| is_tool(it));
        if released.is_empty() {
            released = std::mem::take(&mut tools);
        }
        let builds = released.iter().any(|package| is_built(package));
        released.retain(|package| !builds || is_built(package));

        let graph = lock::locked(project).ok();
        let is_locked = |name: &str| {
            let mut packages = graph.iter().flat_map(|graph| graph.packages());
            packages.any(|package| package.name() == name)
        };
        let mut needing = NEEDING_THE_SYSTEM.into_iter();
        let needing = needing.find(|(name, copy)| is_locked(name) && !copy.is_some_and(is_locked));
        // The manifest may not be committed yet.
        let top = project.root.ancestors().find(|it| it.join(".git").exists());
        Ok(Self {
            project,
            top: top.unwrap_or(&project.root).to_owned(),
            released,
            builds,
            tools,
            system_crate: needing.map(|(name, _)| name),
        })
    }
}

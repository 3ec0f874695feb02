//! Holding the dependencies that a binary names to the source's lock file.

use std::collections::BTreeSet;
use std::fmt;

use cargo_metadata::semver::{Version, VersionReq};
use dx_binary::Crate;
use serde::Serialize;

use super::recipe::is_word;
use super::source::read_toml;
use crate::artifact::binaries::{Binary, Evidence};
use crate::error::{Code, Result};
use crate::project::Project;
use crate::system::context::Context;
use crate::system::text::escape;
use crate::system::{process, units};

/// A pin can be refused until another is made, so they are tried this often.
const PINNING_ROUNDS: usize = 3;

/// A dependency that the lock file does not have.
#[derive(Clone, Debug, Serialize)]
pub(crate) struct Contradiction {
    #[serde(flatten)]
    pub package: Crate,
    pub named_by: BTreeSet<Evidence>,
    /// The versions of that name that it does have.
    pub locked: Vec<String>,
}

impl Contradiction {
    /// An SBOM is a file beside the binary, and may be wrong about it.
    pub fn is_in_binary(&self) -> bool {
        self.named_by.iter().any(|it| *it != Evidence::Sbom)
    }
}

impl fmt::Display for Contradiction {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let witness = if self.is_in_binary() {
            "the binary"
        } else {
            "the SBOM"
        };
        let (name, version) = (escape(&self.package.name), escape(&self.package.version));
        write!(
            f,
            "{witness} names {name} {version}, and the lock file has "
        )?;
        match &self.locked[..] {
            [] => write!(f, "no {name}"),
            versions => write!(f, "{}", escape(&versions.join(" and "))),
        }
    }
}

/// Makes the lock file fit the manifests, as the maker's cargo did, and gives what contradicts it then.
///
/// An sdist's lock file often has packages to spare, and some have none. Whatever the lock file
/// leaves open is taken in the version that the binary names, if the manifests allow that.
pub(super) fn settle(
    project: &Project,
    binary: &Binary,
    offline: bool,
    context: &Context,
) -> Result<Vec<Contradiction>> {
    let update = |args: &[String]| {
        let mut cargo = project.cargo();
        cargo
            .args(["update", "--quiet"])
            .args(offline.then_some("--offline"));
        process::output(cargo.args(args), Code::LockFile)
    };
    let _task = context.progress().begin("Resolving", None);
    let original = locked(project);
    update(&["--workspace".to_owned()])?;
    for _ in 0..PINNING_ROUNDS {
        let mut has_moved = false;
        for open in locked(project).difference(&original) {
            if let Some(wanted) = named_in_place_of(open, binary) {
                let package = format!("--package={}@{}", open.name, open.version);
                has_moved |= update(&[package, format!("--precise={wanted}")]).is_ok();
            }
        }
        if !has_moved {
            break;
        }
    }
    let settled = locked(project);
    let published = |it: &&Crate| project.member(&it.name).is_none();
    let added = settled.difference(&original).filter(published).count();
    if added > 0 {
        let added = units::count(added, "package");
        context.progress().warn(format_args!(
            "the source does not lock {added}: they are taken in the versions that the binary names, or else the newest"
        ));
    }
    let unknown = binary
        .dependencies
        .iter()
        .filter(|it| !settled.contains(&it.package));
    let contradictions = unknown.map(|dependency| {
        let same_name = settled
            .iter()
            .filter(|it| it.name == dependency.package.name);
        Contradiction {
            package: dependency.package.clone(),
            named_by: dependency.named_by.clone(),
            locked: same_name.map(|it| it.version.clone()).collect(),
        }
    });
    Ok(contradictions.collect())
}

/// Another version of `package` that `binary` names, and that cargo would see as the same dependency.
fn named_in_place_of(package: &Crate, binary: &Binary) -> Option<Version> {
    let newest: Version = package.version.parse().ok()?;
    let named = binary.dependencies.iter().map(|it| &it.package);
    let mut versions = named.filter(|it| it.name == package.name && is_word(&it.name));
    let is_compatible =
        |it: &Version| VersionReq::parse(&format!("^{it}")).is_ok_and(|it| it.matches(&newest));
    let wanted = versions.find_map(|it| it.version.parse().ok().filter(is_compatible));
    wanted.filter(|it| *it != newest)
}

pub(super) fn locked(project: &Project) -> BTreeSet<Crate> {
    let lock = read_toml(&project.lock_file()).unwrap_or_default();
    let packages = lock.get("package").and_then(|it| it.as_array());
    let package = |it: &toml::Value| {
        Some(Crate::new(
            it.get("name")?.as_str()?,
            it.get("version")?.as_str()?,
        ))
    };
    packages.into_iter().flatten().filter_map(package).collect()
}

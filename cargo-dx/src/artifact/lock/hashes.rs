//! The content hashes of a package's dependencies, from its lock file.

use cargo_metadata::semver::{Version, VersionReq};
use dx_core::{Dependency, Metadata};
use dx_dxl::{Graph, Package};

/// Gives each dependency in `metadata` the hash of the package that `graph` locks for it, if that
/// has one and `is_wanted`. A dependency that several packages fit gets none.
pub(crate) fn fill_content_hashes(
    metadata: &mut Metadata,
    graph: &Graph,
    is_wanted: impl Fn(&Package) -> bool,
) {
    let packages = graph.packages();
    let is_described = |it: &Package| match it.location() {
        Some(_) => it.is_root(),
        None => it.is_local() && it.name() == metadata.name && it.version() == metadata.version,
    };
    let Some(own) = packages.iter().position(is_described) else {
        return;
    };
    for dependency in &mut metadata.dependencies {
        let targets = graph.dependencies(own).iter().map(|edge| edge.to);
        let mut fitting: Vec<_> = targets
            .filter(|to| fits(dependency, &packages[*to]))
            .collect();
        fitting.dedup();
        if let [only] = fitting[..]
            && is_wanted(&packages[only])
        {
            let digests = packages[only].checksums().iter().map(|it| it.digest());
            let longest = digests.rev().max_by_key(|digest| digest.len());
            dependency.content_hash = longest.and_then(|digest| digest.first_chunk().copied());
        }
    }
}

fn fits(dependency: &Dependency, package: &Package) -> bool {
    let has_version = || match (
        VersionReq::parse(&dependency.requirement),
        Version::parse(package.version()),
    ) {
        (Ok(wanted), Ok(version)) => wanted == VersionReq::STAR || wanted.matches(&version),
        _ => false,
    };
    // In npm a name leads to one place, whatever the range.
    package.name() == dependency.name && (package.location().is_some() || has_version())
}

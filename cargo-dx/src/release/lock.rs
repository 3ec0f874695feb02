//! `.dx/dx.lock`: the part of `Cargo.lock` that went into an artifact.
//!
//! Names, versions, sources and checksums all come from `Cargo.lock`, which is the same in every
//! checkout, whatever the cargo home and whether or not the sources are vendored.

use std::collections::{BTreeSet, HashMap, HashSet};

use cargo_metadata::{DependencyKind, PackageId};
use dx_core::{Bytes, Metadata};
use dx_dxl::{Contents, Graph, Lock, Package};
use percent_encoding::percent_decode_str;

use super::Request;
use crate::build::Built;
use crate::error::{Code, Failure, Result};
use crate::project::Project;
use crate::system::paths;

pub(crate) const PATH: &str = crate::artifact::record::LOCK_PATH;

/// The crates that cargo compiled, build dependencies included. `tree` is from [`Build::fetch`].
///
/// [`Build::fetch`]: crate::build::Build::fetch
pub(super) fn of_build(project: &Project, built: &Built, tree: &str) -> Result<Lock> {
    let graph = locked(project)?;
    let ids: HashSet<_> = built.units.iter().map(|unit| &unit.package_id).collect();
    let compiled = ids.into_iter().map(|id| position_of_built(&graph, id));
    let compiled = compiled.collect::<Result<_>>()?;
    extract(&graph, &compiled, is_edge_in(tree), Vec::new())
}

/// Gives their content hashes to those dependencies in `metadata` that the artifact's `lock` has.
pub(super) fn hash_dependencies(
    metadata: &mut Metadata,
    project: &Project,
    lock: &Lock,
) -> Result<()> {
    let packed = lock.graph()?;
    let checksums: HashSet<_> = packed
        .packages()
        .iter()
        .flat_map(Package::checksums)
        .collect();
    if !checksums.is_empty() {
        // Only the whole lock file shows that no other version of a crate fits a requirement too.
        let is_packed = |it: &Package| it.checksums().iter().all(|sum| checksums.contains(sum));
        crate::artifact::lock::fill_content_hashes(metadata, &locked(project)?, is_packed);
    }
    Ok(())
}

pub(super) fn position_of_built(graph: &Graph, id: &PackageId) -> Result<usize> {
    position(graph, id).ok_or_else(|| {
        let id = dx_dxl::without_credentials(&id.repr);
        Failure::new(
            Code::LockFile,
            format!("cargo built `{id}`, which Cargo.lock does not have"),
        )
        .with_hint("Cargo.lock changed during the build: pack again")
    })
}

/// Tells the edges of `tree` from those of tests, other platforms and features that are off.
pub(super) fn is_edge_in(tree: &str) -> impl Fn(&Package, &Package) -> bool {
    let used = edges_in(tree);
    move |from, to| used.contains(&[from, to].map(|package| (package.name(), package.version())))
}

/// Sources are built for no one platform or set of features, so this has all that any build of
/// them can need. Without `has_lock_file` nothing is locked, and it has the packages alone.
pub(super) fn of_sources(request: &Request<'_>, has_lock_file: bool) -> Result<Lock> {
    let graph = match has_lock_file {
        true => locked(request.project)?,
        false => Contents::from_crates(&[])?.to_lock()?.graph()?,
    };
    let is_used = |from: &Package, to: &Package| {
        let member = request
            .project
            .member(from.name())
            .filter(|_| from.is_local());
        member.is_none_or(|member| {
            let mut declared = member.dependencies.iter();
            declared.any(|it| it.name == to.name() && it.kind != DependencyKind::Development)
        })
    };
    let (mut pending, mut unlocked) = (Vec::new(), Vec::new());
    for package in request.packages {
        match position(&graph, &package.id) {
            Some(index) => pending.push(index),
            None => unlocked.push(Package::cargo(
                package.name.as_str(),
                package.version.to_string(),
            )),
        }
    }
    extract(
        &graph,
        &reached(&graph, pending, &is_used),
        is_used,
        unlocked,
    )
}

/// The `pending` packages, and all that they depend on.
pub(super) fn reached(
    graph: &Graph,
    mut pending: Vec<usize>,
    is_used: &impl Fn(&Package, &Package) -> bool,
) -> BTreeSet<usize> {
    let mut reached = BTreeSet::new();
    while let Some(index) = pending.pop() {
        if reached.insert(index) {
            pending.extend(targets(graph, index, is_used));
        }
    }
    reached
}

pub(super) fn locked(project: &Project) -> Result<Graph> {
    let path = project.lock_file();
    let read = || Contents::parse(&Bytes::open(&path)?)?.to_lock()?.graph();
    read().map_err(|error| {
        Failure::new(
            Code::LockFile,
            format!("`{}`: {error}", paths::shown(&path).display()),
        )
        .with_hint("`cargo generate-lockfile` writes it again")
    })
}

pub(super) fn targets(
    graph: &Graph,
    from: usize,
    is_used: &impl Fn(&Package, &Package) -> bool,
) -> impl Iterator<Item = usize> {
    let all = graph.dependencies(from).iter().map(|edge| edge.to);
    all.filter(move |to| is_used(&graph.packages()[from], &graph.packages()[*to]))
}

fn extract(
    graph: &Graph,
    kept: &BTreeSet<usize>,
    is_used: impl Fn(&Package, &Package) -> bool,
    unlocked: Vec<Package>,
) -> Result<Lock> {
    let renumbered: HashMap<_, _> = kept.iter().copied().zip(0..).collect();
    let one = |index: &usize| {
        let locked = &graph.packages()[*index];
        let package = Package::cargo(locked.name(), locked.version())
            .with_source(locked.source().map(publishable).unwrap_or_default())
            .with_checksums(locked.checksums().iter().cloned());
        let targets = targets(graph, *index, &is_used);
        (
            package,
            targets
                .filter_map(|to| renumbered.get(&to).copied())
                .collect(),
        )
    };
    let unlocked = unlocked.into_iter().map(|package| (package, Vec::new()));
    let crates: Vec<_> = kept.iter().map(one).chain(unlocked).collect();
    Ok(Contents::from_crates(&crates)?.to_lock()?)
}

/// `source` without credentials, and without the directory of a repository or registry on this machine.
fn publishable(source: &str) -> String {
    let source = dx_dxl::without_credentials(source);
    match source.split_once(':') {
        Some((scheme, rest)) if scheme.ends_with("+file") => {
            format!(
                "{scheme}:///{}",
                &rest[rest.find(['?', '#']).unwrap_or(rest.len())..]
            )
        }
        _ => source,
    }
}

/// The parts of the id `<source>#<name>@<version>`, which leaves out a name that ends the URL.
pub(super) fn name_and_version(id: &PackageId) -> Option<(&str, &str)> {
    let (source, fragment) = id.repr.rsplit_once('#')?;
    let in_url = || Some((source.split('?').next()?.rsplit('/').next()?, fragment));
    fragment.split_once('@').or_else(in_url)
}

/// The locked package with that id.
fn position(graph: &Graph, id: &PackageId) -> Option<usize> {
    let (source, _) = id.repr.rsplit_once('#')?;
    let (name, version) = name_and_version(id)?;
    let is_path = source.starts_with("path+");
    let could_be = |(_, package): &(usize, &Package)| {
        package.name() == name && package.version() == version && package.is_local() == is_path
    };
    // Cargo.lock escapes a branch only from version 4 on.
    let spelling = |source: &str| -> Vec<u8> {
        percent_decode_str(&source.split('#').next().unwrap_or(source).replace('+', " ")).collect()
    };
    let candidates = graph.packages().iter().enumerate().filter(could_be);
    let (index, _) = candidates
        .min_by_key(|(_, package)| package.source().map(spelling) != Some(spelling(source)))?;
    Some(index)
}

/// The edges, by name and version, in lines such as `2 serde v1.0.0 (*)`: a depth, then a package.
pub(crate) fn edges_in(tree: &str) -> HashSet<[(&str, &str); 2]> {
    let (mut edges, mut ancestors) = (HashSet::new(), Vec::new());
    for (depth, package) in tree.lines().filter_map(|line| line.split_once(' ')) {
        let mut words = package.split(' ');
        let (Ok(depth), Some(name), Some(version)) = (depth.parse(), words.next(), words.next())
        else {
            continue;
        };
        let package = (name, version.trim_start_matches('v'));
        ancestors.truncate(depth);
        edges.extend(ancestors.last().map(|parent| [*parent, package]));
        ancestors.push(package);
    }
    edges
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_source_loses_what_is_secret_or_local() {
        for (source, expected) in [
            (
                "git+https://me:p%40ss@example.org/a?tag=v1#0a",
                "git+https://example.org/a?tag=v1#0a",
            ),
            (
                "git+ssh://git@example.org/a#0a",
                "git+ssh://git@example.org/a#0a",
            ),
            (
                "sparse+https://token@example.org/index/?key=1",
                "sparse+https://example.org/index/",
            ),
            (
                "git+file:///home/me/a?branch=main#0a",
                "git+file:///?branch=main#0a",
            ),
            ("registry+file:///srv/index", "registry+file:///"),
        ] {
            assert_eq!(publishable(source), expected);
        }
    }

    #[test]
    fn a_tree_gives_its_edges() {
        let tree = "0 a v1.0.0 (/x y)\n1 b v2.0.0 (proc-macro)\n2 c v3.0.0\n1 c v3.0.0 (*)\n\n0 d v4.0.0 (/d)\n";
        let (a, b, c) = (("a", "1.0.0"), ("b", "2.0.0"), ("c", "3.0.0"));
        assert_eq!(edges_in(tree), HashSet::from([[a, b], [b, c], [a, c]]));
    }
}

//! The part of an npm lock that is installed on one platform.

use std::fmt;
use std::str::FromStr;

use dx_core::json::Json;
use dx_core::{Error, Result};

use crate::graph::Graph;
use crate::model::{Contents, DependencyKind, Ecosystem, Package};

const SYSTEMS: &str = "aix android darwin freebsd linux netbsd openbsd sunos win32";
const PROCESSORS: &str = "arm arm64 ia32 loong64 mips mipsel ppc ppc64 riscv64 s390 s390x x64";
const LIBRARIES: &str = "glibc musl";

/// A platform in Node's words, parsed from `OS-CPU` or `OS-CPU-LIBC`, such as `linux-x64-musl`.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Platform(Vec<&'static str>);

impl FromStr for Platform {
    type Err = Error;

    fn from_str(text: &str) -> Result<Self> {
        let known = |(part, names): (&str, &'static str)| names.split(' ').find(|it| *it == part);
        let parts = text.splitn(3, '-').zip([SYSTEMS, PROCESSORS, LIBRARIES]);
        let parts: Option<Vec<_>> = parts.map(known).collect();
        parts.filter(|it| it.len() > 1).map(Self).ok_or_else(|| {
            Error::unusable(format!(
                "a platform is OS-CPU or OS-CPU-LIBC, from ({SYSTEMS}), ({PROCESSORS}) and ({LIBRARIES})"
            ))
        })
    }
}

impl fmt::Display for Platform {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.pad(&self.0.join("-"))
    }
}

impl Platform {
    fn suits(&self, package: &Package) -> bool {
        let allows = |(key, ours): (&str, &&str)| {
            let Some(list) = package.literal(key).and_then(|it| Json::parse(it).ok()) else {
                return true;
            };
            let (denied, named): (Vec<&str>, Vec<&str>) =
                list.strings().partition(|name| name.starts_with('!'));
            !denied.iter().any(|name| name[1..] == **ours)
                && (named.is_empty() || named == ["any"] || named.contains(ours))
        };
        ["os", "cpu", "libc"].into_iter().zip(&self.0).all(allows)
    }

    /// For each package, whether it is for another platform or cannot do without one that is.
    fn unusable(&self, graph: &Graph) -> Vec<bool> {
        let packages = graph.packages();
        let mut needed_by = vec![Vec::new(); packages.len()];
        for from in 0..packages.len() {
            // npm may list an optional dependency among the plain ones too.
            let edges = graph.dependencies(from).iter();
            let (mut optional, others): (Vec<&_>, Vec<&_>) =
                edges.partition(|edge| edge.kind == DependencyKind::Optional);
            optional.sort_by_key(|edge| edge.to);
            for edge in others {
                let is_optional = optional.binary_search_by_key(&edge.to, |it| it.to).is_ok();
                if edge.kind != DependencyKind::Peer && !is_optional {
                    needed_by[edge.to].push(from);
                }
            }
        }
        let foreign = (0..packages.len()).filter(|at| !self.suits(&packages[*at]));
        spread(packages.len(), foreign.collect(), |at| {
            needed_by[at].clone()
        })
    }
}

/// For each of `len` packages, whether `next` leads to it from those `pending`.
fn spread(len: usize, mut pending: Vec<usize>, next: impl Fn(usize) -> Vec<usize>) -> Vec<bool> {
    let mut reached = vec![false; len];
    while let Some(at) = pending.pop() {
        if !std::mem::replace(&mut reached[at], true) {
            pending.extend(next(at));
        }
    }
    reached
}

impl Contents {
    /// Without the optional packages that do not suit `platform`, and all that only they need.
    ///
    /// Fails for a lock file that records no platforms, and if the project itself cannot be installed.
    pub fn for_platform(&self, platform: &Platform) -> Result<Self> {
        if self.ecosystem != Ecosystem::Npm || self.format_version() < 2 {
            return Err(Error::unusable("this lock file does not say which platforms its packages are for")
                .with_hint("only a package-lock.json of version 2 or 3 does; the lock in a built artifact is already for one target"));
        }
        let graph = self.to_lock()?.graph()?;
        let (packages, roots) = (graph.packages(), graph.roots());
        let unusable = platform.unusable(&graph);
        if roots.iter().any(|root| unusable[*root]) {
            return Err(Error::unusable(format!(
                "the project cannot be installed on {platform}: it, or a package that is not optional, is for another platform"
            )));
        }
        let targets = |from: usize| graph.dependencies(from).iter().map(|edge| edge.to);
        let before = spread(packages.len(), roots.to_vec(), |at| targets(at).collect());
        let after = spread(packages.len(), roots.to_vec(), |at| {
            targets(at).filter(|to| !unusable[*to]).collect()
        });
        let stays = |at: usize| !unusable[at] && before[at] == after[at];
        let is_kept =
            |at: &usize| stays(*at) && (packages[*at].link().is_none() || targets(*at).all(stays));
        let kept = (0..packages.len()).filter(is_kept);
        Ok(Self {
            ecosystem: self.ecosystem,
            document: self.document.clone(),
            packages: kept.map(|at| self.packages[at].clone()).collect(),
        })
    }
}

//! The dependencies of a `Cargo.lock` that name no one package, as a bad merge leaves them.

use std::collections::{HashMap, HashSet};

use crate::graph::Graph;
use crate::model::{Ecosystem, Requirement};
use crate::text::cargo::split_id;

/// A dependency that has no edge, since it fits several packages or none.
///
/// Cargo drops such a dependency too, and resolves it again at the next build.
#[derive(Clone, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub struct Unresolved<'a> {
    /// The number of the package that declares it.
    pub package: usize,
    /// The dependency as written.
    pub requirement: &'a Requirement,
    /// The numbers of the packages that it fits.
    pub candidates: Vec<usize>,
}

impl Graph {
    /// The dependencies of crates that are ambiguous or name a missing package.
    ///
    /// npm's are not among them: there an optional or peer dependency is often absent on purpose.
    pub fn unresolved(&self) -> impl Iterator<Item = Unresolved<'_>> {
        let crates = (self.packages().iter().enumerate())
            .filter(|(_, package)| package.ecosystem == Ecosystem::Cargo);
        // A dependency string without a version fits every version.
        let mut fitting = HashMap::<(&str, &str), Vec<usize>>::new();
        for (index, package) in crates.clone() {
            for version in ["", package.version()] {
                let key = (package.name(), version);
                fitting.entry(key).or_default().push(index);
            }
        }
        let without_edge = crates.flat_map(|(index, package)| {
            let edges = self.dependencies(index).iter();
            let met: HashSet<_> = edges.filter_map(|edge| edge.requirement).collect();
            (package.requirements().iter().enumerate())
                .filter(move |(position, _)| !met.contains(position))
                .map(move |(_, requirement)| (index, requirement))
        });
        without_edge.map(move |(package, requirement)| {
            let candidates = match split_id(&requirement.range) {
                (version, "") => fitting.get(&(&*requirement.name, version)).cloned(),
                _ => None,
            };
            Unresolved {
                package,
                requirement,
                candidates: candidates.unwrap_or_default(),
            }
        })
    }
}

#[cfg(test)]
mod tests {
    use crate::model::Contents;

    #[test]
    fn a_dependency_that_fits_two_packages_or_none_is_told() {
        let package = |name: &str, version: &str, rest: &str| {
            format!("[[package]]\nname = \"{name}\"\nversion = \"{version}\"\n{rest}\n")
        };
        let needs = r#"dependencies = ["a", "a 1.0.0", "a 2.0.0", "a 3.0.0", "b"]"#;
        let text = [
            package("app", "1.0.0", needs),
            package("a", "1.0.0", ""),
            package("a", "2.0.0", r#"source = "git+https://example.org/x#01""#),
            package("a", "2.0.0", r#"source = "git+https://example.org/y#02""#),
        ];
        let contents = Contents::parse(text.concat().as_bytes()).unwrap();
        let graph = contents.to_lock().unwrap().graph().unwrap();
        let found: Vec<_> = (graph.unresolved())
            .map(|it| (&*it.requirement.name, &*it.requirement.range, it.candidates))
            .collect();
        let expected = [
            ("a", "", vec![1, 2, 3]),
            ("a", "2.0.0", vec![2, 3]),
            ("a", "3.0.0", vec![]),
            ("b", "", vec![]),
        ];
        assert_eq!(found, expected);
    }
}

//! `--auditable`: the list of its dependencies in each binary, as the section `.dep-v0`.
//!
//! ELF and WebAssembly get the section after linking. PE and Mach-O have no sure room for one, so
//! there the linker is given it. No other tool is run, and so no tool's place reaches the bytes.

mod append;
mod link;

use std::collections::{BTreeSet, HashMap};

use cargo_metadata::{Package, PackageId};
use dx_core::{Bytes, Item};

use super::lock;
use crate::artifact::auditable::{self, DependencyList};
use crate::build::{Build, Product};
use crate::error::{Code, Failure, Result};
use crate::system::progress::Progress;

/// The content of the section, for each of the packages that are built.
pub(super) struct Sections(HashMap<PackageId, Vec<u8>>);

impl Sections {
    /// It comes before the build, whose linker may need them. `tree` is from [`Build::fetch`].
    pub fn prepare(build: &Build<'_>, tree: &str) -> Result<Self> {
        let at_run_time = build.run_time_tree()?;
        let mut sections = HashMap::new();
        for package in build.packages {
            let section = list(build, package, tree, &at_run_time)?.encode()?;
            link::offer(build, package, &section)?;
            sections.insert(package.id.clone(), section);
        }
        Ok(Self(sections))
    }

    /// The `item` of `product`, with the section in it.
    pub fn add_to(&self, item: Item, product: &Product, progress: &dyn Progress) -> Result<Item> {
        let (bytes, name) = (Bytes::open(&product.path)?, item.path());
        let section = self.0.get(&product.package).map_or(&[][..], Vec::as_slice);
        match auditable::section_of(&bytes) {
            Some(present) if present.starts_with(section) => return Ok(item),
            Some(_) => {
                progress.note(format_args!(
                    "`{name}` has a dependency list already, which is kept"
                ));
                return Ok(item);
            }
            None => {}
        }
        let extended = append::section(&bytes, auditable::SECTION, section).ok_or_else(|| {
            Failure::new(Code::Unusable, format!("`{name}` cannot be given a dependency list"))
                .with_hint("that takes ELF with section headers, PE, Mach-O or WebAssembly; set `auditable = false` for this target")
        })?;
        Ok(Item::from_bytes(name.clone(), item.kind(), extended))
    }
}

fn list(
    build: &Build<'_>,
    root: &Package,
    tree: &str,
    at_run_time: &str,
) -> Result<DependencyList> {
    let graph = lock::locked(build.project)?;
    let root = lock::position_of_built(&graph, &root.id)?;
    let is_used = lock::is_edge_in(tree);
    let all = lock::reached(&graph, vec![root], &is_used);
    let linked: BTreeSet<_> = lock::reached(&graph, vec![root], &lock::is_edge_in(at_run_time));
    let renumbered: HashMap<_, _> = all.iter().copied().zip(0..).collect();
    let describe = |&index: &usize| {
        let package = &graph.packages()[index];
        let targets = lock::targets(&graph, index, &is_used).map(|to| renumbered[&to]);
        auditable::Package {
            name: package.name().to_owned(),
            version: package.version().to_owned(),
            source: source_kind(package.source().filter(|_| !package.is_local())).to_owned(),
            kind: (!linked.contains(&index)).then(|| "build".to_owned()),
            dependencies: targets.collect::<BTreeSet<_>>().into_iter().collect(),
            root: index == root,
        }
    };
    Ok(DependencyList {
        // In this version, proc macros count as build dependencies.
        format: 1,
        packages: all.iter().map(describe).collect(),
    })
}

/// Cargo.lock names the default registry in this way, whichever mirror stands in for it.
fn source_kind(source: Option<&str>) -> &'static str {
    match source {
        None => "local",
        Some("registry+https://github.com/rust-lang/crates.io-index") => "crates.io",
        Some(source) if source.starts_with("git+") => "git",
        Some(_) => "registry",
    }
}

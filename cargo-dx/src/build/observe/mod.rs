//! What a build really did, crate by crate, read from what it left in its target directory.
//!
//! This goes in the record to explain a later mismatch, and the record must repeat whenever the
//! packed files do. Intermediate files do not: they have local paths, logs and unused code with the
//! time in it. So a crate's digests cover only those pieces of its output that are found again in a
//! product. That also keeps out of the record whatever the artifact does not publish anyway.
//!
//! Nothing here can fail. What cannot be read is left out.

mod bitcode;
mod calls;
mod crates;
mod git;
pub(crate) mod libraries;
mod objects;
mod script;
mod search;
mod tools;

use std::collections::{BTreeMap, BTreeSet};
use std::process::Command;

use dx_core::Sha256;

pub(crate) use calls::note_call;
pub(crate) use crates::{Contribution, Crate, GitUse, Origin};
pub(crate) use git::{has_word, trace_git};
pub(crate) use objects::stamps;

use self::calls::{Call, Calls};
use super::{Build, Remap};
use crate::artifact::record::CrateFacts;
use crate::error::Code;
use crate::system::git::Repository;
use crate::system::process;

/// A finished build, looked at.
pub(crate) struct Observation<'a> {
    build: &'a Build<'a>,
    remap: Remap,
    repository: Option<Repository>,
    calls: Calls,
    /// The packages that were linked into a product, by name and version.
    pub crates: BTreeMap<String, Crate>,
}

impl<'a> Observation<'a> {
    /// Looks at what `build` left behind. `products` are the contents of the files that it gave.
    pub fn of(build: &'a Build<'a>, products: &[&[u8]]) -> Self {
        let mut observation = Self {
            build,
            remap: Remap::new(build.project, build.target_directory),
            repository: build.project.repository().ok().flatten(),
            calls: Calls::read(build.target_directory),
            crates: BTreeMap::new(),
        };
        observation.crates = crates::read(&observation);
        let mut found = observation.find_in(products).into_iter();
        for it in observation.crates.values_mut() {
            it.contributions.retain(|_| found.next() == Some(true));
        }
        observation
    }

    /// What a record keeps of each crate.
    pub fn facts(&self) -> BTreeMap<String, CrateFacts> {
        let facts = |it: &Crate| {
            let digest = |origin| {
                let own = it.contributions.iter().filter(|it| it.origin == origin);
                let mut parts: BTreeSet<_> = own.map(|it| it.piece.digest().to_string()).collect();
                parts.extend(it.cfgs.iter().filter(|_| origin == Origin::Script).cloned());
                let parts = Vec::from_iter(parts).join("\n");
                (!parts.is_empty()).then(|| format!("{:.12}", Sha256::of(parts.as_bytes())))
            };
            let compilers = Vec::from_iter(it.compilers.iter().map(String::as_str)).join("; ");
            let libraries = it.libraries.iter();
            CrateFacts {
                code: digest(Origin::Rust),
                native: digest(Origin::Native),
                script: digest(Origin::Script),
                compiler: Some(tools::scrub(&compilers, &self.remap)).filter(|it| !it.is_empty()),
                libraries: libraries
                    .map(|(name, file)| (name.clone(), libraries::describe(name, file)))
                    .collect(),
                variables: it
                    .contributions
                    .iter()
                    .filter_map(|it| it.variable.clone())
                    .collect(),
            }
        };
        let all = self.crates.iter().map(|(key, it)| (key.clone(), facts(it)));
        all.filter(|(_, facts)| *facts != CrateFacts::default())
            .collect()
    }

    /// For each crate, what it put in this build's products and `others` lack.
    pub fn missing_from(&self, others: &[&[u8]]) -> BTreeMap<&str, Vec<&Contribution>> {
        let mut found = self.find_in(others).into_iter();
        let mut missing = BTreeMap::new();
        for (key, it) in &self.crates {
            let own = it
                .contributions
                .iter()
                .filter(|_| found.next() == Some(false));
            missing.insert(key.as_str(), own.collect());
        }
        missing
    }

    /// Whether this machine's linker finds a library called `name` by itself.
    pub fn has_library(&self, name: &str) -> bool {
        let find = |linker: String| libraries::Library::parse(name).find_by(&linker);
        self.linker().and_then(find).is_some()
    }

    /// For each contribution of each crate in turn, whether one of `products` has it.
    fn find_in(&self, products: &[&[u8]]) -> Vec<bool> {
        let contributions = self.crates.values().flat_map(|it| &it.contributions);
        let pieces: Vec<_> = contributions.map(|it| &it.piece).collect();
        let contents: Vec<_> = products
            .iter()
            .flat_map(|it| objects::contents(it))
            .collect();
        search::find(&pieces, &contents)
    }

    fn is_product(&self, call: &Call) -> bool {
        let mut selected = self.build.packages.iter();
        call.is_product()
            && selected.any(|it| it.name == call.package && it.version.to_string() == call.version)
    }

    fn products(&self) -> impl Iterator<Item = &Call> {
        self.calls.all.iter().filter(|call| self.is_product(call))
    }
}

/// The first line that `command` prints, if it succeeds.
fn first_line(command: &mut Command) -> Option<String> {
    let text = process::text(command.env("LC_ALL", "C"), Code::ToolMissing).ok()?;
    text.lines().next().map(str::to_owned)
}

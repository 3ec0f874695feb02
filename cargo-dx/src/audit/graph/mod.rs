//! The units of the two builds, paired up: what each took from which, and which of them differ on a
//! way to a final file.

mod unit;

use std::collections::{BTreeMap, BTreeSet, VecDeque};
use std::path::Path;

pub(super) use unit::Unit;

use self::unit::{new_unit, pair_up};
use super::call::{Record, Relocation};
use super::directives;
use super::output::{self, Part};
use super::site::Site;

/// With more differing files than this that rustc never read, they are taken for the logs and
/// makefiles of a C build.
const MOST_UNREAD_FILES: usize = 16;

/// The index of a unit. A unit comes after its inputs.
pub(super) type Id = usize;

#[derive(Debug)]
pub(super) struct Graph {
    pub units: Vec<Unit>,
}

/// Where the two builds are.
pub(super) struct Whereabouts<'a> {
    pub first: &'a Site,
    pub second: &'a Site,
    /// Where the second has been moved to.
    pub shelf: &'a Site,
}

impl Graph {
    pub fn new(first: Vec<Record>, second: Vec<Record>, places: &Whereabouts<'_>) -> Self {
        let (to_first, to_shelf) = (
            places.second.relocation_to(places.first),
            places.second.relocation_to(places.shelf),
        );
        let mut graph = Self {
            units: pair_up(first, second)
                .map(|(first, second)| new_unit(first, second, &to_first, &to_shelf))
                .collect(),
        };
        graph.connect();
        graph.compare_scripts(&places.first.relocation_to(places.shelf), &to_shelf);
        graph.trace_taint();
        graph
    }

    fn connect(&mut self) {
        let makers: BTreeMap<_, _> = self
            .units
            .iter()
            .enumerate()
            .flat_map(|(id, unit)| {
                unit.first
                    .outputs
                    .iter()
                    .map(move |file| (file.clone(), id))
            })
            .collect();
        for id in 0..self.units.len() {
            let (earlier, [unit, ..]) = self.units.split_at_mut(id) else {
                continue;
            };
            let call = &unit.first.call;
            let externs = call
                .values("--extern")
                .filter_map(|value| Some(value.split_once('=')?.1));
            unit.inputs = externs
                .chain([call.program.as_str()])
                .filter_map(|file| makers.get(Path::new(file)))
                .copied()
                .filter(|maker| *maker < id)
                .collect();
            for input in unit.inputs.iter().filter(|_| !call.is_script) {
                unit.crates.insert(*input);
                unit.crates.extend(
                    earlier[*input]
                        .crates
                        .iter()
                        .filter(|_| !earlier[*input].is_macro()),
                );
            }
            for (script_id, script) in earlier
                .iter()
                .enumerate()
                .filter(|(_, script)| script.call().is_script)
            {
                let Some(out_dir) = script.call().out_dir() else {
                    continue;
                };
                let gets_metadata =
                    |prefix: String| call.env.keys().any(|name| name.starts_with(&prefix));
                let is_input = match call.is_script {
                    true => {
                        script.package != unit.package
                            && directives::metadata_prefix(script.call()).is_some_and(gets_metadata)
                    }
                    false => {
                        call.out_dir().as_ref() == Some(&out_dir)
                            || unit
                                .dep_info
                                .sources
                                .iter()
                                .any(|source| source.starts_with(&out_dir))
                    }
                };
                unit.inputs.extend(is_input.then_some(script_id));
            }
        }
    }

    fn compare_scripts(&mut self, first_to_shelf: &Relocation, second_to_shelf: &Relocation) {
        let out_dirs: Vec<_> = self
            .units
            .iter()
            .filter_map(|unit| unit.call().out_dir())
            .collect();
        let read: BTreeSet<_> = self
            .units
            .iter()
            .flat_map(|unit| unit.dep_info.sources.iter().cloned())
            .collect();
        for id in 0..self.units.len() {
            let script = &self.units[id];
            let (true, Some(here), Some(there)) = (
                script.call().is_script,
                script.call().out_dir(),
                script.second.call.out_dir(),
            ) else {
                continue;
            };
            let there = second_to_shelf.path(&there);
            let own_sources = self
                .units
                .iter()
                .filter(|unit| {
                    !unit.call().is_script && unit.call().out_dir().as_ref() == Some(&here)
                })
                .flat_map(|unit| &unit.dep_info.sources);
            let written = own_sources
                .filter(|source| !out_dirs.iter().any(|out_dir| source.starts_with(out_dir)));
            let strays: BTreeMap<_, _> = written
                .map(|source| (source.clone(), first_to_shelf.path(source)))
                // A file outside the site is not the script's, and not ours to move.
                .filter(|(a, b)| a != b && !output::same_files(a, b))
                .collect();

            let (out, back) = (
                Relocation::new([(&*here, &*there)]),
                Relocation::new([(&*there, &*here)]),
            );
            let files: BTreeSet<_> = output::files_below(&here)
                .into_iter()
                .chain(
                    output::files_below(&there)
                        .iter()
                        .map(|file| back.path(file)),
                )
                .collect();
            let (mut ignored, differing): (BTreeSet<_>, BTreeSet<_>) = files
                .into_iter()
                .partition(|file| output::same_files(file, &out.path(file)));
            let unread: Vec<_> = differing
                .iter()
                .filter(|file| !read.contains(*file) && !script.is_linkable(file))
                .cloned()
                .collect();
            if unread.len() > MOST_UNREAD_FILES {
                ignored.extend(unread);
            }

            let script = &mut self.units[id];
            script.differences.extend(
                differing
                    .difference(&ignored)
                    .map(|file| (Part::File(file.clone()), out.path(file))),
            );
            script.differences.extend(
                strays
                    .iter()
                    .map(|(stray, other)| (Part::File(stray.clone()), other.clone())),
            );
            (script.ignored, script.strays) = (ignored, strays.into_keys().collect());
        }
    }

    fn trace_taint(&mut self) {
        for id in 0..self.units.len() {
            let unit = &self.units[id];
            let differs = |input: &&Id| !self.units[**input].differences.is_empty();
            let mut tainted_by: BTreeSet<_> = unit
                .inputs
                .iter()
                .chain(&unit.crates)
                .filter(differs)
                .copied()
                .collect();
            if unit.call().links() {
                let linked = unit
                    .crates
                    .iter()
                    .map(|id| &self.units[*id])
                    .filter(|linked| !linked.is_macro());
                let scripts = linked
                    .flat_map(|linked| &linked.inputs)
                    .filter(|input| self.units[**input].call().is_script);
                tainted_by.extend(
                    scripts.filter(|script| self.units[**script].gives_linker_something_else()),
                );
            }
            self.units[id].tainted_by = tainted_by;
        }
    }

    /// The units that differ and that lead to one of `finals` through units that all differ.
    pub fn leading_to(&self, finals: impl IntoIterator<Item = Id>) -> BTreeSet<Id> {
        let (mut found, mut pending) = (BTreeSet::new(), Vec::from_iter(finals));
        while let Some(id) = pending.pop() {
            if found.insert(id) {
                pending.extend(&self.units[id].tainted_by);
            }
        }
        found
    }

    /// The packages on the shortest way from `dependant` down to `dependency`.
    pub fn chain(&self, dependant: Id, dependency: Id) -> Vec<String> {
        let (mut seen, mut pending) = (BTreeSet::new(), VecDeque::from([vec![dependant]]));
        while let Some(way) = pending.pop_front() {
            let last = way[way.len() - 1];
            if last == dependency {
                let mut packages: Vec<_> = way
                    .iter()
                    .map(|id| self.units[*id].package.clone())
                    .collect();
                packages.dedup();
                return packages;
            }
            pending.extend(
                self.units[last]
                    .inputs
                    .iter()
                    .filter(|input| seen.insert(**input))
                    .map(|input| [&way[..], &[*input]].concat()),
            );
        }
        vec![self.units[dependency].package.clone()]
    }
}

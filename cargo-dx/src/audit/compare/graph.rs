//! The units of the two builds, paired up: what each took from which, and which of them differ on a
//! way to a final file.

use std::collections::{BTreeMap, BTreeSet, VecDeque};
use std::fs;
use std::path::{Path, PathBuf};
use std::time::Duration;

use dx_core::Sha256;

use super::output::{self, Part};
use super::unit::{Id, Unit, new_unit, pair_up};
use crate::audit::builds::call::RecordedCall;
use crate::audit::builds::directives;
use crate::audit::surroundings::directories::Directories;
use crate::audit::surroundings::relocation::Relocation;
use crate::system::files;

/// With more differing files than this that rustc never read, they are taken for the logs and
/// makefiles of a C build.
const MOST_UNREAD_FILES: usize = 16;

#[derive(Debug)]
pub(crate) struct Graph {
    pub units: Vec<Unit>,
}

/// A binary or library of the project that differs between the builds.
#[derive(Debug)]
pub(crate) struct DifferingFile {
    pub name: String,
    pub unit: Id,
    /// The unit's output that cargo copied.
    pub file: PathBuf,
}

/// Where the two builds are.
pub(crate) struct Locations<'a> {
    pub first: &'a Directories,
    pub second: &'a Directories,
    /// Where the second has been moved to.
    pub parked: &'a Directories,
}

impl Graph {
    pub fn new(
        first: Vec<RecordedCall>,
        second: Vec<RecordedCall>,
        places: &Locations<'_>,
    ) -> Self {
        let (to_first, to_parked) = (
            places.second.relocation_to(places.first),
            places.second.relocation_to(places.parked),
        );
        let mut graph = Self {
            units: pair_up(first, second)
                .map(|(first, second)| new_unit(first, second, &to_first, &to_parked))
                .collect(),
        };
        graph.connect();
        graph.compare_scripts(&places.first.relocation_to(places.parked), &to_parked);
        graph.find_differing_inputs();
        graph
    }

    /// The units of one build, which is in its `directories`. Nothing differs, and all that a build script
    /// wrote counts as its output.
    pub fn of_one(calls: &[RecordedCall], directories: &Directories) -> Self {
        let unmoved = Relocation::default();
        let unit = |call: &RecordedCall| new_unit(call.clone(), call.clone(), &unmoved, &unmoved);
        let mut graph = Self {
            units: calls.iter().map(unit).collect(),
        };
        graph.connect();
        for id in 0..graph.units.len() {
            // The clock of the file system lags behind the true one.
            let since = graph.units[id].first.started - Duration::from_millis(20);
            let is_new = |file: &&PathBuf| {
                directories.holds(file)
                    && file
                        .metadata()
                        .and_then(|it| it.modified())
                        .is_ok_and(|time| time >= since)
            };
            graph.units[id].written_elsewhere =
                graph.may_have_written(id).filter(is_new).cloned().collect();
        }
        graph
    }

    /// Of a build script: the sources of its package that are in no `OUT_DIR`.
    fn may_have_written(&self, id: Id) -> impl Iterator<Item = &PathBuf> {
        let script = self.units[id].call();
        let own = script.out_dir().filter(|_| script.is_script);
        let out_dirs: Vec<_> = self
            .units
            .iter()
            .filter(|_| own.is_some())
            .filter_map(|unit| unit.call().out_dir())
            .collect();
        self.units
            .iter()
            .filter(move |unit| {
                own.is_some() && !unit.call().is_script && unit.call().out_dir() == own
            })
            .flat_map(|unit| &unit.dep_info.sources)
            .filter(move |source| !out_dirs.iter().any(|out_dir| source.starts_with(out_dir)))
    }

    /// The macros that rustc may load for a unit.
    pub fn macros(&self, id: Id) -> impl Iterator<Item = Id> {
        self.units[id]
            .crates
            .iter()
            .copied()
            .filter(|id| self.units[*id].is_macro())
    }

    /// The build scripts whose instructions reach the linker when a unit is linked.
    pub fn scripts_linked_into(&self, id: Id) -> BTreeSet<Id> {
        let unit = &self.units[id];
        let linked = unit
            .crates
            .iter()
            .map(|id| &self.units[*id])
            .filter(|linked| !linked.is_macro());
        let inputs = linked
            .chain([unit])
            .flat_map(|linked| &linked.inputs)
            .copied();
        inputs
            .filter(|input| unit.call().links() && self.units[*input].call().is_script)
            .collect()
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
                // A path to another script's output can also come from a library or a macro.
                let is_read = || {
                    unit.first
                        .files_used()
                        .any(|file| file.starts_with(&out_dir))
                };
                if is_input || is_read() {
                    unit.inputs.insert(script_id);
                }
            }
        }
    }

    fn compare_scripts(&mut self, first_to_parked: &Relocation, second_to_parked: &Relocation) {
        let read: BTreeSet<_> = self
            .units
            .iter()
            .flat_map(|unit| {
                let sources = unit.dep_info.sources.iter().map(PathBuf::as_path);
                sources.chain(unit.first.files_used()).map(Path::to_owned)
            })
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
            let there = second_to_parked.path(&there);
            let written_elsewhere: BTreeMap<_, _> = self
                .may_have_written(id)
                .map(|source| (source.clone(), first_to_parked.path(source)))
                // A file outside the build's directories is not the script's, and not ours to move.
                .filter(|(a, b)| a != b && !output::same_files(a, b))
                .collect();

            let (out, back) = (
                Relocation::new([(&*here, &*there)]),
                Relocation::new([(&*there, &*here)]),
            );
            let files: BTreeSet<_> = files::below(&here)
                .into_iter()
                .chain(files::below(&there).iter().map(|file| back.path(file)))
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
                written_elsewhere
                    .iter()
                    .map(|(file, other)| (Part::File(file.clone()), other.clone())),
            );
            (script.ignored, script.written_elsewhere) =
                (ignored, written_elsewhere.into_keys().collect());
        }
    }

    fn find_differing_inputs(&mut self) {
        for id in 0..self.units.len() {
            let unit = &self.units[id];
            let differs = |input: &&Id| !self.units[**input].differences.is_empty();
            let mut differing_inputs: BTreeSet<_> = unit
                .inputs
                .iter()
                .chain(&unit.crates)
                .filter(differs)
                .copied()
                .collect();
            let scripts = self.scripts_linked_into(id).into_iter();
            differing_inputs
                .extend(scripts.filter(|script| self.units[*script].gives_linker_something_else()));
            self.units[id].differing_inputs = differing_inputs;
        }
    }

    /// Finds the unit that made the final file `name`, by its size and digest in the first build.
    pub fn maker_of(&self, name: &str, size: usize, sha256: Sha256) -> Option<DifferingFile> {
        let is_it = |path: &&Path| {
            path.metadata()
                .is_ok_and(|metadata| metadata.len() == size as u64)
                && fs::read(path).is_ok_and(|bytes| Sha256::of(&bytes) == sha256)
        };
        self.units.iter().enumerate().rev().find_map(|(id, unit)| {
            // The settings can pack a file of a build script's, which has no `outputs`.
            let written = unit.differences.keys().filter_map(Part::file);
            let compiled = unit.first.outputs.iter().map(PathBuf::as_path);
            Some(DifferingFile {
                name: name.to_owned(),
                unit: id,
                file: compiled.chain(written).find(is_it)?.to_owned(),
            })
        })
    }

    /// The units that differ and that lead to one of `differing_files` through units that all differ.
    pub fn leading_to(&self, differing_files: impl IntoIterator<Item = Id>) -> BTreeSet<Id> {
        let (mut found, mut pending) = (BTreeSet::new(), Vec::from_iter(differing_files));
        while let Some(id) = pending.pop() {
            if found.insert(id) {
                pending.extend(&self.units[id].differing_inputs);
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

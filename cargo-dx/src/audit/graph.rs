//! The units of the two builds, paired up: what each took from which, and which of them differ on a
//! way to a final file.

use std::collections::{BTreeMap, BTreeSet, VecDeque};
use std::fs;
use std::path::{Path, PathBuf};

use dx_core::IoContext;

use super::call::{Call, Record, Relocation};
use super::dep_info::DepInfo;
use super::output::{self, Output, Part};
use super::site::Site;
use super::{directives, intercept};
use crate::failure::Result;

/// With more differing files than this that rustc never read, they are taken for the logs and
/// makefiles of a C build.
const MOST_UNREAD_FILES: usize = 16;

/// The index of a unit. A unit comes after its inputs.
pub(super) type Id = usize;

/// A run of rustc or of a build script.
#[derive(Debug)]
pub(super) struct Unit {
    pub first: Record,
    pub second: Record,
    pub package: String,
    pub dep_info: DepInfo,
    /// The units whose output cargo hands to this one.
    pub inputs: BTreeSet<Id>,
    /// The crates that rustc may load, by way of other crates too.
    pub crates: BTreeSet<Id>,
    /// The inputs and crates that gave it something else in the second build.
    pub tainted_by: BTreeSet<Id>,
    /// Whether an `env!` had another value in the second build.
    pub reads_varied_variable: bool,
    /// Of a build script: the files outside `OUT_DIR` that it writes.
    pub strays: BTreeSet<PathBuf>,
    /// Of a build script: the files in `OUT_DIR` that cannot be at fault.
    pub ignored: BTreeSet<PathBuf>,
    /// The parts of its output that differ between the builds, each with its file in the second.
    pub differences: BTreeMap<Part, PathBuf>,
    /// Of a build script: its directives in each build.
    pub directives: [String; 2],
}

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

/// The records in `directory`, in the order in which their calls began.
pub(super) fn read_records(directory: &Path) -> Result<Vec<Record>> {
    let mut records = Vec::new();
    for file in fs::read_dir(directory).cannot("list", directory)? {
        let file = file?.path();
        records.push(
            fs::read(&file)
                .and_then(|json| Ok(serde_json::from_slice::<Record>(&json)?))
                .cannot("read", &file)?,
        );
    }
    records.sort_by_key(|record| record.started);
    Ok(records)
}

/// Puts the build scripts back where rustc wrote them, and has their records say so.
pub(super) fn restore_scripts(records: &mut [Record]) -> Result<()> {
    let executables: Vec<_> = records
        .iter()
        .filter_map(intercept::script_executable)
        .cloned()
        .collect();
    for executable in executables {
        let real = intercept::real_script(&executable);
        fs::rename(&real, &executable).cannot("move", &real)?;
        for record in records
            .iter_mut()
            .filter(|record| Path::new(&record.call.program) == real)
        {
            record.call.program = executable.display().to_string();
        }
    }
    Ok(())
}

impl Unit {
    pub fn call(&self) -> &Call {
        &self.first.call
    }

    pub fn is_macro(&self) -> bool {
        self.call().has_crate_type("proc-macro")
    }

    /// The files of its output that are on disk now.
    pub fn files(&self) -> Vec<PathBuf> {
        let Some(out_dir) = self.call().out_dir().filter(|_| self.call().is_script) else {
            return self.first.outputs.clone();
        };
        let strays = self.strays.iter().filter(|stray| stray.is_file()).cloned();
        output::files_below(&out_dir)
            .into_iter()
            .filter(|file| !self.ignored.contains(file))
            .chain(strays)
            .collect()
    }

    /// What it gave in the second build, as far as that differs.
    pub fn second_output(&self) -> Output {
        let read = |(part, file): (&Part, &PathBuf)| match part {
            Part::Directives => Some((part.clone(), self.directives[1].clone().into_bytes())),
            _ => Some((part.clone(), fs::read(file).ok()?)),
        };
        self.differences.iter().filter_map(read).collect()
    }

    /// Whether `file` is where this build script sends the linker.
    fn is_linkable(&self, file: &Path) -> bool {
        let is_searched = |place: &String| {
            Path::new(
                place
                    .split_once('=')
                    .map_or(place.as_str(), |(_, path)| path),
            ) == file.with_file_name("")
        };
        let is_source = file.extension().is_some_and(|ending| {
            ["rs", "c", "h", "txt", "log"]
                .iter()
                .any(|known| ending == *known)
        });
        (!is_source
            && directives::arguments(&self.directives[0], "-L")
                .iter()
                .any(is_searched))
            || directives::arguments(&self.directives[0], "-C")
                .iter()
                .any(|arg| arg.contains(&*file.to_string_lossy()))
    }

    fn gives_linker_something_else(&self) -> bool {
        let differs = |flag| {
            directives::arguments(&self.directives[0], flag)
                != directives::arguments(&self.directives[1], flag)
        };
        differs("-L")
            || differs("-C")
            || self
                .differences
                .keys()
                .filter_map(Part::file)
                .any(|file| self.is_linkable(file))
    }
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
                .filter(|(a, b)| !output::same_files(a, b))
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

/// Cargo's file names agree between the builds, unless a package lies outside the workspace. Those
/// calls are paired by what they build.
fn pair_up(first: Vec<Record>, second: Vec<Record>) -> impl Iterator<Item = (Record, Record)> {
    let describe = |call: &Call| {
        let options = ["--crate-name", "--crate-type", "--target", "--cfg"]
            .into_iter()
            .flat_map(|flag| call.values(flag));
        let profile = call
            .values("-C")
            .filter(|option| option.starts_with("opt-level") || option.starts_with("debuginfo"));
        let variables = ["CARGO_PKG_NAME", "CARGO_PKG_VERSION", "TARGET", "OPT_LEVEL"]
            .map(|name| call.variable(name));
        (
            variables,
            options
                .filter(|option| !option.contains('=') || option.starts_with("feature="))
                .chain(profile)
                .map(str::to_owned)
                .collect::<Vec<_>>(),
        )
    };
    let mut second: BTreeMap<_, _> = second
        .into_iter()
        .map(|record| (record.call.id(), record))
        .collect();
    let by_name: Vec<_> = first
        .into_iter()
        .map(|record| (second.remove(&record.call.id()), record))
        .collect();
    by_name.into_iter().map(move |(partner, record)| {
        let partner = partner.or_else(|| {
            let is_kin = |other: &Record| {
                other.call.package() == record.call.package()
                    && other.call.crate_name() == record.call.crate_name()
            };
            let (id, _) = second
                .iter()
                .filter(|(_, other)| is_kin(other))
                .max_by_key(|(_, other)| describe(&other.call) == describe(&record.call))?;
            second.remove(&id.clone())
        });
        let partner = partner.unwrap_or_else(|| record.clone());
        (record, partner)
    })
}

fn new_unit(first: Record, second: Record, to_first: &Relocation, to_shelf: &Relocation) -> Unit {
    let dep_info = |record: &Record, place: &Relocation| {
        record
            .dep_info
            .as_ref()
            .map(|file| DepInfo::read(&place.path(file), &record.call.directory))
            .unwrap_or_default()
    };
    let (own, other) = (
        dep_info(&first, &Relocation::default()),
        dep_info(&second, to_shelf),
    );

    let out_dirs = second.call.out_dir().zip(first.call.out_dir());
    let to_first_out_dir = Relocation::new(
        out_dirs
            .iter()
            .map(|(there, here)| (there.as_path(), here.as_path())),
    );
    let has_links = directives::metadata_prefix(&first.call).is_some();
    let directives = [&first, &second].map(|record| {
        directives::normalize(&record.stdout, has_links, &[&to_first_out_dir, to_first])
    });

    let mut differences = BTreeMap::new();
    if directives[0] != directives[1] {
        differences.insert(Part::Directives, PathBuf::new());
    }
    for file in &first.outputs {
        let other = second
            .outputs
            .iter()
            .find(|other| other.extension() == file.extension())
            .map(|other| to_shelf.path(other))
            .unwrap_or_default();
        if !output::same_files(file, &other) {
            differences.insert(Part::File(file.clone()), other);
        }
    }
    let (inputs, crates, tainted_by, strays, ignored) = Default::default();
    let reads_varied_variable = own.changed_variables(&other).next().is_some();
    Unit {
        package: first.call.package(),
        first,
        second,
        dep_info: own,
        inputs,
        crates,
        tainted_by,
        reads_varied_variable,
        strays,
        ignored,
        differences,
        directives,
    }
}

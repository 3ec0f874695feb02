//! One step of the build, as it went in each of the two.

use std::collections::{BTreeMap, BTreeSet};
use std::fs;
use std::path::{Path, PathBuf};

use super::dep_info::DepInfo;
use super::output::{self, Output, Part};
use crate::audit::builds::call::{Call, RecordedCall};
use crate::audit::builds::directives;
use crate::audit::surroundings::factor::Factor;
use crate::audit::surroundings::processor;
use crate::audit::surroundings::relocation::Relocation;
use crate::system::files;

/// The index of a unit. A unit comes after its inputs.
pub(crate) type Id = usize;

/// A run of rustc or of a build script.
#[derive(Debug)]
pub(crate) struct Unit {
    pub first: RecordedCall,
    pub second: RecordedCall,
    pub package: String,
    pub dep_info: DepInfo,
    /// The units whose output cargo hands to this one.
    pub inputs: BTreeSet<Id>,
    /// The crates that rustc may load, by way of other crates too.
    pub crates: BTreeSet<Id>,
    /// The inputs and crates that gave it something else in the second build.
    pub differing_inputs: BTreeSet<Id>,
    /// Whether an `env!` had another value in the second build.
    pub reads_varied_variable: bool,
    /// Of a build script: the files outside `OUT_DIR` that it writes.
    pub written_elsewhere: BTreeSet<PathBuf>,
    /// Of a build script: the files in `OUT_DIR` that cannot be at fault.
    pub ignored: BTreeSet<PathBuf>,
    /// The parts of its output that differ between the builds, each with its file in the second.
    pub differences: BTreeMap<Part, PathBuf>,
    /// Of a build script: its directives in each build.
    pub directives: [String; 2],
}

impl Unit {
    pub fn call(&self) -> &Call {
        &self.first.call
    }

    pub fn is_macro(&self) -> bool {
        self.call().has_crate_type("proc-macro")
    }

    /// The file name of the macro that it compiles.
    pub fn library_name(&self) -> String {
        let file = self.first.outputs.first().and_then(|file| file.file_name());
        file.unwrap_or_default().to_string_lossy().into_owned()
    }

    /// Whether it was compiled for this very processor in the first build, and for any in the second.
    pub fn lost_native_flag(&self) -> bool {
        self.second.surroundings.has(&Factor::NativeFlag)
            && processor::without_native_flag(&self.call().args).is_some()
    }

    /// Whether it had the same inputs and flags in both builds, so that any difference began in it.
    pub fn is_origin(&self) -> bool {
        self.differing_inputs.is_empty() && !self.lost_native_flag()
    }

    /// Whether this build script tells the linker where to look, or gives it arguments.
    pub fn instructs_linker(&self) -> bool {
        ["-L", "-C"]
            .iter()
            .any(|flag| !directives::arguments(&self.directives[0], flag).is_empty())
    }

    /// The files of its output that are on disk now.
    pub fn files(&self) -> Vec<PathBuf> {
        let Some(out_dir) = self.call().out_dir().filter(|_| self.call().is_script) else {
            return self.first.outputs.clone();
        };
        let written_elsewhere = self
            .written_elsewhere
            .iter()
            .filter(|file| file.is_file())
            .cloned();
        files::below(&out_dir)
            .into_iter()
            .filter(|file| !self.ignored.contains(file))
            .chain(written_elsewhere)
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

    /// Whether this build script names `file`, or its directory, to the linker.
    pub(super) fn is_linkable(&self, file: &Path) -> bool {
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

    pub(super) fn gives_linker_something_else(&self) -> bool {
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

/// Cargo's file names agree between the builds, unless a package lies outside the workspace. Those
/// calls are paired by what they build.
pub(super) fn pair_up(
    first: Vec<RecordedCall>,
    second: Vec<RecordedCall>,
) -> impl Iterator<Item = (RecordedCall, RecordedCall)> {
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
        .map(|recorded| (recorded.call.id(), recorded))
        .collect();
    let by_name: Vec<_> = first
        .into_iter()
        .map(|recorded| (second.remove(&recorded.call.id()), recorded))
        .collect();
    by_name.into_iter().map(move |(partner, recorded)| {
        let partner = partner.or_else(|| {
            let is_kin = |other: &RecordedCall| {
                other.call.package() == recorded.call.package()
                    && other.call.crate_name() == recorded.call.crate_name()
            };
            let (id, _) = second
                .iter()
                .filter(|(_, other)| is_kin(other))
                .max_by_key(|(_, other)| describe(&other.call) == describe(&recorded.call))?;
            second.remove(&id.clone())
        });
        let partner = partner.unwrap_or_else(|| recorded.clone());
        (recorded, partner)
    })
}

pub(super) fn new_unit(
    first: RecordedCall,
    second: RecordedCall,
    to_first: &Relocation,
    to_parked: &Relocation,
) -> Unit {
    let dep_info = |recorded: &RecordedCall, place: &Relocation| {
        recorded
            .dep_info
            .as_ref()
            .map(|file| DepInfo::read(&place.path(file), &recorded.call.directory))
            .unwrap_or_default()
    };
    let (own, other) = (
        dep_info(&first, &Relocation::default()),
        dep_info(&second, to_parked),
    );

    let out_dirs = second.call.out_dir().zip(first.call.out_dir());
    let to_first_out_dir = Relocation::new(
        out_dirs
            .iter()
            .map(|(there, here)| (there.as_path(), here.as_path())),
    );
    let has_links = directives::metadata_prefix(&first.call).is_some();
    let directives = [&first, &second].map(|recorded| {
        directives::normalize(&recorded.stdout, has_links, &[&to_first_out_dir, to_first])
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
            .map(|other| to_parked.path(other))
            .unwrap_or_default();
        if !output::same_files(file, &other) {
            differences.insert(Part::File(file.clone()), other);
        }
    }
    let reads_varied_variable = own.changed_variables(&other).next().is_some();
    Unit {
        package: first.call.package(),
        first,
        second,
        dep_info: own,
        inputs: BTreeSet::new(),
        crates: BTreeSet::new(),
        differing_inputs: BTreeSet::new(),
        reads_varied_variable,
        written_elsewhere: BTreeSet::new(),
        ignored: BTreeSet::new(),
        differences,
        directives,
    }
}

//! What each crate takes from outside the project and the toolchain. The audit does not vary these
//! things, so they are the conditions under which its verdict holds.

use std::collections::{BTreeMap, BTreeSet};
use std::path::{Path, PathBuf};

use serde::Serialize;

use crate::audit::builds::directives;
use crate::audit::builds::uses::{Kind, Use};
use crate::audit::compare::graph::Graph;
use crate::audit::compare::unit::Unit;
use crate::audit::surroundings::inherited;
use crate::audit::surroundings::setup::Setup;
use crate::build::observe::libraries::Library;

/// These belong to the toolchain, which a build names as an input anyway.
const TOOLCHAIN: [&str; 6] = ["rustc", "cargo", "rustdoc", "rustfmt", "rustup", "rust-lld"];
/// Files that the audit varies, or that tell a process only about itself.
const NOT_OF_THE_MACHINE: [&str; 10] = [
    "/dev",
    "/proc/self",
    "/proc/thread-self",
    "/proc/cpuinfo",
    "/proc/sys/kernel/hostname",
    "/sys/fs/cgroup",
    "/sys/devices/system/cpu",
    "/etc/hostname",
    "/etc/machine-id",
    "/etc/timezone",
];

#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Serialize)]
#[serde(rename_all = "kebab-case")]
pub(crate) enum Origin {
    /// The subcommands that ran, or `.git` if the repository was read without git.
    Git,
    Network,
    /// Programs that were run or looked for.
    Program,
    /// Native libraries that the build did not make.
    Library,
    /// Files that were read or looked for.
    File,
    /// Variables that configure tools, which the audit leaves as they are.
    Variable,
    /// With it come the C runtime and the version of libc.
    Linker,
}

#[derive(Debug, Serialize)]
pub(crate) struct Taken {
    #[serde(rename = "crate")]
    pub package: String,
    pub from: Origin,
    pub names: BTreeSet<String>,
}

/// Lists what the `graph` of the first build took, by package.
pub(crate) fn list(graph: &Graph, setup: &Setup) -> Vec<Taken> {
    let manifests = graph
        .units
        .iter()
        .map(|unit| unit.call().variable("CARGO_MANIFEST_DIR"));
    let mut inside: BTreeSet<_> = manifests
        .filter(|it| !it.is_empty())
        .map(PathBuf::from)
        .collect();
    inside.retain(|directory| !directory.starts_with(&setup.scratch));
    inside.extend([setup.scratch.clone(), setup.sysroot.clone()]);
    let search_path = std::env::var_os("PATH").unwrap_or_default();
    let machine = Machine {
        setup,
        inside,
        search_path: std::env::split_paths(&search_path).collect(),
    };

    let mut taken = BTreeMap::<(String, Origin), BTreeSet<String>>::new();
    let mut add = |unit: &Unit, (origin, name): (Origin, String)| {
        let names = taken.entry((unit.package.clone(), origin)).or_default();
        names.extend(Some(name).filter(|name| !name.is_empty()));
    };
    for (id, unit) in graph.units.iter().enumerate() {
        let macros: Vec<_> = graph
            .macros(id)
            .map(|id| &graph.units[id])
            .map(|it| (it.library_name(), it))
            .collect();
        let as_macro = |it: &Use| {
            macros
                .iter()
                .find(|(name, _)| *name == it.by)
                .map(|(_, library)| *library)
        };
        // What another program did is put down to a macro that started programs.
        let starter = unit
            .first
            .uses
            .iter()
            .filter(|it| it.kind == Kind::Program)
            .find_map(as_macro);
        for it in &unit.first.uses {
            let taker = as_macro(it).or(starter.filter(|_| it.kind != Kind::Linker));
            machine
                .classify(unit, it)
                .into_iter()
                .for_each(|it| add(taker.unwrap_or(unit), it));
        }
        let included = unit
            .dep_info
            .sources
            .iter()
            .filter_map(|file| machine.file(file));
        let variables = unit
            .dep_info
            .variables
            .keys()
            .filter_map(|name| machine.variable(unit, name));
        included
            .chain(variables)
            .chain(machine.libraries(unit))
            .for_each(|it| add(unit, it));
    }
    let taken = taken.into_iter();
    taken
        .map(|((package, from), names)| Taken {
            package,
            from,
            names,
        })
        .collect()
}

/// Tells what is of this machine from what is of the build.
struct Machine<'a> {
    setup: &'a Setup,
    /// The directories of the build and of the toolchain.
    inside: BTreeSet<PathBuf>,
    search_path: Vec<PathBuf>,
}

impl Machine<'_> {
    fn is_inside(&self, path: &Path) -> bool {
        path.ancestors().any(|above| self.inside.contains(above))
    }

    fn classify(&self, unit: &Unit, it: &Use) -> Option<(Origin, String)> {
        let is_shipped = !unit.call().compiles_script() && !unit.is_macro();
        match it.kind {
            Kind::File => self.file(Path::new(&it.detail)),
            Kind::Variable => self.variable(unit, &it.detail),
            Kind::Program => Some((Origin::Program, self.program(Path::new(&it.detail))?)),
            Kind::Linker if is_shipped => {
                Some((Origin::Linker, self.program(Path::new(&it.detail))?))
            }
            Kind::Git => Some((Origin::Git, it.detail.clone())),
            Kind::Network => Some((Origin::Network, String::new())),
            Kind::Linker | Kind::Threads | Kind::HashKeys | Kind::Random => None,
        }
    }

    /// A C compiler is run through a script of the same name in the target directory.
    fn program(&self, path: &Path) -> Option<String> {
        let name = path.file_name()?.to_string_lossy().into_owned();
        let is_on_path = self.search_path.iter().any(|it| it.join(&name).exists());
        let is_ours = TOOLCHAIN.contains(&name.as_str())
            || path == std::env::current_exe().ok()?
            || (self.is_inside(path) && !is_on_path);
        // Git has a line of its own.
        Some(name).filter(|name| !is_ours && name != "git")
    }

    fn file(&self, path: &Path) -> Option<(Origin, String)> {
        // A search upwards from the copy of the project says nothing about the original.
        let is_above = |path: &Path| self.setup.scratch.starts_with(path);
        let parent = path.parent()?;
        if path.iter().any(|part| part == ".git") {
            Some((Origin::Git, ".git".to_owned()))
        } else if self.is_inside(path)
            || is_above(path)
            || is_above(parent)
            || NOT_OF_THE_MACHINE.iter().any(|it| path.starts_with(it))
        {
            None
        } else if self.search_path.iter().any(|directory| directory == parent) {
            Some((Origin::Program, self.program(path)?))
        } else {
            Some((
                Origin::File,
                inherited::masked_path(&path.to_string_lossy()),
            ))
        }
    }

    fn variable(&self, unit: &Unit, name: &str) -> Option<(Origin, String)> {
        let is_inherited =
            std::env::var(name).is_ok_and(|value| unit.call().variable(name).starts_with(&value));
        let is_varied = self
            .setup
            .factors
            .iter()
            .any(|it| it.carriers().contains(&name) && !name.ends_with("FLAGS"));
        let is_input = self.setup.declared.contains(name)
            || name == "SOURCE_DATE_EPOCH"
            || name.starts_with("CARGO")
            || name.starts_with("RUST");
        (is_inherited && !is_varied && !is_input).then(|| (Origin::Variable, name.to_owned()))
    }

    /// The libraries that a build script has linked, other than those in directories of the build. The C
    /// runtime is counted with the linker.
    fn libraries(&self, script: &Unit) -> Vec<(Origin, String)> {
        let [options, places] =
            ["-l", "-L"].map(|flag| directives::arguments(&script.directives[0], flag));
        let place = |option: &String| {
            script
                .call()
                .directory
                .join(option.split_once('=').map_or(&**option, |(_, path)| path))
        };
        let places: Vec<_> = places.iter().map(place).collect();
        let is_own = |library: &Library<'_>| {
            library
                .find_in(&places)
                .is_some_and(|file| self.is_inside(&file))
        };
        let libraries = options.iter().map(|option| Library::parse(option));
        libraries
            .filter(|it| !it.is_runtime() && !is_own(it))
            .map(|it| (Origin::Library, it.name.to_owned()))
            .collect()
    }
}

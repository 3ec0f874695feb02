//! Gathering, for each package in a product, what it made and what it took from this machine.

use std::collections::{BTreeMap, BTreeSet};
use std::path::{Path, PathBuf};

use dx_core::Bytes;

use super::Observation;
use super::calls::Call;
use super::git::{self, Topics};
use super::libraries::Library;
use super::objects::{self, Labelled};
use super::script::Given;
use super::search::Piece;
use crate::system::files;

/// Variables that cargo or the recipe sets, by the start of their names.
const PROVIDED: [&str; 7] = [
    "CARGO",
    "OUT_DIR",
    "RUSTUP_",
    "SOURCE_DATE_EPOCH",
    "TZ",
    "LC_ALL",
    "LANG",
];
/// Flags with which a build script has C compiled for the processor at hand.
const NATIVE_FLAGS: [&str; 2] = ["-march=native", "-mcpu=native"];
/// Arguments by which a build script that runs git is known.
const GIT_WORDS: [&str; 4] = ["rev-parse", "rev-list", "--always", "--tags"];

/// One package that was linked into a product.
#[derive(Default)]
pub(crate) struct Crate {
    pub name: String,
    pub version: String,
    /// The name and version of each package that was linked for its sake, however indirectly.
    pub dependencies: BTreeSet<String>,
    /// The packages whose procedural macros it can call.
    pub macros: BTreeSet<String>,
    pub contributions: Vec<Contribution>,
    pub(super) cfgs: BTreeSet<String>,
    /// Whether its build script compiled C, C++ or assembly.
    pub compiles_c: bool,
    /// The compilers, as they signed their objects.
    pub(super) compilers: BTreeSet<String>,
    pub tunes_to_processor: bool,
    /// Whether its C is configured by probing the machine, as for its page size or its headers.
    pub probes_machine: bool,
    /// The libraries that it found on this machine.
    pub libraries: BTreeMap<String, PathBuf>,
    /// The user's variables that it reads, or that its build script says it does.
    pub variables: BTreeSet<String>,
    /// Whether its build script or macros seem able to ask git, whether or not they could.
    pub names_git: bool,
    /// Set if its build looked at the project's repository.
    pub git: Option<GitUse>,
}

/// Bytes that a crate made.
pub(crate) struct Contribution {
    pub origin: Origin,
    /// The same as text, if it is one.
    pub text: Option<String>,
    /// The user's variable whose value it is.
    pub variable: Option<String>,
    pub(super) piece: Piece,
}

impl Contribution {
    /// Whether it is so short that any program may have it.
    pub fn is_short(&self) -> bool {
        self.piece.is_short()
    }
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum Origin {
    /// Compiled by rustc, or read by `env!`.
    Rust,
    /// Compiled by the build script, or taken by it from a static library.
    Native,
    /// Written or set by the build script.
    Script,
}

/// How a package's build script or macros use git.
#[derive(Default)]
pub(crate) struct GitUse {
    pub commands: Vec<Vec<String>>,
    pub topics: Topics,
    /// Whether they can read the repository without running git.
    pub uses_library: bool,
    /// The generated files and the variables that rustc read.
    pub(super) compiled: Vec<String>,
    /// The values of the script's variables that it did not read.
    pub(super) unread: Vec<String>,
}

pub(super) fn read(observation: &Observation<'_>) -> BTreeMap<String, Crate> {
    let (calls, target_directory) = (&observation.calls, observation.build.target_directory);
    let repository = observation.repository.as_ref();
    let mut commands = repository
        .map(|it| git::commands(target_directory, it))
        .unwrap_or_default();
    let is_linked = |call: &Call| !call.is_macro();
    let linked = calls.closure(
        calls.matching(|call| observation.is_product(call)),
        is_linked,
    );
    let mut packages = BTreeMap::<_, Vec<_>>::new();
    for at in linked {
        packages.entry(calls.all[at].key()).or_default().push(at);
    }
    let is_hermetic = observation.build.options.hermetic;
    let linker = observation.linker().filter(|_| !is_hermetic);

    let mut read_package = |key: &String, own: &[usize]| {
        let first = &calls.all[own[0]];
        let below = calls.closure(own.iter().copied(), is_linked).into_iter();
        let named = own
            .iter()
            .flat_map(|at| calls.dependencies(&calls.all[*at]));
        // A library often only passes on the macros of its companion, as serde does.
        let near = named.flat_map(|at| calls.dependencies(&calls.all[at]).chain([at]));
        let macros: Vec<_> = near.filter(|at| calls.all[*at].is_macro()).collect();
        let mut it = Crate {
            name: first.package.clone(),
            version: first.version.clone(),
            dependencies: below
                .map(|at| calls.all[at].key())
                .filter(|it| it != key)
                .collect(),
            macros: macros
                .iter()
                .map(|at| calls.all[*at].package.clone())
                .collect(),
            ..Crate::default()
        };
        let mut given = Vec::new();
        for call in own.iter().map(|at| &calls.all[*at]) {
            let mut own = Given::to(call, target_directory);
            if is_hermetic {
                own.forget_machine(target_directory.parent().unwrap_or(target_directory));
            }
            it.add_compiled(call);
            it.add_libraries(call, linker.as_deref(), observation);
            it.add_given(&own, call, observation);
            given.push(own);
        }
        let scripts = calls.matching(|call| call.is_build_script() && call.key() == *key);
        let script_has = |texts: &[&str]| scripts.iter().any(|at| has_any(&calls.all[*at], texts));
        it.tunes_to_processor = it.compiles_c && script_has(&NATIVE_FLAGS);
        it.probes_machine = it.compiles_c && (script_has(&["getconf"]) || has_configured(first));

        // A downloaded package is in no repository of the project's.
        let is_local = !observation.remap.is_dependency(&first.manifest_directory);
        let helpers = calls.closure(scripts.iter().copied().chain(macros), |_| true);
        let is_library = |at: &usize| git::LIBRARIES.contains(&calls.all[*at].crate_name.as_str());
        let uses_library = is_local && helpers.iter().any(is_library);
        it.names_git = uses_library
            || (is_local
                && (script_has(&GIT_WORDS) || it.macros.iter().any(|it| it.starts_with("git"))));
        it.git = GitUse::new(
            commands.remove(key).unwrap_or_default(),
            uses_library,
            is_local,
            &given,
        );
        it
    };
    packages
        .iter()
        .map(|(key, own)| (key.clone(), read_package(key, own)))
        .collect()
}

impl Crate {
    fn add(
        &mut self,
        origin: Origin,
        variable: Option<&str>,
        pieces: impl IntoIterator<Item = Labelled>,
    ) {
        self.contributions
            .extend(pieces.into_iter().map(|(piece, text)| Contribution {
                origin,
                text,
                variable: variable.map(str::to_owned),
                piece,
            }));
    }

    /// A program's own objects are gone once it is linked, so only libraries have any.
    fn add_compiled(&mut self, call: &Call) {
        let Ok(rlib) = Bytes::open(call.output("lib", ".rlib")) else {
            return;
        };
        for (_, object) in objects::members(&rlib).filter(|(name, _)| name.ends_with(b".rcgu.o")) {
            self.add(Origin::Rust, None, objects::pieces(object));
        }
    }

    fn add_libraries(&mut self, call: &Call, linker: Option<&str>, observation: &Observation<'_>) {
        let build = observation.build;
        let is_shipped = |file: &Path| {
            file.starts_with(&call.manifest_directory)
                || observation.remap.is_dependency(file)
                || build.project.directories().any(|it| file.starts_with(it))
        };
        let libraries = call.libraries.iter().map(|option| Library::parse(option));
        for library in libraries.filter(|it| !it.is_runtime()) {
            let file = library.find_in(&call.search_paths);
            let Some(file) = file.or_else(|| library.find_by(linker?)) else {
                continue;
            };
            let is_built = file.starts_with(build.target_directory);
            self.compiles_c |= is_built;
            for archive in Bytes::open(&file).iter() {
                for (_, object) in objects::members(archive) {
                    self.add(Origin::Native, None, objects::pieces(object));
                    self.compilers.extend(
                        is_built
                            .then(|| objects::stamps(object))
                            .into_iter()
                            .flatten(),
                    );
                }
            }
            if !is_built && !is_shipped(&file) && !build.options.hermetic {
                self.libraries.insert(library.name.to_owned(), file);
            }
        }
    }

    fn add_given(&mut self, given: &Given, call: &Call, observation: &Observation<'_>) {
        let is_users = |name: &&String| {
            !given.set.contains_key(*name) && !PROVIDED.iter().any(|it| name.starts_with(it))
        };
        self.variables.extend(
            given
                .read
                .keys()
                .chain(&given.watched)
                .filter(is_users)
                .cloned(),
        );
        self.cfgs.extend(given.cfgs.iter().cloned());

        // What a script watches and then writes is the user's too.
        let watched = given.watched.iter().filter(is_users);
        let watched = watched
            .filter_map(|name| Some((name, observation.build.variable(name)?.into_string().ok()?)));
        let watched: Vec<_> = watched.filter(|(_, value)| value.len() >= 4).collect();
        let source_of = |text: &str| {
            let mut sources = watched
                .iter()
                .filter(|(_, value)| git::has_word(text, value));
            sources.next().map(|(name, _)| name.as_str())
        };
        for (piece, text) in given.written_pieces() {
            self.add(
                Origin::Script,
                text.as_deref().and_then(source_of),
                [(piece, text.clone())],
            );
        }
        for (name, value) in &given.read {
            let Some(value) = value
                .as_ref()
                .filter(|it| !it.is_empty() && !name.starts_with("CARGO_PKG_"))
            else {
                continue;
            };
            // A program hardly reads a value that it does not use, so there a short one counts too.
            let short = || call.is_product().then(|| Piece::short(value.as_bytes()));
            let piece = Piece::new(value.as_bytes()).or_else(short);
            let (origin, variable) = match given.set.contains_key(name) {
                true => (Origin::Script, source_of(value)),
                false => (Origin::Rust, is_users(&name).then_some(name.as_str())),
            };
            self.add(
                origin,
                variable,
                piece.map(|piece| (piece, Some(value.clone()))),
            );
        }
    }
}

impl GitUse {
    fn new(
        commands: Vec<Vec<String>>,
        uses_library: bool,
        is_local: bool,
        given: &[Given],
    ) -> Option<Self> {
        let mut it = Self {
            uses_library,
            ..Self::default()
        };
        // A script that runs git names that file only to be run again after a commit.
        it.topics.branch =
            is_local && commands.is_empty() && given.iter().any(|it| it.reads_git_head);
        if commands.is_empty() && !uses_library && !it.topics.branch {
            return None;
        }
        commands.iter().for_each(|command| it.topics.add(command));
        it.commands = commands;
        for given in given {
            let files = given
                .generated
                .iter()
                .map(|file| String::from_utf8_lossy(file).into_owned());
            it.compiled
                .extend(files.chain(given.read.values().flatten().cloned()));
            let unread = given
                .set
                .iter()
                .filter(|(name, _)| !given.read.contains_key(*name));
            it.unread.extend(unread.map(|(_, value)| value.clone()));
        }
        Some(it)
    }
}

/// Whether the build script that `call` compiled has one of `texts` in it.
fn has_any(call: &Call, texts: &[&str]) -> bool {
    let script = Bytes::open(call.output("", std::env::consts::EXE_SUFFIX));
    script.is_ok_and(|script| {
        texts
            .iter()
            .any(|text| memchr::memmem::find(&script, text.as_bytes()).is_some())
    })
}

/// Whether configure or cmake ran for the package that `call` compiled.
fn has_configured(call: &Call) -> bool {
    let mut written = call.script_directory.iter().flat_map(|it| files::below(it));
    written.any(|file| file.ends_with("config.status") || file.ends_with("CMakeCache.txt"))
}

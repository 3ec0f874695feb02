//! What cargo reports having built.

use std::io::{BufReader, Read};
use std::path::{Path, PathBuf};

use cargo_metadata::camino::Utf8PathBuf;
use cargo_metadata::{Artifact, Message, Package, PackageId};

use crate::error::Result;
use crate::system::paths;

/// The extensions of split debug information: of ELF, of MSVC and of Apple's systems.
const DEBUG_EXTENSIONS: [&str; 3] = ["dwp", "pdb", "dSYM"];

/// The result of a build.
#[derive(Debug, Default)]
pub(crate) struct Built {
    /// The binaries and cdylibs of the selected packages, sorted by path.
    pub products: Vec<Product>,
    /// Their static libraries, which count as products only when they are asked for.
    pub static_libraries: Vec<Product>,
    /// Every crate that was compiled, build scripts and proc macros included, in no fixed order.
    pub units: Vec<Artifact>,
    /// The `OUT_DIR` of each build script that ran. A package has one for each way it was built.
    pub out_dirs: Vec<(PackageId, PathBuf)>,
}

/// A file that the build gives to its users.
#[derive(Clone, Debug)]
pub(crate) struct Product {
    /// The name of the cargo target.
    pub name: String,
    pub package: PackageId,
    pub path: PathBuf,
    /// Whether the linker made it: a binary or a cdylib, but not a static or import library.
    pub is_executable: bool,
    /// Whether it is a binary, which can be run.
    pub is_program: bool,
    /// Whether its profile asks for debug information.
    pub has_debug_info: bool,
    /// The files and directories of debug information that were split from it.
    pub debug_files: Vec<PathBuf>,
}

impl Built {
    pub(super) fn read(messages: impl Read, selected: &[&Package]) -> Result<Self> {
        let mut built = Self::default();
        for message in Message::parse_stream(BufReader::new(messages)) {
            match message? {
                Message::CompilerArtifact(unit) => {
                    if selected.iter().any(|package| package.id == unit.package_id) {
                        built.add_products(&unit);
                    }
                    built.units.push(unit);
                }
                Message::BuildScriptExecuted(script) => {
                    built
                        .out_dirs
                        .push((script.package_id, script.out_dir.into()));
                }
                _ => {}
            }
        }
        built.products.sort_by(|a, b| a.path.cmp(&b.path));
        built.static_libraries.sort_by(|a, b| a.path.cmp(&b.path));
        Ok(built)
    }

    fn add_products(&mut self, unit: &Artifact) {
        let is_debug = |path: &&Utf8PathBuf| {
            path.extension()
                .is_some_and(|it| DEBUG_EXTENSIONS.contains(&it))
        };
        let debug_files = unit.filenames.iter().filter(is_debug);
        let product = |path: &Utf8PathBuf, is_executable| Product {
            name: unit.target.name.clone(),
            package: unit.package_id.clone(),
            path: path.into(),
            is_executable,
            is_program: unit.target.is_bin(),
            has_debug_info: unit.profile.debuginfo != cargo_metadata::ArtifactDebuginfo::None,
            debug_files: match is_executable {
                true => debug_files.clone().map(PathBuf::from).collect(),
                false => Vec::new(),
            },
        };
        if unit.target.is_bin() {
            let executable = unit.executable.iter();
            return self.products.extend(executable.map(|it| product(it, true)));
        }
        // A copy in `deps` was built for a build script or proc macro, not for the user.
        let is_for_user = |path: &&Utf8PathBuf| !path.with_file_name("").ends_with("deps");
        let (is_shared, is_static) = (unit.target.is_cdylib(), unit.target.is_staticlib());
        for path in unit.filenames.iter().filter(is_for_user) {
            let is_import_library = path.file_stem().is_some_and(|stem| stem.ends_with(".dll"));
            match (path.extension().unwrap_or_default(), is_import_library) {
                ("so" | "dylib" | "dll" | "wasm", _) if is_shared => {
                    self.products.push(product(path, true));
                }
                ("lib" | "a", true) if is_shared => self.products.push(product(path, false)),
                ("lib" | "a", false) if is_static => {
                    self.static_libraries.push(product(path, false));
                }
                _ => {}
            }
        }
    }

    /// The manifest of each compiled crate that is reached by path.
    pub fn local_manifests(&self) -> impl Iterator<Item = &Path> {
        self.units
            .iter()
            .filter(|unit| unit.package_id.repr.starts_with("path+"))
            .map(|unit| unit.manifest_path.as_std_path())
    }

    /// The local files that went into the products: the manifests, and what cargo would watch.
    pub fn inputs(&self, dep_info_base: Option<&Path>) -> Vec<PathBuf> {
        let mut inputs: Vec<_> = self.local_manifests().map(Path::to_owned).collect();
        for product in &self.products {
            let rule =
                std::fs::read_to_string(product.path.with_extension("d")).unwrap_or_default();
            inputs.extend(
                prerequisites(&rule).map(|path| {
                    paths::normalize(&dep_info_base.unwrap_or(Path::new("")).join(path))
                }),
            );
        }
        inputs
    }
}

/// The paths after the colon of a makefile rule, in which a space in a name is written `\ `.
fn prerequisites(rule: &str) -> impl Iterator<Item = String> {
    let list = rule
        .split_once(": ")
        .map_or("", |(_, list)| list)
        .replace("\\ ", "\0");
    list.split_ascii_whitespace()
        .map(|path| path.replace('\0', " "))
        .collect::<Vec<_>>()
        .into_iter()
}

//! What cargo reports having built.

use std::io::{BufReader, Read};
use std::path::{Path, PathBuf};

use cargo_metadata::{Artifact, Message, Package};

use crate::error::Result;
use crate::system::paths;

/// The result of a build.
#[derive(Debug, Default)]
pub(crate) struct Built {
    /// The binaries and cdylibs of the selected packages, sorted by path.
    pub products: Vec<Product>,
    /// Every crate that was compiled, build scripts and proc macros included, in no fixed order.
    pub units: Vec<Artifact>,
}

/// A file that the build gives to its users.
#[derive(Clone, Debug)]
pub(crate) struct Product {
    /// The name of the cargo target.
    pub name: String,
    pub path: PathBuf,
    pub is_executable: bool,
}

impl Built {
    pub(super) fn read(messages: impl Read, selected: &[&Package]) -> Result<Self> {
        let mut built = Self::default();
        for message in Message::parse_stream(BufReader::new(messages)) {
            let Message::CompilerArtifact(unit) = message? else {
                continue;
            };
            if selected.iter().any(|package| package.id == unit.package_id) {
                built.products.extend(products(&unit));
            }
            built.units.push(unit);
        }
        built.products.sort_by(|a, b| a.path.cmp(&b.path));
        Ok(built)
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

fn products(unit: &Artifact) -> Vec<Product> {
    let product = |path: &Path, is_executable| Product {
        name: unit.target.name.clone(),
        path: path.to_owned(),
        is_executable,
    };
    if unit.target.is_bin() {
        return unit
            .executable
            .iter()
            .map(|path| product(path.as_std_path(), true))
            .collect();
    }
    // A copy in `deps` was built for a build script or proc macro, not for the user.
    let files = unit
        .filenames
        .iter()
        .filter(|path| unit.target.is_cdylib() && !path.with_file_name("").ends_with("deps"));
    let library = |path: &cargo_metadata::camino::Utf8PathBuf| match path.extension()? {
        "so" | "dylib" | "dll" | "wasm" => Some(product(path.as_std_path(), true)),
        "lib" | "a" if path.file_stem()?.ends_with(".dll") => {
            Some(product(path.as_std_path(), false))
        }
        _ => None,
    };
    files.filter_map(library).collect()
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

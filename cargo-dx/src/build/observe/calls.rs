//! The calls of rustc that a build made, as its wrapper noted them, and how they depend on each other.

use std::collections::{BTreeSet, HashMap};
use std::ffi::OsString;
use std::path::{Path, PathBuf};
use std::{env, fs};

use dx_core::Sha256;
use serde::{Deserialize, Serialize};

use crate::build::arguments::{codegen, values_of};

const FOLDER: &str = "dx-calls";

/// One call of rustc.
#[derive(Debug, Serialize, Deserialize)]
pub(super) struct Call {
    pub package: String,
    pub version: String,
    pub crate_name: String,
    kinds: Vec<String>,
    /// The directory that rustc ran in.
    pub directory: PathBuf,
    pub manifest_directory: PathBuf,
    /// The directory that rustc wrote to, and the stem of the files there.
    outputs: (PathBuf, String),
    /// The `OUT_DIR` of the package's build script.
    pub script_directory: Option<PathBuf>,
    externs: Vec<PathBuf>,
    /// The values of `-l` and `-L`.
    pub libraries: Vec<String>,
    pub search_paths: Vec<PathBuf>,
    pub linker: Option<String>,
    pub link_args: Vec<String>,
}

/// Notes the call of rustc with `args` that this process is about to make. It cannot fail a build.
pub(crate) fn note_call(target_directory: &Path, args: &[OsString]) {
    let Some(call) = Call::of_this_process(args) else {
        return;
    };
    let folder = target_directory.join(FOLDER);
    let name = Sha256::of(format!("{:?}", call.outputs).as_bytes());
    let _ = fs::create_dir_all(&folder).and_then(|()| {
        fs::write(
            folder.join(format!("{name:.16}")),
            serde_json::to_vec(&call)?,
        )
    });
}

impl Call {
    fn of_this_process(args: &[OsString]) -> Option<Self> {
        let all = |flag| values_of(args, flag).map(str::to_owned);
        let crate_name = all("--crate-name").next()?;
        let suffix = codegen(args, "extra-filename").last().unwrap_or_default();
        let after_kind = |value: String| value.split_once('=').map_or(&*value, |it| it.1).into();
        let several = codegen(args, "link-args").flat_map(str::split_whitespace);
        Some(Self {
            package: env::var("CARGO_PKG_NAME").ok()?,
            version: env::var("CARGO_PKG_VERSION").ok()?,
            kinds: all("--crate-type").collect(),
            directory: env::current_dir().ok()?,
            manifest_directory: env::var_os("CARGO_MANIFEST_DIR")?.into(),
            outputs: (
                all("--out-dir").next()?.into(),
                format!("{crate_name}{suffix}"),
            ),
            crate_name,
            script_directory: env::var_os("OUT_DIR").map(PathBuf::from),
            externs: all("--extern").map(after_kind).collect(),
            libraries: all("-l").collect(),
            search_paths: all("-L").map(after_kind).collect(),
            linker: codegen(args, "linker").last().map(str::to_owned),
            link_args: codegen(args, "link-arg")
                .chain(several)
                .map(str::to_owned)
                .collect(),
        })
    }

    /// The package's name and version, as a record has them.
    pub fn key(&self) -> String {
        format!("{} {}", self.package, self.version)
    }

    pub fn is_build_script(&self) -> bool {
        self.crate_name.starts_with("build_script_")
    }

    pub fn is_macro(&self) -> bool {
        self.kinds.iter().any(|kind| kind == "proc-macro")
    }

    /// Whether it gives a file that is shipped as it is.
    pub fn is_product(&self) -> bool {
        let is_final = |kind: &String| ["bin", "cdylib", "staticlib"].contains(&kind.as_str());
        self.kinds.iter().any(is_final) && !self.is_build_script()
    }

    /// The file that it wrote with this prefix and extension.
    pub fn output(&self, prefix: &str, extension: &str) -> PathBuf {
        let (directory, stem) = &self.outputs;
        directory.join(format!("{prefix}{stem}{extension}"))
    }
}

/// All the calls of the builds in one target directory. Each is known by its position.
pub(super) struct Calls {
    pub all: Vec<Call>,
    by_outputs: HashMap<(PathBuf, String), usize>,
}

impl Calls {
    pub fn read(target_directory: &Path) -> Self {
        let notes = fs::read_dir(target_directory.join(FOLDER));
        let notes = notes.into_iter().flatten().flatten();
        let mut all: Vec<Call> = notes
            .filter_map(|note| serde_json::from_slice(&fs::read(note.path()).ok()?).ok())
            .collect();
        all.sort_by_cached_key(|call| (call.key(), call.crate_name.clone()));
        let positions = all.iter().zip(0..);
        let by_outputs = positions
            .map(|(call, at)| (call.outputs.clone(), at))
            .collect();
        Self { all, by_outputs }
    }

    /// The calls that made the crates which `call` names.
    pub fn dependencies<'a>(&'a self, call: &'a Call) -> impl Iterator<Item = usize> + 'a {
        call.externs.iter().filter_map(|file| {
            let (directory, stem) = (file.parent()?, file.file_stem()?.to_str()?);
            let find = |stem: &str| {
                self.by_outputs
                    .get(&(directory.to_owned(), stem.to_owned()))
            };
            stem.strip_prefix("lib")
                .and_then(find)
                .or_else(|| find(stem))
                .copied()
        })
    }

    /// `starts`, and all that they depend on through calls that are `followed`.
    pub fn closure(
        &self,
        starts: impl IntoIterator<Item = usize>,
        followed: impl Fn(&Call) -> bool,
    ) -> BTreeSet<usize> {
        let (mut seen, mut open) = (BTreeSet::new(), Vec::from_iter(starts));
        while let Some(at) = open.pop() {
            if seen.insert(at) {
                let next = self.dependencies(&self.all[at]);
                open.extend(next.filter(|at| followed(&self.all[*at])));
            }
        }
        seen
    }

    /// The positions of the calls that are `wanted`.
    pub fn matching(&self, wanted: impl Fn(&Call) -> bool) -> Vec<usize> {
        (0..self.all.len())
            .filter(|at| wanted(&self.all[*at]))
            .collect()
    }
}

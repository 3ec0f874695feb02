//! A command that cargo ran, kept so that it can be run again.

use std::collections::{BTreeMap, BTreeSet};
use std::path::{Path, PathBuf};
use std::time::{Duration, SystemTime};

use serde::{Deserialize, Serialize};

use super::uses::{Kind, Use};
use crate::audit::surroundings::factor::Surroundings;
use crate::audit::surroundings::relocation::Relocation;

/// A call of rustc or of a build script, as cargo made it.
#[derive(Clone, Debug, Default, Serialize, Deserialize)]
pub(crate) struct Call {
    pub program: String,
    pub args: Vec<String>,
    pub directory: PathBuf,
    /// How the environment differed from the audit's own. `None` is a removed variable.
    pub env: BTreeMap<String, Option<String>>,
    pub is_script: bool,
}

/// A call and what came of it.
#[derive(Clone, Debug, Serialize, Deserialize)]
pub(crate) struct RecordedCall {
    pub call: Call,
    /// The surroundings in which it succeeded.
    pub surroundings: Surroundings,
    /// The files that rustc wrote, other than `dep_info`.
    pub outputs: Vec<PathBuf>,
    /// rustc's list of the sources that it read.
    pub dep_info: Option<PathBuf>,
    /// What a build script printed.
    pub stdout: String,
    /// Empty except in the first build, with the preload library.
    pub uses: BTreeSet<Use>,
    pub started: SystemTime,
    pub duration: Duration,
}

impl RecordedCall {
    /// The files that its build script or macros opened or looked for.
    pub fn files_used(&self) -> impl Iterator<Item = &Path> {
        let files = self.uses.iter().filter(|it| it.kind == Kind::File);
        files.map(|it| Path::new(&it.detail))
    }

    pub fn read(file: &Path) -> std::io::Result<Self> {
        Ok(serde_json::from_slice(&std::fs::read(file)?)?)
    }
}

impl Call {
    /// The value of a variable, or nothing if it was not set.
    pub fn variable(&self, name: &str) -> String {
        self.env
            .get(name)
            .map_or_else(|| std::env::var(name).ok(), Clone::clone)
            .unwrap_or_default()
    }

    /// The values that follow `flag`.
    pub fn values<'a>(&'a self, flag: &'a str) -> impl Iterator<Item = &'a str> {
        self.args
            .windows(2)
            .filter(move |pair| pair[0] == flag)
            .map(|pair| pair[1].as_str())
    }

    pub fn crate_name(&self) -> &str {
        self.values("--crate-name").next().unwrap_or_default()
    }

    pub fn package(&self) -> String {
        self.variable("CARGO_PKG_NAME")
    }

    pub fn out_dir(&self) -> Option<PathBuf> {
        self.env.get("OUT_DIR")?.as_ref().map(PathBuf::from)
    }

    pub fn compiles_script(&self) -> bool {
        self.crate_name().starts_with("build_script_")
            && !self.env.contains_key("CARGO_BIN_NAME")
            && self.has_crate_type("bin")
    }

    pub fn has_crate_type(&self, wanted: &str) -> bool {
        self.values("--crate-type").any(|kind| kind == wanted)
    }

    /// Whether rustc runs a linker, or otherwise gathers the code of all dependencies.
    pub fn links(&self) -> bool {
        self.values("--crate-type")
            .any(|kind| !matches!(kind, "lib" | "rlib"))
    }

    /// A file name that no other call of the same build has, and that a replay shares.
    pub fn id(&self) -> String {
        let mut parts = vec![
            self.variable("CARGO_PKG_VERSION"),
            self.crate_name().to_owned(),
        ];
        parts.extend(
            self.values("--crate-type")
                .chain(self.values("--target"))
                .map(str::to_owned),
        );
        parts.extend(
            self.values("-C")
                .filter(|option| option.starts_with("extra-filename="))
                .map(str::to_owned),
        );
        let out_dir = self.out_dir().filter(|_| self.is_script);
        let directory = out_dir
            .or_else(|| self.values("--out-dir").next().map(PathBuf::from))
            .unwrap_or_default();
        parts.extend(
            directory
                .iter()
                .rev()
                .take_while(|part| *part != "target")
                .map(|part| part.to_string_lossy().into_owned()),
        );
        format!(
            "{}-{:.16}",
            self.package(),
            dx_core::Sha256::of(parts.join("\n").as_bytes())
        )
    }

    /// Names the step in a way that is the same in both builds, wherever its package is.
    pub fn seed_key(&self) -> String {
        let kind = self.values("--crate-type").next().unwrap_or_default();
        let (package, version) = (self.package(), self.variable("CARGO_PKG_VERSION"));
        format!("{package} {version} {} {kind}", self.crate_name())
    }

    /// The same call with its directories elsewhere. The variables in `inputs` stay as they are.
    #[must_use]
    pub fn relocated(&self, relocation: &Relocation, inputs: &[String]) -> Self {
        let moved = |(name, value): (&String, &Option<String>)| {
            (
                name.clone(),
                value.as_ref().map(|value| {
                    if inputs.contains(name) {
                        value.clone()
                    } else {
                        relocation.text(value)
                    }
                }),
            )
        };
        Self {
            program: relocation.text(&self.program),
            args: self.args.iter().map(|arg| relocation.text(arg)).collect(),
            directory: relocation.path(&self.directory),
            env: self.env.iter().map(moved).collect(),
            is_script: self.is_script,
        }
    }
}

//! A cargo workspace on disk: its packages, its configuration and the toolchain that builds it.

mod config;
mod file_rule;
mod generated;
mod line_ends;
mod local;
pub(crate) mod origin;
mod platform;
mod selection;
mod settings;
pub(crate) mod snapshot;
pub(crate) mod template;
mod uncommitted;

use std::env;
use std::path::{Path, PathBuf};
use std::process::Command;

use cargo_config2::Config;
use cargo_metadata::{Metadata, Package};

pub(crate) use config::{Layer, failure as config_failure};
pub(crate) use file_rule::{FileOrigin, FileRule, Generator};
pub(crate) use generated::looks_packed;
pub(crate) use line_ends::{Converted, matches_but_for_line_ends};
pub(crate) use local::{LocalPackage, read_manifest};
pub(crate) use platform::Triple;
pub(crate) use selection::{Selection, has_products, has_static_library};
pub(crate) use settings::{FolderSetting, Settings, suggestion};
pub(crate) use template::{Template, Variables};

use crate::artifact::Recipe;
use crate::error::{Code, Failure, Result};
use crate::system::git::{self, Repository};
use crate::system::toolchain::{RustcVersion, Toolchain};
use crate::system::{paths, process};

/// Rust 1.97, whose cargo is the first to heed `resolver.lockfile-path`.
const FIRST_TO_MOVE_LOCK_FILE: u32 = 97;

pub(crate) struct Project {
    /// The workspace's root, with symlinks resolved.
    pub root: PathBuf,
    /// Where cargo runs: the root, or a member that has a cargo configuration of its own.
    pub directory: PathBuf,
    /// The members only. Asking for dependencies would download those of every platform.
    pub metadata: Metadata,
    pub config: Config,
    /// The files that `config` comes from, the weakest first.
    pub config_layers: Vec<Layer>,
    lock_file: PathBuf,
    pub cargo_home: Option<PathBuf>,
    pub toolchain: Toolchain,
    /// Path dependencies and patches that are not below the root.
    pub outside: Vec<LocalPackage>,
}

/// What to use in place of the user's own.
#[derive(Clone, Debug, Default)]
pub(crate) struct Overrides {
    pub rustc: Option<RustcVersion>,
    pub cargo_home: Option<PathBuf>,
    /// By default, the latest.
    pub recipe: Option<Recipe>,
}

impl Project {
    /// The project of `manifest_path`, or else the one that the current directory is in.
    pub fn find(manifest_path: Option<&Path>) -> Result<Self> {
        Self::find_for(Recipe::LATEST, manifest_path)
    }

    /// As [`find`](Self::find), as `recipe` sees it.
    pub fn find_for(recipe: Recipe, manifest_path: Option<&Path>) -> Result<Self> {
        let directory = match manifest_path {
            Some(path) if !path.is_file() || !path.ends_with("Cargo.toml") => {
                return Err(Failure::new(
                    Code::NoProject,
                    format!("there is no manifest `{}`", path.display()),
                )
                .with_hint("give the path of a Cargo.toml"));
            }
            Some(path) => paths::resolve(path.with_file_name(".").as_path())?,
            None => Self::directory_above(&env::current_dir()?)?,
        };
        Self::load(
            &directory,
            &Overrides {
                recipe: Some(recipe),
                ..Overrides::default()
            },
        )
    }

    /// The nearest directory with a manifest, from `start` upwards.
    pub fn directory_above(start: &Path) -> Result<PathBuf> {
        let start = paths::resolve(start)?;
        start
            .ancestors()
            .find(|directory| directory.join("Cargo.toml").is_file())
            .map(Path::to_owned)
            .ok_or_else(|| {
                Failure::new(
                    Code::NoProject,
                    format!(
                        "there is no Cargo.toml in `{}` or above it",
                        start.display()
                    ),
                )
                .with_hint("run this inside a cargo project, or say where it is with `--manifest-path`; `verify` takes `--from`")
            })
    }

    /// The project whose manifest is in `directory`, a resolved path.
    pub fn load(directory: &Path, overrides: &Overrides) -> Result<Self> {
        let here = env::current_dir()?;
        let cargo_home = overrides
            .cargo_home
            .clone()
            .or_else(|| users_cargo_home(&here));
        let reads_whole_config = overrides
            .recipe
            .unwrap_or(Recipe::LATEST)
            .rules()
            .reads_whole_config;
        let mut config_layers = Layer::all(directory, cargo_home.as_deref())?;
        config_layers.retain(|layer| reads_whole_config || !layer.is_included);
        let config = config::resolve(&config_layers, directory, cargo_home.as_deref())?;
        let toolchain_in = |directory: &Path| match &overrides.rustc {
            Some(wanted) => Toolchain::matching(wanted, directory, config.build.rustc.as_deref()),
            None => Toolchain::current(directory, config.build.rustc.as_deref()),
        };
        let toolchain = toolchain_in(directory)?;

        let mut command = cargo(&toolchain, cargo_home.as_deref(), directory);
        if let Some(target_directory) =
            env::var_os("CARGO_TARGET_DIR").filter(|value| !value.is_empty())
        {
            command.env("CARGO_TARGET_DIR", here.join(target_directory));
        }
        let json = process::text(
            command.args(["metadata", "--no-deps", "--format-version=1"]),
            Code::Manifest,
        )?;
        let metadata = cargo_metadata::MetadataCommand::parse(json).map_err(|error| {
            Failure::new(
                Code::Manifest,
                format!("cannot read cargo's metadata: {error}"),
            )
        })?;

        let root = metadata.workspace_root.as_std_path().to_owned();
        let has_config = |place: &Path| config_files_in(place).iter().any(|file| file.exists());
        let is_configured = directory
            .ancestors()
            .take_while(|place| !root.starts_with(place))
            .any(has_config);
        let outside = local::outside_packages(&metadata)?;
        let (directory, toolchain) = if is_configured || directory == root {
            (directory.to_owned(), toolchain)
        } else {
            // Rustup chooses by directory, so the compiler at the root may be another.
            (root.clone(), toolchain_in(&root)?)
        };
        let moved = config::lock_file(&config_layers, &directory).filter(|_| {
            reads_whole_config && toolchain.version.is_at_least(FIRST_TO_MOVE_LOCK_FILE)
        });
        Ok(Self {
            lock_file: moved.unwrap_or_else(|| root.join("Cargo.lock")),
            config_layers,
            root,
            directory,
            metadata,
            config,
            cargo_home,
            toolchain,
            outside,
        })
    }

    /// A cargo command for this project.
    pub fn cargo(&self) -> Command {
        cargo(&self.toolchain, self.cargo_home.as_deref(), &self.directory)
    }

    /// The configuration that `layers` alone give, whatever the environment says.
    pub fn config_of(&self, layers: &[Layer]) -> Result<Config> {
        let rustc = [("RUSTC".into(), self.toolchain.rustc.clone().into())];
        config::resolve_merged(layers, &self.directory, rustc.into_iter())
    }

    pub fn target_directory(&self) -> &Path {
        self.metadata.target_directory.as_std_path()
    }

    pub fn lock_file(&self) -> PathBuf {
        self.lock_file.clone()
    }

    pub fn member(&self, name: &str) -> Option<&Package> {
        self.metadata
            .packages
            .iter()
            .find(|package| package.name == name)
    }

    /// The directories that stand in for registries and git sources.
    pub fn vendor_directories(&self) -> impl Iterator<Item = PathBuf> {
        self.config
            .source
            .values()
            .filter_map(|source| source.directory.as_deref())
            .map(paths::normalize)
    }

    pub fn repository(&self) -> Result<Option<Repository>> {
        Repository::holding(&self.root.join("Cargo.toml"))
    }

    /// The cargo configurations that would apply to the project, up to `top`. They need not exist.
    pub fn config_files(&self, top: &Path) -> impl Iterator<Item = PathBuf> {
        let places = self.directory.ancestors();
        let included = self.config_layers.iter().filter(|layer| layer.is_included);
        let included = included.map(|layer| layer.file.clone());
        places
            .take_while(move |place| place.starts_with(top))
            .flat_map(config_files_in)
            .chain(included.filter(move |file| file.starts_with(top)))
    }

    /// The root, and the packages outside it.
    pub fn directories(&self) -> impl Iterator<Item = &Path> {
        let outside = self.outside.iter().map(|package| &package.directory);
        outside.chain([&self.root]).map(PathBuf::as_path)
    }
}

fn config_files_in(place: &Path) -> [PathBuf; 2] {
    ["config.toml", "config"].map(|name| place.join(".cargo").join(name))
}

/// The directory of a package's manifest.
pub(crate) fn directory_of(package: &Package) -> &Path {
    package
        .manifest_path
        .parent()
        .unwrap_or(&package.manifest_path)
        .as_std_path()
}

/// Absolute, because cargo runs in the project's directory and not in `here`.
fn users_cargo_home(here: &Path) -> Option<PathBuf> {
    let chosen = env::var_os("CARGO_HOME").filter(|home| !home.is_empty());
    let home = chosen
        .map(PathBuf::from)
        .or_else(|| Some(env::home_dir()?.join(".cargo")));
    home.map(|home| here.join(home))
}

fn cargo(toolchain: &Toolchain, home: Option<&Path>, directory: &Path) -> Command {
    let mut command = toolchain.cargo();
    command
        .current_dir(directory)
        .env("PWD", directory)
        .envs(home.map(|home| ("CARGO_HOME", home)));
    for name in git::LOCATING_VARIABLES {
        command.env_remove(name);
    }
    command
}

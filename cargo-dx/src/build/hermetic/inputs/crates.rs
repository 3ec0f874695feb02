//! The dependencies. The user's cargo has downloaded them, with their mirrors, proxies and credentials.
//! Here they become directory sources, whose paths do not tell where they came from.

use std::collections::{BTreeMap, HashSet};
use std::fs;
use std::path::{Path, PathBuf};

use dx_core::{IoContext, Sha256, pipeline};
use serde::Deserialize;
use toml::{Table, Value};

use super::placeholder;
use super::source::normalise;
use crate::build::Build;
use crate::build::hermetic::layout::Layout;
use crate::error::{Code, Failure, Result};
use crate::project::{Project, read_manifest};
use crate::system::files::{self, Treatment};

const CRATES_IO: &str = "registry+https://github.com/rust-lang/crates.io-index";

#[derive(Deserialize)]
struct LockFile {
    #[serde(default)]
    package: Vec<Locked>,
}

#[derive(Deserialize)]
pub(super) struct Locked {
    pub name: String,
    pub version: String,
    /// Empty for a package that is reached by path.
    #[serde(default)]
    pub source: String,
    pub checksum: Option<String>,
}

impl Locked {
    fn folder(&self) -> String {
        format!("{}-{}", self.name, self.version)
    }

    /// The source without the commit that a git source is locked to.
    fn origin(&self) -> &str {
        self.source.split('#').next().unwrap_or_default()
    }

    /// The directory that stands in for its source.
    fn shelf(&self) -> String {
        match self.origin() {
            CRATES_IO => "crates".to_owned(),
            origin => format!("crates-{:.8}", Sha256::of(origin.as_bytes())),
        }
    }
}

/// Where the user's cargo keeps packages.
struct Stores {
    /// Directories of `.crate` files.
    archives: Vec<PathBuf>,
    /// Directories that are laid out as a registry's index.
    indexes: Vec<PathBuf>,
    /// Vendored packages, by name and version.
    vendored: BTreeMap<String, PathBuf>,
}

impl Stores {
    fn of(project: &Project) -> Self {
        let registry = project
            .cargo_home
            .clone()
            .unwrap_or_default()
            .join("registry");
        let sources = project.config.source.values();
        let local: Vec<_> = sources.filter_map(|it| it.local_registry.clone()).collect();
        let cached = files::children(&registry.join("index")).into_iter();
        let named = |directory: PathBuf| {
            let manifest = read_manifest(&directory).ok()?;
            let field = |name| manifest.get("package")?.get(name)?.as_str();
            Some((
                format!("{}-{}", field("name")?, field("version")?),
                directory,
            ))
        };
        let vendored = project
            .vendor_directories()
            .flat_map(|it| files::children(&it));
        Self {
            indexes: (cached.map(|it| it.join(".cache")))
                .chain(local.iter().map(|it| it.join("index")))
                .collect(),
            archives: [files::children(&registry.join("cache")), local].concat(),
            vendored: vendored.filter_map(named).collect(),
        }
    }

    /// Cargo checks a download once. This checks what is in its cache now.
    fn archive(&self, package: &Locked) -> Option<Vec<u8>> {
        let name = format!("{}.crate", package.folder());
        let mut found = self.archives.iter().flat_map(|it| fs::read(it.join(&name)));
        let is_right = |bytes: &Vec<u8>| {
            let sha256 = Sha256::of(bytes).to_string();
            package.checksum.as_ref().is_none_or(|it| *it == sha256)
        };
        found.find(is_right)
    }

    fn copy(&self, package: &Locked, is_built: bool, shelf: &Path) -> Result<()> {
        let directory = shelf.join(package.folder());
        if let Some(vendored) = self.vendored.get(&package.folder()) {
            files::copy_tree(vendored, &directory, &|_| Treatment::Copy)?;
            return normalise(&directory).map(drop);
        }
        let is_there = match is_built {
            true => (self.archive(package).map(|it| unpack(&it, &directory)))
                .transpose()
                .cannot("unpack", &directory)?
                .is_some(),
            false => placeholder::write(package, &self.indexes, &directory)?,
        };
        if !is_there {
            let (name, version) = (&package.name, &package.version);
            let message =
                format!("cargo's cache has no `{name}` {version} with the checksum in Cargo.lock");
            return Err(Failure::new(Code::LockFile, message).with_hint(
                "remove that crate from `registry/cache` in the cargo home, then run `cargo fetch`",
            ));
        }
        let checksums = serde_json::json!({ "files": {}, "package": package.checksum });
        let file = directory.join(".cargo-checksum.json");
        Ok(fs::write(&file, checksums.to_string()).cannot("write", &file)?)
    }
}

/// Copies the packages of Cargo.lock, and writes the configuration that has cargo use the copies.
/// `tree` names those that will be built.
pub fn copy(build: &Build<'_>, tree: &str, here: &Layout) -> Result<()> {
    let project = build.project;
    let lock: LockFile =
        toml::from_str(&dx_core::text::read(&project.lock_file())?).map_err(|error| {
            Failure::new(Code::LockFile, format!("cannot read Cargo.lock: {error}"))
        })?;
    let named = |line: &str| {
        let mut words = line.split(' ').skip(1);
        Some(format!(
            "{}-{}",
            words.next()?,
            words.next()?.strip_prefix('v')?
        ))
    };
    let built: HashSet<_> = tree.lines().filter_map(named).collect();
    let stores = Stores::of(project);
    let remote = lock.package.iter().filter(|it| !it.source.is_empty());
    let (shelved, cloned): (Vec<_>, Vec<_>) = remote.partition(|it| {
        !it.source.starts_with("git+") || stores.vendored.contains_key(&it.folder())
    });

    let mut sources = Table::new();
    for package in &shelved {
        let (name, mut source) = definition(package.origin(), project);
        let (shelf, stand_in) = (package.shelf(), format!("hermetic-{}", package.shelf()));
        fs::create_dir_all(here.0.join(&shelf)).cannot("write to", &here.0)?;
        source.insert("replace-with".into(), stand_in.clone().into());
        sources.insert(name, source.into());
        sources.insert(stand_in, toml::toml!(directory = shelf).into());
    }
    let copy = |(): &mut (), package: &Locked| {
        let shelf = here.0.join(package.shelf());
        Ok(stores.copy(package, built.contains(&package.folder()), &shelf))
    };
    let mut outcome = Ok(());
    pipeline::ordered(
        build.context.threads(),
        shelved,
        || (),
        copy,
        |copied| {
            outcome = outcome.clone().and(copied);
            Ok(())
        },
    )?;
    outcome?;

    let mut config = Table::new();
    config.insert("source".into(), sources.into());
    config.insert("registries".into(), registries(project).into());
    // It changes no byte, and may be what keeps a build within the machine's memory.
    let jobs = project.config.build.jobs;
    config.extend(jobs.map(|jobs| ("build".into(), toml::toml!(jobs = jobs).into())));
    fs::create_dir_all(here.cargo_home())
        .and_then(|()| fs::write(here.cargo_config(), config.to_string()))
        .cannot("write", here.cargo_config())?;
    copy_checkouts(&cloned, project, here)
}

/// Times and modes are as cargo leaves them.
fn unpack(archive: &[u8], directory: &Path) -> std::io::Result<()> {
    let (shelf, folder) = (
        directory.with_file_name(""),
        directory.file_name().unwrap_or_default(),
    );
    let mut archive = tar::Archive::new(flate2::read::GzDecoder::new(archive));
    archive.set_mask(0o022);
    for entry in archive.entries()? {
        let mut entry = entry?;
        if !entry.path()?.starts_with(folder) {
            return Err(std::io::Error::other("it has a file outside its folder"));
        }
        entry.unpack_in(&shelf)?;
    }
    Ok(())
}

/// A name for `origin` in cargo's configuration, and its table there. Cargo refuses two names for one
/// source, so one that the project has is kept.
fn definition(origin: &str, project: &Project) -> (String, Table) {
    let mut table = Table::new();
    if origin == CRATES_IO {
        return ("crates-io".to_owned(), table);
    } else if let Some(url) = origin.strip_prefix("git+") {
        let (url, query) = url.split_once('?').unwrap_or((url, ""));
        table.insert("git".into(), url.into());
        table.extend(query.split_once('=').map(|(key, value)| {
            let value = percent_encoding::percent_decode_str(value).decode_utf8_lossy();
            (key.to_owned(), Value::from(&*value))
        }));
    } else {
        table.insert(
            "registry".into(),
            origin.trim_start_matches("registry+").into(),
        );
    }
    let is_same = |(_, source): &(&String, &Value)| {
        let keys = ["registry", "git", "branch", "tag", "rev"];
        keys.iter().all(|key| source.get(key) == table.get(*key))
    };
    let name = sections(project, "source").find(is_same);
    (name.map_or(origin, |(name, _)| name).to_owned(), table)
}

fn sections<'a>(
    project: &'a Project,
    key: &'a str,
) -> impl Iterator<Item = (&'a String, &'a Value)> {
    let layers = project.config_layers.iter();
    layers
        .filter_map(move |it| it.table.get(key)?.as_table())
        .flatten()
}

/// The addresses of the registries that manifests may name, without their tokens.
fn registries(project: &Project) -> Table {
    let in_files = sections(project, "registries")
        .filter_map(|(name, it)| Some((name.clone(), it.get("index")?.as_str()?.to_owned())));
    let in_variables = std::env::vars_os().filter_map(|(name, index)| {
        let name = name.to_str()?.strip_prefix("CARGO_REGISTRIES_")?;
        Some((
            name.strip_suffix("_INDEX")?.to_lowercase(),
            index.into_string().ok()?,
        ))
    });
    // A variable's name does not tell a hyphen from an underscore.
    let in_variables = in_variables
        .flat_map(|(name, index)| [(name.replace('_', "-"), index.clone()), (name, index)]);
    let all = in_files.chain(in_variables);
    all.map(|(name, index)| (name, toml::toml!(index = index).into()))
        .collect()
}

/// Cargo names a checkout after its URL and commit alone. It has the submodules, which may need the
/// network, so it is copied and not made again.
fn copy_checkouts(packages: &[&Locked], project: &Project, here: &Layout) -> Result<()> {
    let theirs = project.cargo_home.clone().unwrap_or_default().join("git");
    let ours = here.cargo_home().join("git");
    let commits: Vec<_> = packages
        .iter()
        .filter_map(|it| Some(it.source.split_once('#')?.1))
        .collect();
    for repository in files::children(&theirs.join("checkouts"))
        .iter()
        .filter(|_| !commits.is_empty())
    {
        let name = repository.file_name().unwrap_or_default();
        for checkout in files::children(repository) {
            let short = checkout.file_name().unwrap_or_default().to_string_lossy();
            if !commits.iter().any(|commit| commit.starts_with(&*short)) {
                continue;
            }
            let copy = ours.join("checkouts").join(name).join(&*short);
            files::copy_tree(&checkout, &copy, &|_| Treatment::Copy)?;
            normalise(&copy)?;
            let database = Path::new("db").join(name);
            files::copy_tree(&theirs.join(&database), &ours.join(&database), &|_| {
                Treatment::Copy
            })?;
        }
    }
    Ok(())
}

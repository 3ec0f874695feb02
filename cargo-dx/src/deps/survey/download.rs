//! Getting the `.crate` files, through cargo, so that its mirrors, credentials and cache all apply.

use std::path::{Path, PathBuf};
use std::process::Command;

use dx_core::IoContext;
use toml::{Table, Value};

use super::dependencies::{Dependencies, Dependency};
use super::stock::{Stock, Stored};
use crate::deps::CRATES_IO;
use crate::error::{Code, Result};
use crate::system::context::Context;
use crate::system::{process, units};

/// After so many crates in a row that cargo cannot get, the registry is taken to be out of reach.
const MAX_FAILURES_IN_A_ROW: usize = 5;

pub(super) struct Downloads<'a> {
    pub found: &'a Dependencies,
    pub stock: &'a Stock,
    pub context: &'a Context,
}

impl Downloads<'_> {
    /// Has cargo download the crates: all at once, then one by one those that this did not bring.
    pub fn fetch(&self, wanted: &[&Dependency]) -> Result<Vec<Stored>> {
        let progress = self.context.progress();
        progress.status("Downloading", units::count(wanted.len(), "crate"));
        let _task = progress.begin("Downloading", None);
        let scratch = self.context.scratch_directory("download")?;
        let allowed = wanted.iter().filter(|it| self.refusal(it).is_none());
        let _ = self.as_dependencies(scratch.path(), allowed.copied());

        let (mut failures, mut last) = (0, String::new());
        let one = |dependency: &&Dependency| {
            let stored = self.stock.stored(dependency);
            if stored != Stored::ABSENT {
                return stored;
            }
            if let Some(refusal) = self.refusal(dependency) {
                return Stored::Missing(refusal.into());
            }
            if failures >= MAX_FAILURES_IN_A_ROW {
                return Stored::Missing(format!("not tried, after others failed: {last}").into());
            }
            let fetched = self.as_dependencies(scratch.path(), [*dependency].into_iter());
            match fetched.or_else(|_| self.by_itself(scratch.path(), dependency)) {
                Ok(()) => {
                    failures = 0;
                    self.stock.stored(dependency)
                }
                Err(failure) => {
                    last = Vec::from_iter(failure.message().split_whitespace()).join(" ");
                    failures += usize::from(!last.contains("could not find"));
                    Stored::Missing(last.clone().into())
                }
            }
        };
        Ok(wanted.iter().map(one).collect())
    }

    /// This gets yanked versions too, but fails if what they depend on cannot be resolved.
    fn as_dependencies<'d>(
        &self,
        scratch: &Path,
        wanted: impl Iterator<Item = &'d Dependency>,
    ) -> Result<()> {
        let manifest = self.write_project(scratch, wanted)?;
        let mut cargo = self.cargo(scratch);
        cargo.args(["fetch", "--manifest-path"]).arg(manifest);
        process::output(&mut cargo, Code::Manifest).map(drop)
    }

    /// This resolves nothing, but gets no yanked version.
    fn by_itself(&self, scratch: &Path, dependency: &Dependency) -> Result<()> {
        let mut cargo = self.cargo(scratch);
        let spec = format!("{}@{}", dependency.name, dependency.version);
        cargo
            .args(["info", &spec])
            .arg(match dependency.registry() {
                Some(CRATES_IO) | None => "--registry=crates-io".to_owned(),
                Some(registry) => format!("--index={}", index_of(registry)),
            });
        process::output(&mut cargo, Code::Manifest).map(drop)
    }

    /// Runs where the user's own configuration applies, unless that is vendored and so gives no `.crate`.
    fn cargo(&self, scratch: &Path) -> Command {
        let mut cargo = match &self.found.project {
            Some(project) => project.cargo(),
            None => Command::new(std::env::var_os("CARGO").unwrap_or("cargo".into())),
        };
        if self.found.is_vendored() {
            cargo.current_dir(scratch);
        }
        cargo.args(["--quiet", "--color=never"]);
        cargo
    }

    /// Why cargo is not asked for `dependency`. A lock file that is not the project's is a stranger's.
    fn refusal(&self, dependency: &Dependency) -> Option<String> {
        let index = index_of(dependency.registry()?);
        let config = &self.found.config;
        let named = config.registries.values().map(|it| &it.index);
        let mut known = named
            .chain(config.source.values().map(|it| &it.registry))
            .flatten();
        let is_allowed = self.found.project.is_some()
            || index.trim_start_matches("sparse+").starts_with("https://")
            || known.any(|known| known.trim_end_matches('/') == index.trim_end_matches('/'));
        (!is_allowed || !dependency.is_plain()).then(|| {
            format!("its registry, {index}, is not https and not in cargo's configuration")
        })
    }

    /// A package that depends on `wanted`. Its lock file has the pins of the real one, so that a yanked
    /// version is still served. It has no checksums, since a wrong one should cost only its own crate.
    fn write_project<'d>(
        &self,
        directory: &Path,
        wanted: impl Iterator<Item = &'d Dependency>,
    ) -> Result<PathBuf> {
        let dependency = |(index, it): (usize, &Dependency)| {
            let version = it.version.split('+').next().unwrap_or_default();
            let mut spec = table([("package", &it.name), ("version", &format!("={version}"))]);
            spec.insert("default-features".into(), false.into());
            if let Some(registry) = it.registry().filter(|it| *it != CRATES_IO) {
                spec.insert("registry-index".into(), index_of(registry).into());
            }
            (format!("d{index}"), Value::from(spec))
        };
        let manifest = Table::from_iter([
            ("package".into(), table([("name", "dx-download")]).into()),
            ("lib".into(), table([("path", "lib.rs")]).into()),
            ("workspace".into(), Table::new().into()),
            (
                "dependencies".into(),
                Table::from_iter(wanted.enumerate().map(dependency)).into(),
            ),
        ]);
        let pin = |it: &dx_dxl::Package| {
            let source = it
                .source()
                .filter(|it| !it.is_empty() && !it.starts_with("git+"))?;
            let pin = [
                ("name", it.name()),
                ("version", it.version()),
                ("source", source),
            ];
            Some(Value::from(table(pin)))
        };
        let pins: Vec<_> = self.found.graph.packages().iter().filter_map(pin).collect();
        let lock = Table::from_iter([
            ("version".into(), 3.into()),
            ("package".into(), pins.into()),
        ]);
        for (name, content) in [("Cargo.lock", lock), ("Cargo.toml", manifest)] {
            let file = directory.join(name);
            std::fs::write(&file, content.to_string()).cannot("write", &file)?;
        }
        Ok(directory.join("Cargo.toml"))
    }
}

fn table<const N: usize>(pairs: [(&str, &str); N]) -> Table {
    Table::from_iter(pairs.map(|(key, value)| (key.to_owned(), value.into())))
}

fn index_of(source: &str) -> &str {
    source.strip_prefix("registry+").unwrap_or(source)
}

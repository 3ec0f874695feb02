//! Which cargo and rustc a build uses, and finding the ones that a record names.

use std::path::{Path, PathBuf};
use std::process::Command;
use std::{env, fmt};

use serde::{Deserialize, Serialize};

use crate::error::{Code, Failure, Result};
use crate::system::{process, units};

const CODE: Code = Code::ToolchainMissing;

/// What `rustc -vV` says.
#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub(crate) struct RustcVersion {
    pub release: String,
    pub commit_hash: String,
    pub commit_date: String,
    pub host: String,
    /// Every line, which tells a distribution's build of a release from rustup's. Older records lack it.
    #[serde(default, skip_serializing_if = "Vec::is_empty")]
    pub verbose: Vec<String>,
}

impl RustcVersion {
    fn parse(text: &str) -> Self {
        let field = |name| {
            text.lines()
                .find_map(|line| line.strip_prefix(name))
                .unwrap_or("unknown")
                .trim()
                .to_owned()
        };
        Self {
            release: field("release:"),
            commit_hash: field("commit-hash:"),
            commit_date: field("commit-date:"),
            host: field("host:"),
            verbose: text.lines().map(|line| line.trim().to_owned()).collect(),
        }
    }

    /// How far this is from being the very compiler that `wanted` is: 0 if it is.
    fn distance_from(&self, wanted: &Self) -> u8 {
        let is_built_alike =
            |line: &String| line.starts_with("host:") || self.verbose.contains(line);
        let is_other_build = !wanted.verbose.iter().all(is_built_alike)
            || (!wanted.verbose.is_empty() && wanted.verbose.len() != self.verbose.len());
        2 * u8::from(self.host != wanted.host) + u8::from(is_other_build)
    }

    /// Whether this is Rust 1.`minor`, a prerelease of it, or a later one.
    pub fn is_at_least(&self, minor: u32) -> bool {
        let own = self
            .release
            .split('.')
            .nth(1)
            .and_then(|it| it.parse().ok());
        own >= Some(minor)
    }

    fn is_same_compiler(&self, other: &Self) -> bool {
        (&self.release, &self.commit_hash) == (&other.release, &other.commit_hash)
    }

    /// The name that rustup most likely has for it. A record is untrusted, so only digits get through.
    pub fn rustup_name(&self) -> Option<String> {
        let numbers = |text: &str, separator| -> Option<[u64; 3]> {
            let numbers: Option<Vec<u16>> = text
                .split(separator)
                .map(|number: &str| number.parse::<u16>().ok())
                .collect();
            <[u16; 3]>::try_from(numbers?)
                .ok()
                .map(|numbers| numbers.map(u64::from))
        };
        let Some((_, prerelease)) = self.release.split_once('-') else {
            return numbers(&self.release, '.')
                .map(|[major, minor, patch]| format!("{major}.{minor}.{patch}"));
        };
        // A nightly or beta is dated the day after its last commit.
        let [year, ..] = numbers(&self.commit_date, '-')?;
        let first_day = year.checked_sub(1970)? * 365;
        let day = (first_day..first_day + 400)
            .find(|day| units::date(day * 86_400) == self.commit_date)?;
        let channel = if prerelease.starts_with("beta") {
            "beta"
        } else {
            "nightly"
        };
        Some(format!("{channel}-{}", units::date((day + 1) * 86_400)))
    }
}

impl fmt::Display for RustcVersion {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(
            f,
            "rustc {} ({:.9} {})",
            self.release, self.commit_hash, self.commit_date
        )
    }
}

/// An installed cargo and rustc.
#[derive(Clone, Debug)]
pub(crate) struct Toolchain {
    pub version: RustcVersion,
    pub sysroot: PathBuf,
    pub rustc: PathBuf,
    cargo: PathBuf,
    /// Set if this is not the toolchain that cargo would pick by itself.
    rustup_name: Option<String>,
}

impl Toolchain {
    /// The toolchain that cargo would use in `directory`, given its `build.rustc` setting.
    pub fn current(directory: &Path, configured_rustc: Option<&Path>) -> Result<Self> {
        let cargo = env::var_os("CARGO").map_or_else(|| "cargo".into(), PathBuf::from);
        Self::probe(
            directory,
            configured_rustc.unwrap_or(Path::new("rustc")).to_owned(),
            cargo,
            None,
        )
    }

    /// The current toolchain if it is `wanted`, else one that rustup has installed. Nothing is
    /// downloaded. Another build of the same release is taken only if there is no better.
    pub fn matching(
        wanted: &RustcVersion,
        directory: &Path,
        configured_rustc: Option<&Path>,
    ) -> Result<Self> {
        let current = Self::current(directory, configured_rustc).ok();
        let is_wanted = |it: &Self| {
            it.version.is_same_compiler(wanted) && it.version.distance_from(wanted) == 0
        };
        if let Some(current) = current.clone().filter(is_wanted) {
            return Ok(current);
        }
        let installed = process::text(Command::new("rustup").args(["toolchain", "list"]), CODE)
            .unwrap_or_default();
        let others = installed
            .lines()
            .filter_map(|line| Self::from_rustup(line.split(' ').next()?, directory).ok());
        let same_compiler = current
            .clone()
            .into_iter()
            .chain(others)
            .filter(|found| found.version.is_same_compiler(wanted));
        same_compiler
            .min_by_key(|found| found.version.distance_from(wanted))
            .ok_or_else(|| {
                let here = current
                    .map(|current| format!("; this is {}", current.version))
                    .unwrap_or_default();
                let hint = match wanted.rustup_name() {
                    Some(name) => {
                        format!("run `rustup toolchain install {name} --profile minimal`")
                    }
                    None => "rustup has no name for that compiler: install it, and set RUSTC to it"
                        .to_owned(),
                };
                Failure::new(
                    CODE,
                    format!(
                        "the toolchain that built the artifact, {wanted}, is not installed{here}"
                    ),
                )
                .with_hint(hint)
            })
    }

    fn from_rustup(name: &str, directory: &Path) -> Result<Self> {
        let which = |tool| {
            process::text(
                rustup_offline("rustup").args(["which", "--toolchain", name, tool]),
                CODE,
            )
        };
        Self::probe(
            directory,
            which("rustc")?.into(),
            which("cargo")?.into(),
            Some(name.to_owned()),
        )
    }

    fn probe(
        directory: &Path,
        rustc: PathBuf,
        cargo: PathBuf,
        rustup_name: Option<String>,
    ) -> Result<Self> {
        let ask = |question: &str| {
            process::text(
                rustup_offline(&rustc).current_dir(directory).arg(question),
                CODE,
            )
        };
        let (version, sysroot) = (
            RustcVersion::parse(&ask("-vV")?),
            ask("--print=sysroot")?.into(),
        );
        Ok(Self {
            version,
            sysroot,
            rustc,
            cargo,
            rustup_name,
        })
    }

    /// A cargo command that uses this toolchain.
    pub fn cargo(&self) -> Command {
        let mut command = Command::new(&self.cargo);
        if let Some(name) = &self.rustup_name {
            command
                .env("RUSTUP_TOOLCHAIN", name)
                .env("RUSTC", &self.rustc)
                .env("CARGO", &self.cargo);
        }
        command
    }

    /// The rustup command that adds `target`, if its standard library is missing.
    pub fn missing_target_hint(&self, target: &str) -> Option<String> {
        let toolchain = self
            .rustup_name
            .as_ref()
            .map(|name| format!(" --toolchain {name}"))
            .unwrap_or_default();
        let is_missing = !target.ends_with(".json")
            && !self
                .sysroot
                .join("lib/rustlib")
                .join(target)
                .join("lib")
                .exists();
        is_missing.then(|| format!("the standard library for {target} is not installed: run `rustup target add {target}{toolchain}`"))
    }
}

/// Asking about a toolchain must not make rustup install it.
fn rustup_offline(program: impl AsRef<std::ffi::OsStr>) -> Command {
    let mut command = Command::new(program);
    command.env("RUSTUP_AUTO_INSTALL", "0");
    command
}

#[cfg(test)]
mod tests {
    use super::*;

    fn rustup_name(release: &str, date: &str) -> Option<String> {
        RustcVersion::parse(&format!("release: {release}\ncommit-date: {date}")).rustup_name()
    }

    #[test]
    fn names_the_toolchain_for_rustup() {
        assert_eq!(rustup_name("1.80.1", "2024-08-06").unwrap(), "1.80.1");
        assert_eq!(
            rustup_name("1.86.0-nightly", "2024-12-31").unwrap(),
            "nightly-2025-01-01"
        );
        assert_eq!(rustup_name("1.80.1; echo", "2024-08-06"), None);
    }
}

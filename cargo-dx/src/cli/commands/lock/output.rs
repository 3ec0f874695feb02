//! Writing lock files, and describing their packages.

use std::path::Path;

use dx_core::IoContext;
use dx_core::keys::SigningKey;
use dx_dxl::{Checksum, Ecosystem, Lock, Package, WriteGuard};
use serde_json::{Value, json};

use crate::artifact::is_stdin;
use crate::artifact::keys::KeySource;
use crate::cli::report::Report;
use crate::error::{Failure, Result};

#[derive(Debug, clap::Args)]
pub(super) struct Signing {
    /// Sign the result with this Ed25519 private key: a file or `env:NAME`
    #[arg(long, value_name = "KEY")]
    sign: Option<KeySource>,
}

impl Signing {
    pub fn key(&self) -> Result<Option<SigningKey>> {
        self.sign.as_ref().map(KeySource::signing_key).transpose()
    }
}

pub(super) fn signed_by(lock: Lock, key: Option<&SigningKey>) -> Result<Lock> {
    Ok(match key {
        Some(key) => lock.signed(key)?,
        None => lock,
    })
}

/// Waits for other writers of `path`.
pub(super) fn guard(path: &Path) -> Result<WriteGuard> {
    if is_stdin(path) {
        return Err(
            Failure::usage("a DXL file cannot be written to standard output")
                .with_hint("give the name of a file"),
        );
    }
    Ok(WriteGuard::acquire(path)?)
}

/// As [`guard`], for a file whose directory may not exist yet.
pub(super) fn guard_new(path: &Path) -> Result<WriteGuard> {
    if let Some(directory) = path.parent() {
        std::fs::create_dir_all(directory).cannot("create", directory)?;
    }
    guard(path)
}

/// The fields that describe a whole DXL file.
pub(super) fn summary(lock: &Lock) -> Result<Report> {
    Ok(Report::new()
        .with("ecosystem", lock.ecosystem().name())
        .with("lockfile_version", lock.format_version()?)
        .with("package_count", lock.packages().count())
        .with("edge_count", lock.edge_count())
        .with("revision", lock.revision())
        .with("size", lock.as_bytes().len())
        .with("identity", lock.identity())
        .with("signer", lock.signer().map(|signer| signer.to_string())))
}

/// Its checksums as its own lock file writes them.
pub(super) fn checksums(package: &Package) -> Option<String> {
    let spell = if package.location().is_some() {
        Checksum::to_integrity
    } else {
        Checksum::to_hex
    };
    let all: Vec<_> = package.checksums().iter().map(spell).collect();
    (!all.is_empty()).then(|| all.join(" "))
}

/// Its name and version, and its location unless the name implies it.
pub(super) fn label(package: &Package) -> String {
    format!(
        "{package}{}",
        location_note(package.name(), package.location().as_deref())
    )
}

pub(super) fn location_note(name: &str, location: Option<&str>) -> String {
    let is_implied = |location: &&str| {
        location.is_empty() || location.strip_prefix("node_modules/") == Some(name)
    };
    location
        .filter(|location| !is_implied(location))
        .map(|location| format!(" ({location})"))
        .unwrap_or_default()
}

pub(super) fn marks(package: &Package) -> Vec<&'static str> {
    let marks = [
        (package.is_dev(), "dev"),
        (package.is_optional(), "optional"),
        (package.is_peer(), "peer"),
        (package.is_bundled(), "bundled"),
    ];
    marks
        .into_iter()
        .filter_map(|(applies, mark)| applies.then_some(mark))
        .collect()
}

/// What tells it from every other package.
pub(super) fn identity(package: &Package) -> Value {
    json!({
        "name": package.name(),
        "version": package.version(),
        "source": package.source(),
        "location": package.location(),
    })
}

pub(super) fn to_json(package: &Package) -> Value {
    let mut value = identity(package);
    value["real_name"] = package.real_name().into();
    value["checksum"] = checksums(package).into();
    value["link"] = package.link().into();
    value["flags"] = marks(package).into();
    value
}

/// `Cargo.lock version 4` and the like.
pub(super) fn format_name(ecosystem: Ecosystem, version: u32) -> String {
    format!("{} version {version}", ecosystem.file_name())
}

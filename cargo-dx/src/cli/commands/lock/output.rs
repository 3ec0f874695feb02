//! What the lock commands share: the flag that signs, and words for locks and their packages.

use dx_core::keys::SigningKey;
use dx_dxl::{Checksum, Ecosystem, Lock, Package};
use serde_json::{Value, json};

use crate::artifact::description::LockSummary;
use crate::artifact::keys::KeySource;
use crate::cli::report::Report;
use crate::error::Result;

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

/// The fields that describe a whole DXL file.
pub(super) fn summary(lock: &Lock) -> Result<Report> {
    Ok(Report::of(&LockSummary::of(lock)?))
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

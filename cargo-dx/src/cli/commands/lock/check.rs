//! `lock verify`, and what `verify`, `info` and `sign` do when they are given a DXL file.

use std::path::{Path, PathBuf};

use dx_core::keys::{PublicKey, SigningKey};
use dx_core::{Bytes, Sha256};
use dx_dxl::Lock;

use super::input::{self, about};
use super::output;
use crate::artifact::keys::KeySource;
use crate::artifact::{Artifact, formats, is_stdin, read_input};
use crate::cli::Invocation;
use crate::cli::commands::verify::report_signer;
use crate::cli::report::Report;
use crate::cli::shell::Text;
use crate::error::Result;
use crate::system::units;

/// Check every byte of a DXL file, its log and its signature
#[derive(Debug, clap::Args)]
#[command(after_help = "\
Of an artifact, it checks the whole artifact and its signature, and then the lock inside.

Examples:
  cargo dx lock verify dx.lock --key release.pub")]
pub(super) struct Verify {
    /// A DXL file or an artifact, or `-` for standard input
    file: PathBuf,
    /// Require a signature by this public key: a file or `env:NAME`. May be repeated
    #[arg(long, value_name = "PUB")]
    key: Vec<KeySource>,
}

impl Verify {
    pub fn run(self, context: &Invocation) -> Result<Report> {
        let trusted = KeySource::public_keys(&self.key)?;
        let bytes = read_input(&self.file)?;
        if !formats::is_archive(&bytes) {
            return verify(&self.file, bytes, &trusted, context);
        }
        let artifact = Artifact::from_bytes(&self.file, bytes, &context.read)?;
        let signer = artifact.verify(&trusted, context.progress())?;
        let lock = input::embedded(&artifact)?;
        lock.verify().map_err(about(&self.file))?;
        input::check_export(&lock, &self.file)?;
        Ok(
            output::summary(&lock)?.and(report_signer(
                &self.file,
                signer,
                &trusted,
                &context.shell,
            )),
        )
    }
}

pub(crate) fn verify(
    file: &Path,
    bytes: Bytes,
    trusted: &[PublicKey],
    context: &Invocation,
) -> Result<Report> {
    let lock = input::verified_dxl(file, bytes)?;
    PublicKey::require(lock.signer(), trusted).map_err(about(file))?;
    input::check_export(&lock, file)?;
    let verdict = report_signer(file, lock.signer(), trusted, &context.shell);
    Ok(output::summary(&lock)?.and(verdict).with("format", "dxl"))
}

pub(crate) fn info(file: &Path, bytes: Bytes, context: &Invocation) -> Result<Report> {
    let lock = Lock::from_bytes(bytes).map_err(about(file))?;
    let version = lock.format_version().map_err(about(file))?;
    let sha256 = Sha256::of(lock.as_bytes());
    let mut text = Text::new();
    text.field("format", "dxl")
        .field("holds", output::format_name(lock.ecosystem(), version))
        .field("packages", lock.packages().count())
        .field("edges", lock.edge_count())
        .field("revision", lock.revision())
        .field("size", units::size(lock.as_bytes().len() as u64))
        .field("sha256", sha256);
    match lock.signer() {
        Some(signer) => text
            .field("identity", lock.identity())
            .field("signer", format_args!("{signer} (unchecked)")),
        None => text.field("signer", "none"),
    };
    context.shell.print(&text)?;
    Ok(output::summary(&lock)?
        .with("format", "dxl")
        .with("sha256", sha256))
}

/// Signs `file`, which held `bytes` a moment ago, and writes the result to `destination`.
pub(crate) fn sign(
    file: &Path,
    mut bytes: Bytes,
    destination: &Path,
    key: &SigningKey,
    context: &Invocation,
) -> Result<Report> {
    let guard = output::guard_new(destination)?;
    // An update may have landed while we waited.
    if !is_stdin(file) && file.is_file() {
        bytes = read_input(file)?;
    }
    let lock = Lock::from_bytes(bytes).map_err(about(file))?;
    let signed = lock.signed(key).map_err(about(file))?;
    input::check_export(&signed, file)?;
    if let Some(earlier) = lock.signer().filter(|earlier| *earlier != key.public_key()) {
        context
            .shell
            .warn(format_args!("replacing the signature by {earlier}"));
    }
    drop(lock);
    guard.replace(&signed)?;
    context.shell.status(
        "Signed",
        format_args!("{} with {}", destination.display(), key.public_key()),
    );
    Ok(output::summary(&signed)?
        .with("format", "dxl")
        .with("path", destination))
}

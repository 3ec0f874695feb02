//! `lock verify`, and what `sign` does when it is given a DXL file.

use std::path::{Path, PathBuf};

use dx_core::Bytes;
use dx_core::keys::{PublicKey, SigningKey};
use dx_dxl::Lock;

use super::input::{self, about};
use super::output;
use crate::artifact::keys::KeySource;
use crate::artifact::{Artifact, Signature, formats, is_stdin, read_input};
use crate::cli::report::Report;
use crate::cli::shell::Shell;
use crate::cli::{Invocation, render};
use crate::error::Result;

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

fn verify(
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

fn report_signer(
    file: &Path,
    signer: Option<PublicKey>,
    trusted: &[PublicKey],
    shell: &Shell,
) -> Report {
    let signature = Signature::new(signer, trusted);
    shell.status("Verified", render::verify::intact(file, signature));
    Report::of(&signature).with("file", file)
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

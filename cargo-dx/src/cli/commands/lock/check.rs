//! `lock verify`, and what `sign` does when it is given a DXL file.

use std::path::{Path, PathBuf};

use dx_core::keys::SigningKey;
use dx_core::{Bytes, Sha256};

use super::output;
use crate::artifact::description::LockSummary;
use crate::artifact::keys::KeySource;
use crate::artifact::{Signature, lock, read_input};
use crate::cli::report::Report;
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
    /// Require that its history has this link, which `lock log` gave for an earlier copy
    #[arg(long, value_name = "LINK")]
    continues: Option<Sha256>,
}

impl Verify {
    pub fn run(self, context: &Invocation) -> Result<Report> {
        let trusted = KeySource::public_keys(&self.key)?;
        let bytes = read_input(&self.file)?;
        let verified = lock::verify(&self.file, bytes, &trusted, context)?;
        if let Some(link) = self.continues {
            lock::require_link(&verified.lock, link).map_err(lock::about(&self.file))?;
        }
        let signature = Signature::new(verified.signer, &trusted);
        context
            .shell
            .status("Verified", render::verify::intact(&self.file, signature));
        // A sound file that stores no links may have too long a history to compute them.
        let link = verified.lock.chain().ok().and_then(|mut links| links.pop());
        if let Some(link) = link.filter(|_| verified.lock.revision() > 0) {
            context
                .shell
                .note(format_args!("its history ends in the link {link}"));
        }
        let report = output::summary(&verified.lock)?
            .with("link", link)
            .and(Report::of(&signature))
            .with("file", self.file);
        Ok(match verified.is_embedded {
            true => report,
            false => report.with("format", LockSummary::FORMAT),
        })
    }
}

/// Signs `file`, which held `bytes` a moment ago, and writes the result to `destination`.
pub(crate) fn sign(
    file: &Path,
    bytes: Bytes,
    destination: &Path,
    key: &SigningKey,
    context: &Invocation,
) -> Result<Report> {
    let signed = lock::sign(file, bytes, destination, key, context.progress())?;
    context.shell.status(
        "Signed",
        format_args!("{} with {}", destination.display(), key.public_key()),
    );
    Ok(output::summary(&signed)?
        .with("format", LockSummary::FORMAT)
        .with("path", destination))
}

//! The flags with which `pack` and `sign` write further side files.

use std::path::Path;

use dx_core::Sha256;
use dx_core::keys::SigningKey;

use super::Invocation;
use super::report::Report;
use super::shell::{Shell, Text};
use crate::error::Result;
use crate::release::vouching::{BinstallSigning, Vouching};

// A command that takes these gives its key the id `signing_key`.
#[derive(Clone, Copy, Debug, clap::Args)]
pub(crate) struct VouchingArgs {
    /// Also sign in FILE.minisig, which cargo-binstall checks, and print the lines for Cargo.toml
    #[arg(long, requires = "signing_key")]
    pub minisign: bool,
    /// Also write signed SLSA provenance to FILE.intoto.jsonl
    #[arg(long, requires = "signing_key")]
    pub attest: bool,
}

impl VouchingArgs {
    /// Writes the side files of `files`, each of which was just written with the digest beside it.
    pub fn run<'f>(
        self,
        key: Option<&SigningKey>,
        files: impl IntoIterator<Item = (&'f Path, Sha256)>,
        context: &Invocation,
    ) -> Result<Report> {
        let Self { minisign, attest } = self;
        let Some(key) = key.filter(|_| minisign || attest) else {
            return Ok(Report::new());
        };
        let vouching = Vouching {
            key,
            minisign,
            attest,
        };
        let vouched = vouching.run(files, context)?;
        if let Some(signing) = &vouched.minisign {
            show_manifest(signing, &context.shell)?;
        }
        Ok(Report::of(&vouched))
    }
}

pub(crate) fn show_manifest(signing: &BinstallSigning, shell: &Shell) -> Result<()> {
    shell.note(
        "cargo-binstall checks this key's signatures if the published Cargo.toml has these lines",
    );
    let mut text = Text::new();
    for line in signing.minisign_manifest.lines() {
        text.line(line);
    }
    shell.print(&text)
}

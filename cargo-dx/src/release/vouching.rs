//! What a maker puts beside finished files: a signature for cargo-binstall, and provenance.

use std::path::{Path, PathBuf};

use dx_core::keys::{PublicKey, SigningKey};
use dx_core::{Bytes, Error, Sha256};
use serde::Serialize;

use super::provenance;
use crate::artifact::{self, Artifact, attestations, detached};
use crate::error::Result;
use crate::system::context::Context;
use crate::system::paths;

/// Which side files to write, and with which key.
pub(crate) struct Vouching<'a> {
    pub key: &'a SigningKey,
    pub minisign: bool,
    pub attest: bool,
}

/// What was written. Its fields are those of `--json`.
#[derive(Debug, Default, Serialize)]
pub(crate) struct Vouched {
    #[serde(flatten)]
    pub minisign: Option<BinstallSigning>,
    #[serde(skip_serializing_if = "Vec::is_empty")]
    minisign_files: Vec<String>,
    #[serde(skip_serializing_if = "Vec::is_empty")]
    attestation_files: Vec<String>,
}

/// What cargo-binstall must be told to check the signatures of a key.
#[derive(Debug, Serialize)]
pub(crate) struct BinstallSigning {
    minisign_key: String,
    /// The lines for Cargo.toml.
    pub minisign_manifest: String,
}

impl BinstallSigning {
    pub fn of(key: PublicKey) -> Self {
        let minisign_key = key.to_minisign();
        // Without `file`, binstall would fetch `FILE.sig`, which is in OpenSSH's form.
        let minisign_manifest = format!(
            "[package.metadata.binstall.signing]\n\
             algorithm = \"minisign\"\n\
             pubkey = \"{minisign_key}\"\n\
             file = \"{{ url }}.minisig\"\n"
        );
        Self {
            minisign_key,
            minisign_manifest,
        }
    }
}

impl Vouching<'_> {
    /// Vouches for `files`, each of which was just written with the digest beside it.
    pub fn run<'f>(
        &self,
        files: impl IntoIterator<Item = (&'f Path, Sha256)>,
        context: &Context,
    ) -> Result<Vouched> {
        let (progress, public) = (context.progress(), self.key.public_key());
        let mut vouched = Vouched {
            minisign: self.minisign.then(|| BinstallSigning::of(public)),
            ..Vouched::default()
        };
        let announce = |verb, path: PathBuf| {
            let shown = paths::shown(&path);
            progress.status(verb, format_args!("{} with {public}", shown.display()));
            path.display().to_string()
        };
        for (file, sha256) in files {
            let bytes = Bytes::open(file)?;
            // The build of a later package has had time to touch it.
            if Sha256::of(&bytes) != sha256 {
                let message = format!("`{}` changed after it was written", file.display());
                return Err(Error::unusable(message).into());
            }
            if self.minisign {
                let path = detached::write_minisig(file, &bytes, self.key, progress)?;
                vouched.minisign_files.push(announce("Signed", path));
            }
            if self.attest {
                let artifact = Artifact::from_bytes(file, bytes, &context.read)?;
                let path = artifact::attestations_path(file);
                attestations::add(&path, &provenance::of_maker(&artifact)?, self.key)?;
                vouched.attestation_files.push(announce("Attested", path));
            }
        }
        Ok(vouched)
    }
}

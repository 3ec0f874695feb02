//! Trust on first use: a package's first signer is remembered, and any other is refused.

use std::io::{ErrorKind, Write};
use std::path::{Path, PathBuf};

use dx_core::keys::PublicKey;
use dx_core::{AtomicFile, IoContext, Refusal};

use super::Signature;
use super::detached::Signed;
use crate::error::{Failure, Result};
use crate::system::data;
use crate::system::progress::Progress;

/// What is remembered of one package's signer.
///
/// The user names the package. A name taken from the file would let a forger choose a new one.
pub(crate) struct KnownSigner {
    package: String,
    file: PathBuf,
}

impl KnownSigner {
    pub fn of(package: &str) -> Result<Self> {
        let is_plain = |c: char| c.is_ascii_alphanumeric() || "._-@".contains(c);
        if !package.starts_with(|c: char| c.is_ascii_alphanumeric())
            || !package.chars().all(is_plain)
        {
            return Err(Failure::usage(format!("{package:?} cannot name a package"))
                .with_hint("start with a letter or a digit, and use only those and `._-@`"));
        }
        // Some disks ignore case, so all do here.
        let package = package.to_ascii_lowercase();
        let file = data::directory("signers")?.join(format!("{package}.pub"));
        Ok(Self { package, file })
    }

    /// None before the first use. A file that cannot be read is a failure, never a first use.
    fn keys(&self) -> Result<Vec<PublicKey>> {
        let text = match std::fs::read(&self.file) {
            Err(error) if error.kind() == ErrorKind::NotFound && !self.file.is_symlink() => {
                return Ok(Vec::new());
            }
            text => text.cannot("read", &self.file)?,
        };
        let named =
            |error: dx_core::Error| error.context(format_args!("`{}`", self.file.display()));
        Ok(PublicKey::parse_all(&text).map_err(named)?)
    }

    /// Holds `file`, with a valid signature by `embedded` inside it if any, to what is remembered.
    pub fn check(
        &self,
        file: &Path,
        bytes: &[u8],
        embedded: Option<PublicKey>,
        progress: &dyn Progress,
    ) -> Result<Signature> {
        let keys = self.keys()?;
        let signed = Signed::find(file, bytes, embedded, &keys, progress)?;
        self.judge(signed.signer, &keys)
    }

    fn judge(&self, signer: Option<PublicKey>, keys: &[PublicKey]) -> Result<Signature> {
        let (package, file) = (&self.package, self.file.display());
        let refusal = match (signer, keys.first()) {
            (Some(signer), None) => return Ok(Signature::FirstUse(signer)),
            (Some(signer), _) if keys.contains(&signer) => {
                return Ok(Signature::Remembered(signer));
            }
            (Some(signer), Some(known)) => Refusal::SignatureInvalid
                .because(format!(
                    "the signer of `{package}` has changed from {known} to {signer}"
                ))
                .with_hint(format!(
                    "if its maker confirms the new key, add that to `{file}`"
                )),
            (None, Some(known)) => Refusal::SignatureRequired.because(format!(
                "`{package}` was signed by {known} before, and this file is not"
            )),
            (None, None) => Refusal::SignatureRequired.because(
                "the file has no signature that names its key, so there is no signer to remember",
            ),
        };
        Err(refusal.into())
    }

    /// Remembers the signer of a file that has passed every check, if this is the first use.
    pub fn remember(&self, signature: Signature, progress: &dyn Progress) -> Result<()> {
        let Signature::FirstUse(signer) = signature else {
            return Ok(());
        };
        let mut file = AtomicFile::create(&self.file)?;
        writeln!(file, "{}", signer.to_openssh())?;
        file.sync()?;
        if let Err(error) = file.commit_new() {
            // Another run may have come first, and then its signer counts.
            return match self.keys()? {
                keys if keys.is_empty() => Err(error.into()),
                keys => self.judge(Some(signer), &keys).map(drop),
            };
        }
        progress.warn(format_args!(
            "first use of `{}`: nothing vouches for {signer}, which is now remembered in `{}`",
            self.package,
            self.file.display()
        ));
        Ok(())
    }
}

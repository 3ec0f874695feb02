//! Signatures in files of their own: `FILE.sig`, `FILE.minisig`, and those of a checksum file.

use std::fs;
use std::path::{Path, PathBuf};

use dx_core::keys::{PublicKey, SigningKey, minisign, sshsig};
use dx_core::{AtomicFile, Bytes, IoContext, Refusal};

use super::checksums::{self, Finding};
use super::{attestations_path, is_stdin, minisig_path, signature_path};
use crate::error::Result;
use crate::system::paths;
use crate::system::progress::Progress;

/// What a file's signatures showed. None of them is known to be invalid.
#[derive(Clone, Debug, Default)]
pub(crate) struct Signed {
    /// A key whose signature is valid: a trusted one, if there is any.
    pub signer: Option<PublicKey>,
    /// The id in a minisign signature that could not be checked, since it does not hold its key.
    pub unknown_key_id: Option<String>,
}

impl Signed {
    /// Checks the signatures beside `file`, whose `bytes` hold a valid one by `embedded`, if any.
    pub fn find(
        file: &Path,
        bytes: &[u8],
        embedded: Option<PublicKey>,
        trusted: &[PublicKey],
        progress: &dyn Progress,
    ) -> Result<Self> {
        let mut signed = Self {
            signer: embedded,
            unknown_key_id: None,
        };
        if is_stdin(file) {
            return Ok(signed);
        }
        if embedded.is_none() || signed.lacks_one_of(trusted) {
            signed.add(&signature_path(file), bytes, trusted, progress)?;
        }
        // Always, since an installer goes by this one whatever the others say.
        signed.add(&minisig_path(file), bytes, trusted, progress)?;
        if signed.lacks_one_of(trusted) {
            signed.add_through_checksums(file, bytes, trusted, progress)?;
        }
        Ok(signed)
    }

    /// Refuses the file unless one of `trusted` signed it. With no keys, any file will do.
    pub fn require(&self, trusted: &[PublicKey]) -> Result<()> {
        match &self.unknown_key_id {
            Some(id) if self.signer.is_none() && !trusted.is_empty() => {
                let message = format!(
                    "the signature names the minisign key {id}, and is by none of the given keys"
                );
                Err(Refusal::SignatureInvalid.because(message).into())
            }
            _ => Ok(PublicKey::require(self.signer, trusted)?),
        }
    }

    fn lacks_one_of(&self, trusted: &[PublicKey]) -> bool {
        !trusted.is_empty() && !self.signer.is_some_and(|key| trusted.contains(&key))
    }

    /// Holds `message` to the signature at `path`, if there is one. Its content tells its form.
    fn add(
        &mut self,
        path: &Path,
        message: &[u8],
        trusted: &[PublicKey],
        progress: &dyn Progress,
    ) -> Result<()> {
        if !path.exists() {
            return Ok(());
        }
        let file = fs::read(path).cannot("read", path)?;
        let shown = format!("`{}`", path.display());
        let named = |error: dx_core::Error| error.context(&shown);
        let signer = if is_openpgp(&file) {
            progress.warn(format_args!(
                "{shown} is an OpenPGP signature, and was not checked"
            ));
            None
        } else if minisign::detect(&file) || is_minisig(path) {
            let keys: Vec<_> = trusted.iter().copied().chain(self.signer).collect();
            let signature = minisign::Signature::parse(&file).map_err(named)?;
            let signer = signature.signer(message, &keys).map_err(named)?;
            if signer.is_none() {
                let id = signature.key_id();
                if self.signer.is_some() {
                    progress.warn(format_args!(
                        "{shown} is by another key, {id}, and was not checked"
                    ));
                }
                self.unknown_key_id = Some(id);
            }
            signer
        } else {
            Some(sshsig::verify(&file, message).map_err(named)?)
        };
        if self.signer.is_none() || self.lacks_one_of(trusted) {
            self.signer = signer.or(self.signer);
        }
        Ok(())
    }

    /// Many projects sign only their `SHA256SUMS`. That signs each file whose line in it matches.
    fn add_through_checksums(
        &mut self,
        file: &Path,
        bytes: &[u8],
        trusted: &[PublicKey],
        progress: &dyn Progress,
    ) -> Result<()> {
        let mut lists = checksums::beside(file, bytes)?;
        // Anything that the key has ever signed can be given a list's name, such as an archive in
        // which someone has planted a line.
        lists.retain(|list| list.is_only_checksums);
        for list in lists {
            let mut of_list = Self::default();
            for path in [signature_path(&list.path), minisig_path(&list.path)] {
                of_list.add(&path, &list.bytes, trusted, progress)?;
            }
            let (shown, matches) = (list.path.display(), list.finding == Finding::Matches);
            if of_list.lacks_one_of(trusted) {
                self.signer = self.signer.or(of_list.signer.filter(|_| matches));
                self.unknown_key_id = self.unknown_key_id.take().or(of_list.unknown_key_id);
            } else if matches {
                progress.note(format_args!(
                    "the signature is that of `{shown}`, which lists the file"
                ));
                self.signer = of_list.signer;
                break;
            } else {
                let message = format!("the file does not match `{shown}`, which is signed");
                return Err(Refusal::SignatureInvalid.because(message).into());
            }
        }
        Ok(())
    }
}

/// The key whose valid SSH signature is in `FILE.sig`.
pub(super) fn signer(
    file: &Path,
    bytes: &[u8],
    progress: &dyn Progress,
) -> Result<Option<PublicKey>> {
    let mut signed = Signed::default();
    if !is_stdin(file) {
        signed.add(&signature_path(file), bytes, &[], progress)?;
    }
    Ok(signed.signer)
}

/// GnuPG names its detached signatures `.sig` too: armoured, or starting with a signature packet.
fn is_openpgp(signature: &[u8]) -> bool {
    signature.starts_with(b"-----BEGIN PGP")
        || matches!(signature.first(), Some(0x88..=0x8b | 0xc2))
}

fn is_minisig(path: &Path) -> bool {
    path.extension().is_some_and(|ending| ending == "minisig")
}

/// Writes `FILE.minisig` for `file`, which holds `bytes`.
pub(crate) fn write_minisig(
    file: &Path,
    bytes: &[u8],
    key: &SigningKey,
    progress: &dyn Progress,
) -> Result<PathBuf> {
    let path = minisig_path(file);
    let name = file.file_name().unwrap_or_default().to_string_lossy();
    let signature = minisign::sign(key, bytes, &name);
    let key_id = |file: &[u8]| minisign::Signature::parse(file).ok().map(|it| it.key_id());
    if fs::read(&path).is_ok_and(|old| key_id(&old) != key_id(signature.as_bytes())) {
        progress.warn(format_args!(
            "replacing `{}`, which is not by this key",
            path.display()
        ));
    }
    AtomicFile::write_whole(&path, signature.as_bytes())?;
    Ok(path)
}

/// The side files that speak of the bytes which a file has now, and will not of its next ones.
pub(super) struct Outdated(Vec<PathBuf>);

impl Outdated {
    /// To be called before `file` gets the bytes `new`.
    pub fn by(file: &Path, new: &[u8]) -> Self {
        let mut paths = vec![minisig_path(file), attestations_path(file)];
        paths.retain(|path| path.exists());
        if !paths.is_empty() && Bytes::open(file).is_ok_and(|old| *old == *new) {
            paths.clear();
        }
        Self(paths)
    }

    /// Removes a signature, which would make installers refuse the file. Attestations may be other
    /// people's, and those of other bytes are passed over, so they stay.
    pub fn retire(self, progress: &dyn Progress) -> Result<()> {
        for path in self.0 {
            let shown = paths::shown(&path);
            let shown = shown.display();
            if is_minisig(&path) {
                fs::remove_file(&path).cannot("remove", &path)?;
                progress.note(format_args!(
                    "removed `{shown}`, which signed the file that was replaced"
                ));
            } else {
                progress.note(format_args!("what `{shown}` attests of the file that was replaced does not count for this one"));
            }
        }
        Ok(())
    }
}

//! Detached signatures in the form that `ssh-keygen -Y sign` and `-Y verify` use.

use ssh_key::{HashAlg, LineEnding, SshSig};

use super::{PublicKey, SigningKey, pem_block};
use crate::{Error, Refusal, Result, text};

/// The namespace to give `ssh-keygen -n`.
pub const NAMESPACE: &str = "file";

/// Signs `message`, giving the text of a `.sig` file.
pub fn sign(key: &SigningKey, message: &[u8]) -> Result<String> {
    key.to_ssh_key()
        .sign(NAMESPACE, HashAlg::Sha512, message)
        .and_then(|signature| signature.to_pem(LineEnding::LF))
        .map_err(|error| Error::unusable(format!("cannot sign: {error}")))
}

/// Checks the `.sig` file `signature` against `message` and gives the key that made it.
pub fn verify(signature: &[u8], message: &[u8]) -> Result<PublicKey> {
    let invalid = |fault: &str| Refusal::SignatureInvalid.because(format!("the signature {fault}"));
    let signature = text::decode(signature)
        .ok()
        .and_then(|text| SshSig::from_pem(pem_block(&text, "SSH SIGNATURE")?.as_bytes()).ok())
        .ok_or_else(|| invalid("is not in SSHSIG form"))?;
    if signature.namespace() != NAMESPACE {
        return Err(invalid(&format!(
            "is for the namespace {:?}, not {NAMESPACE:?}",
            signature.namespace()
        )));
    }
    let key = PublicKey::from_ssh_key(signature.public_key());
    let (Some(key), Ok(bytes)) = (key, signature.signature_bytes().try_into()) else {
        return Err(invalid("is not by an Ed25519 key"));
    };
    let signed = SshSig::signed_data(NAMESPACE, signature.hash_alg(), message)
        .map_err(|_| invalid("is damaged"))?;
    key.verify(&signed, bytes)?;
    Ok(key)
}

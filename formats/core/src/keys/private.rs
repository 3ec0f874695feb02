//! Private keys.

use ed25519_dalek::Signer;
use ed25519_dalek::pkcs8::{DecodePrivateKey, EncodePrivateKey, KeypairBytes};
use ssh_key::{LineEnding, PrivateKey, private::Ed25519Keypair};
use zeroize::Zeroizing;

use super::{PublicKey, Signature, pem_block};
use crate::{Error, Remedy, Result, text};

/// An Ed25519 private key. It is wiped on drop and never printed.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct SigningKey(ed25519_dalek::SigningKey);

impl SigningKey {
    /// A new key from the operating system's randomness.
    pub fn generate() -> Result<Self> {
        let mut seed = Zeroizing::new([0; 32]);
        getrandom::fill(&mut *seed)
            .map_err(|error| Error::unusable(format!("the system gave no randomness: {error}")))?;
        Ok(Self::from_seed(*seed))
    }

    /// The key with this RFC 8032 seed.
    pub fn from_seed(seed: [u8; 32]) -> Self {
        Self(ed25519_dalek::SigningKey::from_bytes(&seed))
    }

    /// Reads a PKCS#8 PEM or OpenSSH key file. An encrypted OpenSSH key needs its `passphrase`.
    pub fn parse(file: &[u8], passphrase: Option<&str>) -> Result<Self> {
        let text = Zeroizing::new(text::decode(file).map_err(|_| not_a_key(""))?.into_owned());
        if let Some(pem) = pem_block(&text, "OPENSSH PRIVATE KEY") {
            return Self::from_openssh(&pem, passphrase);
        }
        let pem = pem_block(&text, "PRIVATE KEY").ok_or_else(|| not_a_key(&text))?;
        ed25519_dalek::SigningKey::from_pkcs8_pem(&pem)
            .map(Self)
            .map_err(|_| {
                Error::unusable("the PKCS#8 key is damaged, or is not an Ed25519 key")
                    .with_remedy(Remedy::MakeSigningKey, MAKE_ONE)
            })
    }

    /// Whether `file` is an OpenSSH key that needs a passphrase.
    pub fn needs_passphrase(file: &[u8]) -> bool {
        let pem = text::decode(file)
            .ok()
            .and_then(|text| pem_block(&text, "OPENSSH PRIVATE KEY"));
        pem.is_some_and(|pem| {
            PrivateKey::from_openssh(pem.as_bytes()).is_ok_and(|key| key.is_encrypted())
        })
    }

    fn from_openssh(pem: &str, passphrase: Option<&str>) -> Result<Self> {
        let mut key = PrivateKey::from_openssh(pem)
            .map_err(|error| Error::unusable(format!("the OpenSSH key is damaged: {error}")))?;
        if key.is_encrypted() {
            let passphrase =
                passphrase.ok_or_else(|| Error::unusable("the key needs a passphrase"))?;
            key = key
                .decrypt(passphrase)
                .map_err(|_| Error::unusable("the passphrase does not open the key"))?;
        }
        let pair = key.key_data().ed25519().ok_or_else(|| {
            Error::unusable(format!("the key is {}, not Ed25519", key.algorithm()))
                .with_remedy(Remedy::MakeSigningKey, MAKE_ONE)
        })?;
        Ok(Self::from_seed(pair.private.to_bytes()))
    }

    /// The key as an unencrypted OpenSSH key file.
    pub fn to_openssh(&self) -> Result<Zeroizing<String>> {
        self.to_ssh_key()
            .to_openssh(LineEnding::LF)
            .map_err(cannot_encode)
    }

    /// The key as an unencrypted PKCS#8 PEM file, in the version that OpenSSL reads.
    pub fn to_pkcs8(&self) -> Result<Zeroizing<String>> {
        let pair = KeypairBytes {
            secret_key: self.0.to_bytes(),
            public_key: None,
        };
        pair.to_pkcs8_pem(ed25519_dalek::pkcs8::spki::der::pem::LineEnding::LF)
            .map_err(cannot_encode)
    }

    pub(super) fn to_ssh_key(&self) -> PrivateKey {
        Ed25519Keypair::from(&self.0).into()
    }

    /// The key that checks this one's signatures.
    pub fn public_key(&self) -> PublicKey {
        PublicKey::from_bytes(self.0.verifying_key().to_bytes())
    }

    /// The X25519 private key that belongs to [`PublicKey::to_x25519`].
    pub fn to_x25519(&self) -> Zeroizing<[u8; 32]> {
        Zeroizing::new(self.0.to_scalar_bytes())
    }

    /// Signs `message`. The same message always gives the same signature.
    pub fn sign(&self, message: &[u8]) -> Signature {
        self.0.sign(message).to_bytes()
    }
}

const MAKE_ONE: &str = "make a key that works with `ssh-keygen -t ed25519`";

fn not_a_key(text: &str) -> Error {
    if text.contains("ENCRYPTED PRIVATE KEY") {
        Error::unusable("encrypted PKCS#8 keys are not supported")
            .with_hint("decrypt it with `openssl pkey -in KEY`, or use an encrypted OpenSSH key")
    } else if super::public::is_minisign_secret(text) {
        Error::unusable(
            "minisign's own secret keys are not supported; any Ed25519 key can sign in its form",
        )
        .with_remedy(Remedy::MakeSigningKey, MAKE_ONE)
    } else if text.contains("ssh-ed25519 ") || text.contains("PUBLIC KEY") {
        Error::unusable("this is a public key")
            .with_hint("signing needs the private key, usually the file without `.pub`")
    } else {
        Error::unusable("this is not an Ed25519 private key in PKCS#8 PEM or OpenSSH form")
            .with_remedy(Remedy::MakeSigningKey, MAKE_ONE)
    }
}

fn cannot_encode(error: impl std::fmt::Display) -> Error {
    Error::unusable(format!("cannot encode the key: {error}"))
}

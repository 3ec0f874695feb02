//! Public keys.

use base64::Engine;
use base64::engine::general_purpose::STANDARD;
use ed25519_dalek::{VerifyingKey, pkcs8::DecodePublicKey};
use ssh_key::public::{Ed25519PublicKey, KeyData};

use super::{Signature, pem_block};
use crate::{Error, Refusal, Result, Sha256, text};

/// What the first line of each of minisign's files starts with.
pub(super) const UNTRUSTED_COMMENT: &str = "untrusted comment:";

/// An Ed25519 public key. It is shown as the fingerprint that `ssh-keygen -l` prints.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub struct PublicKey([u8; 32]);

impl PublicKey {
    /// The key with this RFC 8032 encoding. Bytes that are no key verify no signature.
    pub const fn from_bytes(bytes: [u8; 32]) -> Self {
        Self(bytes)
    }

    /// The RFC 8032 encoding.
    pub const fn to_bytes(self) -> [u8; 32] {
        self.0
    }

    /// Reads every Ed25519 key in a file: PEM blocks, lines as in `.pub` and `allowed_signers`, or
    /// minisign's.
    pub fn parse_all(file: &[u8]) -> Result<Vec<Self>> {
        // A comment in a legacy code page must not hide the key beside it.
        let text = text::decode(file).unwrap_or_else(|_| String::from_utf8_lossy(file));
        if text.contains("PRIVATE KEY-----") || is_minisign_secret(&text) {
            return Err(Error::unusable("this is a private key")
                .with_hint("give the public one, usually the `.pub` file"));
        }
        let mut keys = Vec::new();
        for (at, _) in text.match_indices("-----BEGIN PUBLIC KEY-----") {
            let key = pem_block(&text[at..], "PUBLIC KEY")
                .and_then(|pem| VerifyingKey::from_public_key_pem(&pem).ok());
            keys.push(Self(key.ok_or_else(no_key)?.to_bytes()));
        }
        for line in text
            .lines()
            .map(str::trim)
            .filter(|line| !line.starts_with('#') && !line.starts_with(UNTRUSTED_COMMENT))
        {
            keys.extend(Self::from_line(line)?);
        }
        if keys.is_empty() {
            Err(no_key())
        } else {
            Ok(keys)
        }
    }

    fn from_line(line: &str) -> Result<Option<Self>> {
        if let Some(key) = Self::from_minisign(line) {
            return Ok(Some(key));
        }
        let words: Vec<&str> = line.split_whitespace().collect();
        // What follows the first key of any type is a comment.
        let at = words.windows(2).position(|pair| is_key(pair[0], pair[1]));
        let at = at.or_else(|| words.iter().position(|word| *word == "ssh-ed25519"));
        let Some(at) = at.filter(|&at| words[at] == "ssh-ed25519") else {
            return Ok(None);
        };
        // Ignoring a restriction would trust the key for more than its owner allowed.
        let restricts = |word: &&&str| {
            word.contains('=')
                || matches!(**word, "@revoked" | "@cert-authority")
                || word.eq_ignore_ascii_case("cert-authority")
        };
        if let Some(option) = words[..at]
            .iter()
            .filter(restricts)
            .find(|word| **word != "namespaces=\"file\"")
        {
            return Err(Error::unusable(format!(
                "the key is restricted by `{option}`, which is not supported"
            ))
            .with_hint("give the key alone, as in a `.pub` file"));
        }
        let key = words
            .get(at + 1)
            .and_then(|data| ssh_key::PublicKey::from_openssh(&format!("ssh-ed25519 {data}")).ok());
        key.and_then(|key| Self::from_ssh_key(key.key_data()))
            .map(Some)
            .ok_or_else(no_key)
    }

    pub(super) fn from_ssh_key(key: &KeyData) -> Option<Self> {
        key.ed25519().map(|key| Self(key.0))
    }

    fn to_ssh_key(self) -> ssh_key::PublicKey {
        KeyData::Ed25519(Ed25519PublicKey(self.0)).into()
    }

    /// The key as one `ssh-ed25519 AAAA...` line, without a line end.
    pub fn to_openssh(self) -> String {
        self.to_ssh_key().to_string()
    }

    /// Reads the one line of base64 that is a minisign public key, such as `RWQf6LRC...`.
    pub fn from_minisign(line: &str) -> Option<Self> {
        let bytes = STANDARD.decode(line).ok()?;
        let (_id, key) = bytes.strip_prefix(b"Ed")?.split_first_chunk::<8>()?;
        key.try_into().ok().map(Self)
    }

    /// The key as minisign and cargo-binstall take it, without a comment or line end.
    pub fn to_minisign(self) -> String {
        STANDARD.encode([&b"Ed"[..], &self.minisign_id(), &self.0].concat())
    }

    /// minisign draws an id at random. Ours follows from the key, so that no file has to keep it.
    pub(super) fn minisign_id(self) -> [u8; 8] {
        let Sha256(digest) = Sha256::of(&self.0);
        std::array::from_fn(|at| digest[at])
    }

    /// The same point as an X25519 key, to encrypt to. `None` for a weak key, or for no key at all.
    pub fn to_x25519(self) -> Option<[u8; 32]> {
        let key = VerifyingKey::from_bytes(&self.0).ok()?;
        (!key.is_weak()).then(|| key.to_montgomery().to_bytes())
    }

    /// Checks `signature` over `message`, refusing weak keys and malleable signatures.
    pub fn verify(self, message: &[u8], signature: &Signature) -> Result<()> {
        VerifyingKey::from_bytes(&self.0)
            .and_then(|key| {
                key.verify_strict(message, &ed25519_dalek::Signature::from_bytes(signature))
            })
            .map_err(|_| {
                Refusal::SignatureInvalid.because("the signature does not match the content")
            })
    }

    /// Decides whether a file validly signed by `signer`, or unsigned, satisfies `trusted`.
    /// With no trusted keys, anything does.
    pub fn require(signer: Option<Self>, trusted: &[Self]) -> Result<()> {
        match signer {
            _ if trusted.is_empty() => Ok(()),
            Some(signer) if trusted.contains(&signer) => Ok(()),
            Some(signer) => Err(Refusal::SignatureInvalid.because(format!(
                "the file is signed by {signer}, which is not among the given keys"
            ))),
            None => {
                Err(Refusal::SignatureRequired
                    .because("a key was given, but the file is not signed"))
            }
        }
    }
}

impl std::fmt::Display for PublicKey {
    fn fmt(&self, f: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
        self.to_ssh_key()
            .fingerprint(ssh_key::HashAlg::Sha256)
            .fmt(f)
    }
}

/// Whether these words are the type and the data of an OpenSSH key.
fn is_key(kind: &str, data: &str) -> bool {
    ["ssh-", "ecdsa-", "sk-"]
        .iter()
        .any(|family| kind.starts_with(family))
        && data.starts_with("AAAA")
}

/// Whether `text` is a secret key of minisign or rsign, which take 158 bytes.
pub(super) fn is_minisign_secret(text: &str) -> bool {
    let is_secret = |line: &str| line.starts_with("RW") && line.len() == 212;
    text.lines().map(str::trim).any(is_secret)
}

fn no_key() -> Error {
    Error::unusable("this is not an Ed25519 public key").with_hint(
        "give a file with an `ssh-ed25519 ...` line, a `PUBLIC KEY` PEM block or a minisign key",
    )
}

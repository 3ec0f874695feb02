//! Detached signatures in minisign's form, the only one that cargo-binstall checks.

use base64::Engine;
use base64::engine::general_purpose::STANDARD;
use blake2::{Blake2b512, Digest};

use super::public::UNTRUSTED_COMMENT;
use super::{PublicKey, SigningKey};
use crate::{Error, Refusal, Result, text};

const TRUSTED_COMMENT: &str = "trusted comment: ";

/// The signature is of the file's BLAKE2b-512 digest.
const HASHED: [u8; 2] = *b"ED";
/// The signature is of the file itself, as minisign before 0.10 made it.
const LEGACY: [u8; 2] = *b"Ed";

/// Signs `message`, which is the file `name`, giving the text of a `.minisig` file.
///
/// The text holds no time, so the same file always gets the same signature.
pub fn sign(key: &SigningKey, message: &[u8], name: &str) -> String {
    let public = key.public_key();
    let comment = format!("file:{}\thashed", name.replace(char::is_control, "?"));
    let of_file = key.sign(&Blake2b512::digest(message));
    let of_comment = key.sign(&[&of_file, comment.as_bytes()].concat());
    format!(
        "{UNTRUSTED_COMMENT} signature from {public}\n{}\n{TRUSTED_COMMENT}{comment}\n{}\n",
        STANDARD.encode([&HASHED[..], &public.minisign_id(), &of_file].concat()),
        STANDARD.encode(of_comment),
    )
}

/// Whether `file` claims to be one of minisign's.
pub fn detect(file: &[u8]) -> bool {
    lines(file).first().is_some_and(|line| is_comment(line))
}

/// A signature file that has been read, but not checked. It does not hold the signer's key.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Signature {
    is_hashed: bool,
    key_id: u64,
    of_file: super::Signature,
    comment: Vec<u8>,
    of_comment: super::Signature,
}

impl Signature {
    /// Reads the text of a `.minisig` file.
    pub fn parse(file: &[u8]) -> Result<Self> {
        let lines = lines(file);
        let [first, of_file, comment, of_comment] = &lines[..] else {
            return Err(not_minisign());
        };
        let decode = |line: &[u8]| STANDARD.decode(line.trim_ascii()).ok();
        let read = || {
            let of_file = decode(of_file)?;
            let (algorithm, rest) = of_file.split_first_chunk()?;
            let (key_id, of_file) = rest.split_first_chunk()?;
            Some(Self {
                is_hashed: match *algorithm {
                    HASHED => true,
                    LEGACY => false,
                    _ => return None,
                },
                key_id: u64::from_le_bytes(*key_id),
                of_file: of_file.try_into().ok()?,
                comment: comment.strip_prefix(TRUSTED_COMMENT.as_bytes())?.to_vec(),
                of_comment: decode(of_comment)?.try_into().ok()?,
            })
        };
        read()
            .filter(|_| is_comment(first))
            .ok_or_else(not_minisign)
    }

    /// The id of the key, in hexadecimal as minisign prints it. It is not signed, and proves nothing.
    pub fn key_id(&self) -> String {
        format!("{:016X}", self.key_id)
    }

    /// The one of `keys` that signed `message`, or `None` if the signature is by none of them.
    ///
    /// A signature that is by one of them, but of another message or comment, is refused.
    pub fn signer(&self, message: &[u8], keys: &[PublicKey]) -> Result<Option<PublicKey>> {
        if keys.is_empty() {
            return Ok(None);
        }
        let digest = self.is_hashed.then(|| Blake2b512::digest(message));
        let signed = digest.as_ref().map_or(message, |digest| &digest[..]);
        let with_comment = [&self.of_file[..], &self.comment].concat();
        for key in keys {
            let of_file = key.verify(signed, &self.of_file);
            match (of_file, key.verify(&with_comment, &self.of_comment)) {
                (Ok(()), Ok(())) => return Ok(Some(*key)),
                (Err(error), Ok(())) => return Err(error),
                (Ok(()), Err(_)) => {
                    return Err(Refusal::SignatureInvalid
                        .because("the signature does not match its trusted comment"));
                }
                (Err(_), Err(_)) => {}
            }
        }
        Ok(None)
    }
}

fn is_comment(line: &[u8]) -> bool {
    line.starts_with(UNTRUSTED_COMMENT.as_bytes())
}

/// The lines that are not blank. A comment is signed as bytes, so it may be in any code page.
fn lines(file: &[u8]) -> Vec<Vec<u8>> {
    let text = text::decode(file);
    let bytes = text.as_ref().map_or(file, |text| text.as_bytes());
    (bytes.split(|byte| matches!(byte, b'\n' | b'\r')))
        .filter(|line| !line.trim_ascii().is_empty())
        .map(|line| line.trim_ascii_start().to_vec())
        .take(5)
        .collect()
}

fn not_minisign() -> Error {
    Refusal::SignatureInvalid.because("the signature is not in minisign's form")
}

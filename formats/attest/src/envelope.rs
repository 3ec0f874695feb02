//! DSSE, the envelope that signs a statement's exact bytes.

use base64::Engine;
use base64::engine::general_purpose::{STANDARD, STANDARD_NO_PAD};
use dx_core::keys::{PublicKey, SigningKey};
use serde::{Deserialize, Serialize};

const PAYLOAD_TYPE: &str = "application/vnd.in-toto+json";

/// Each signature that is tried costs a pass over the payload.
const MAX_SIGNATURES: usize = 16;

#[derive(Debug, Serialize, Deserialize)]
#[serde(rename_all = "camelCase")]
pub(crate) struct Envelope {
    payload_type: String,
    payload: String,
    signatures: Vec<Signature>,
}

#[derive(Debug, Serialize, Deserialize)]
struct Signature {
    /// It is not signed, so it is never read. Some verifiers need it to pick a key.
    #[serde(skip_deserializing)]
    keyid: String,
    sig: String,
}

impl Envelope {
    pub fn sign(payload: &[u8], key: &SigningKey) -> Self {
        Self {
            payload_type: PAYLOAD_TYPE.to_owned(),
            payload: STANDARD.encode(payload),
            signatures: vec![Signature {
                keyid: key.public_key().to_string(),
                sig: STANDARD.encode(key.sign(&signed_bytes(payload))),
            }],
        }
    }

    /// The statement inside, if that is what it holds. Nothing about it has been checked.
    pub fn payload(&self) -> Option<Vec<u8>> {
        decode(&self.payload).filter(|_| self.payload_type == PAYLOAD_TYPE)
    }

    pub fn is_signed_by(&self, key: PublicKey) -> bool {
        let Some(message) = self.payload().as_deref().map(signed_bytes) else {
            return false;
        };
        (self.signatures.iter().take(MAX_SIGNATURES))
            .filter_map(|signature| decode(&signature.sig)?.try_into().ok())
            .any(|signature| key.verify(&message, &signature).is_ok())
    }
}

/// What DSSE calls the pre-authentication encoding.
fn signed_bytes(payload: &[u8]) -> Vec<u8> {
    let (type_len, len) = (PAYLOAD_TYPE.len(), payload.len());
    let start = format!("DSSEv1 {type_len} {PAYLOAD_TYPE} {len} ");
    [start.as_bytes(), payload].concat()
}

/// DSSE allows either alphabet of base64.
fn decode(text: &str) -> Option<Vec<u8>> {
    let text = text
        .trim_end_matches('=')
        .replace('-', "+")
        .replace('_', "/");
    STANDARD_NO_PAD.decode(text).ok()
}

#[cfg(test)]
mod tests {
    #[test]
    fn the_signed_bytes_are_those_of_the_specification() {
        let expected = b"DSSEv1 28 application/vnd.in-toto+json 2 {}";
        assert_eq!(super::signed_bytes(b"{}"), expected);
    }
}

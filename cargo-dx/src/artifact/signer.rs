//! Who signed a file, and what that is worth.

use dx_core::keys::PublicKey;
use serde::ser::{Serialize, SerializeMap, Serializer};

/// The state of a signature that is valid or absent. An invalid one is a failure, not a state.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum Signature {
    Unsigned,
    /// No key was given to hold it to, and a key found inside a file proves nothing.
    Unchecked(PublicKey),
    /// In minisign's form, which does not hold its key, so without that nothing can be checked.
    Keyless,
    /// By one of the given keys.
    Trusted(PublicKey),
    /// By the first key that was seen for its package, which is remembered if the file passes.
    FirstUse(PublicKey),
    /// By a key that is remembered for its package.
    Remembered(PublicKey),
}

impl Signature {
    pub fn new(signer: Option<PublicKey>, trusted: &[PublicKey]) -> Self {
        match signer {
            None => Self::Unsigned,
            Some(signer) if trusted.contains(&signer) => Self::Trusted(signer),
            Some(signer) => Self::Unchecked(signer),
        }
    }

    pub fn signer(self) -> Option<PublicKey> {
        match self {
            Self::Unsigned | Self::Keyless => None,
            Self::Unchecked(signer)
            | Self::Trusted(signer)
            | Self::FirstUse(signer)
            | Self::Remembered(signer) => Some(signer),
        }
    }
}

/// As the two fields `signature` and `signer`.
impl Serialize for Signature {
    fn serialize<S: Serializer>(&self, serializer: S) -> Result<S::Ok, S::Error> {
        let state = match self {
            Self::Unsigned => "unsigned",
            Self::Unchecked(_) | Self::Keyless => "unchecked",
            Self::Trusted(_) => "trusted",
            Self::FirstUse(_) => "first-use",
            Self::Remembered(_) => "remembered",
        };
        let mut fields = serializer.serialize_map(Some(2))?;
        fields.serialize_entry("signature", state)?;
        fields.serialize_entry("signer", &self.signer().map(|key| key.to_string()))?;
        fields.end()
    }
}

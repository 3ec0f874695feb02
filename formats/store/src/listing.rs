//! The file that says how to put one package together again.

use dx_core::{Refusal, Result, Sha256};
use serde::{Deserialize, Serialize};

use crate::damaged;

/// A package's names, its size and its blocks.
#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize)]
#[non_exhaustive]
pub struct Listing {
    /// The name that it was first added under. Names are untrusted labels, and never paths.
    pub name: String,
    /// The names that the same bytes were added under later.
    #[serde(default, skip_serializing_if = "Vec::is_empty")]
    pub aliases: Vec<String>,
    /// Its length in bytes.
    pub size: u64,
    /// The digests of the blocks that, joined in this order, are the package.
    pub blocks: Vec<Sha256>,
}

impl Listing {
    /// Room for the most blocks that a DXP can have.
    pub(crate) const MAX_LEN: u64 = 80 << 20;

    /// Its name, and then the aliases.
    pub fn names(&self) -> impl Iterator<Item = &str> {
        std::iter::once(&self.name)
            .chain(&self.aliases)
            .map(String::as_str)
    }

    pub(crate) fn parse(json: &[u8]) -> Result<Self> {
        // Serde alone would also take an array for the fields, and any bytes in a text that it skips.
        let text = str::from_utf8(json)
            .ok()
            .filter(|it| it.trim_start().starts_with('{'));
        serde_json::from_str(text.ok_or_else(|| damaged("it is not a JSON object"))?)
            .map_err(|error| damaged(error.to_string()))
    }

    pub(crate) fn to_json(&self) -> Result<Vec<u8>> {
        let json = serde_json::to_vec(self).map_err(std::io::Error::from)?;
        if json.len() as u64 > Self::MAX_LEN {
            return Err(
                Refusal::LimitExceeded.because("the package has too many blocks for a store")
            );
        }
        Ok(json)
    }
}

//! The dependency list that cargo-auditable keeps in a binary: JSON, as a zlib stream.

use libdeflater::{CompressionLvl, Compressor, Decompressor};
use object::{Object, ObjectSection};
use serde::{Deserialize, Serialize};

use crate::error::Result;

/// The name of the section that holds it.
pub(crate) const SECTION: &str = ".dep-v0";

#[derive(Clone, Debug, Serialize, Deserialize)]
pub(crate) struct DependencyList {
    #[serde(default)]
    pub format: u32,
    pub packages: Vec<Package>,
}

#[derive(Clone, Debug, Serialize, Deserialize)]
pub(crate) struct Package {
    pub name: String,
    pub version: String,
    /// `crates.io`, `git`, `local` or `registry`.
    pub source: String,
    /// `build` for a package that is not linked in.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub kind: Option<String>,
    /// Positions in the list.
    #[serde(default, skip_serializing_if = "Vec::is_empty")]
    pub dependencies: Vec<usize>,
    #[serde(default, skip_serializing_if = "std::ops::Not::not")]
    pub root: bool,
}

impl DependencyList {
    /// The list in a linked `file`, if it has one that can be read.
    pub fn read(file: &[u8]) -> Option<Self> {
        // The limit that cargo-auditable's own reader has.
        const MAX_LEN: usize = 8 << 20;
        let (stream, mut json) = (section_of(file)?, vec![0; MAX_LEN]);
        let len = Decompressor::new()
            .zlib_decompress(stream, &mut json)
            .ok()?;
        serde_json::from_slice(&json[..len]).ok()
    }

    /// The content of the section.
    pub fn encode(&self) -> Result<Vec<u8>> {
        let json = serde_json::to_vec(self).map_err(std::io::Error::from)?;
        let mut compressor = Compressor::new(CompressionLvl::best());
        let mut stream = vec![0; compressor.zlib_compress_bound(json.len())];
        let len = compressor.zlib_compress(&json, &mut stream);
        stream.truncate(len.map_err(std::io::Error::other)?);
        Ok(stream)
    }
}

/// The content of the section in an ELF, PE or Mach-O `file`, perhaps with padding after it.
pub(crate) fn section_of(file: &[u8]) -> Option<&[u8]> {
    let file = object::File::parse(file).ok()?;
    file.section_by_name(SECTION)?.data().ok()
}

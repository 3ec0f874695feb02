//! A package taken apart, to be changed and put together again with its digests mended.

use anyhow::{Context, Result};
use dx_core::{Cursor, Refusal};
use serde_json::Value;

use crate::kit::sha256_hex;

/// Only for ASCII manifests, since serde_json does not escape other text.
pub struct Draft {
    pub manifest: Value,
    pub table: Vec<u8>,
    pub payload: Vec<u8>,
    pub signature: Vec<u8>,
}

impl Draft {
    /// Takes apart a package whose first TLV record is the manifest.
    pub fn parse(package: &[u8]) -> Result<Self> {
        let fields = package.get(16..).context("no header")?;
        let mut header = Cursor::new(fields, "the header", Refusal::InvalidHeader);
        let mut section = || Cursor::section(package, header.u64()?, header.u64()?, "a section");
        let mut block = Cursor::new(section()?, "the manifest", Refusal::InvalidManifestTlv);
        let (_type, len) = (block.u16()?, block.u32()?);
        let manifest: serde_json::Map<_, _> = serde_json::from_slice(block.take(len.into())?)?;
        Ok(Self {
            manifest: manifest.into(),
            table: section()?.to_vec(),
            payload: section()?.to_vec(),
            signature: section()?.to_vec(),
        })
    }

    /// Makes the three digests agree with a manifest that has no unknown fields.
    pub fn mend(&mut self) {
        self.manifest["chunk_table_sha256"] = sha256_hex(&self.table).into();
        self.manifest["payload_sha256"] = sha256_hex(&self.payload).into();
        if let Some(members) = self.manifest.as_object_mut() {
            members.remove("manifest_sha256");
        }
        self.manifest["manifest_sha256"] = sha256_hex(self.json().as_bytes()).into();
    }

    pub fn json(&self) -> String {
        let mut manifest = self.manifest.clone();
        manifest.sort_all_objects();
        manifest.to_string()
    }

    pub fn to_bytes(&self) -> Vec<u8> {
        self.with_block(&record(1, &self.json()))
    }

    /// The package with this manifest block in place of its own.
    pub fn with_block(&self, block: &[u8]) -> Vec<u8> {
        let sections = [block, &self.table, &self.payload, &self.signature];
        let mut package = b"DOMPKG10\x50\0\0\0\x01\0\0\0".to_vec();
        let mut offset = 80;
        for section in sections {
            package.extend(
                [offset, section.len() as u64]
                    .map(u64::to_le_bytes)
                    .concat(),
            );
            offset += section.len() as u64;
        }
        if self.signature.is_empty() {
            package[64..].fill(0);
        }
        package.extend(sections.concat());
        package
    }
}

/// A TLV record.
pub fn record(kind: u16, value: &str) -> Vec<u8> {
    let len = value.len() as u32;
    [
        &kind.to_le_bytes()[..],
        &len.to_le_bytes(),
        value.as_bytes(),
    ]
    .concat()
}

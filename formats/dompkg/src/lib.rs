//! Reader and writer for dompkg packages.
//!
//! The format's specification has a restrictive licence: see the `NOTICE` file. The manifest's
//! schema and the signature block are our own, and no interoperability is claimed.
//!
//! Chunks are compressed with Deflate. zstd is written and read only where the options set
//! `optional_codec`.
//!
//! ```
//! use dx_core::keys::SigningKey;
//! use dx_core::{EntryKind, EntryPath, Format, Item, Tree};
//! use dx_dompkg::Dompkg;
//! use std::io::Cursor;
//!
//! let readme = Item::from_bytes(EntryPath::new("README")?, EntryKind::File, "hello\n");
//! let (mut plain, mut signed) = (Cursor::new(Vec::new()), Cursor::new(Vec::new()));
//! Dompkg.write(&Tree::new(vec![readme])?, &Default::default(), &Default::default(), &mut plain)?;
//! let key = SigningKey::generate()?;
//! Dompkg.sign(plain.get_ref(), &key, &mut signed)?;
//!
//! let plain = Dompkg.open(plain.into_inner().into(), &Default::default())?;
//! let signed = Dompkg.open(signed.into_inner().into(), &Default::default())?;
//! assert_eq!(signed.verify()?.signer, Some(key.public_key()));
//! assert_eq!(signed.identity()?, plain.identity()?);
//! # Ok::<(), dx_core::Error>(())
//! ```

mod chunk;
mod codec;
mod header;
mod json;
mod manifest;
mod package;
mod rewrite;
mod signature;
mod tlv;
mod view;
mod write;

use dx_core::keys::SigningKey;
use dx_core::{
    Archive, Bytes, Capabilities, Format, Metadata, Output, ReadOptions, Result, Tree, WriteOptions,
};

/// The dompkg format, version 1.
#[derive(Clone, Copy, Debug, Default)]
pub struct Dompkg;

impl Format for Dompkg {
    fn name(&self) -> &'static str {
        "dompkg"
    }

    fn extensions(&self) -> &'static [&'static str] {
        &["dompkg"]
    }

    fn capabilities(&self) -> Capabilities {
        Capabilities {
            executables: true,
            symlinks: true,
            directories: true,
            metadata: true,
            signature: true,
            top_folder: false,
        }
    }

    fn recognizes(&self, head: &[u8]) -> bool {
        head.starts_with(header::MAGIC)
    }

    fn write(
        &self,
        tree: &Tree,
        metadata: &Metadata,
        options: &WriteOptions,
        out: &mut dyn Output,
    ) -> Result<()> {
        write::write(tree, metadata, options, None, out)
    }

    /// Keeps the TLV records and manifest fields of `original` that are unknown to this version.
    fn rewrite(
        &self,
        original: &Bytes,
        tree: &Tree,
        metadata: &Metadata,
        options: &WriteOptions,
        out: &mut dyn Output,
    ) -> Result<()> {
        let original = rewrite::Original::parse(original)?;
        write::write(tree, metadata, options, Some(&original), out)
    }

    fn open(&self, bytes: Bytes, options: &ReadOptions) -> Result<Box<dyn Archive>> {
        Ok(Box::new(package::Package::open(bytes, options)?))
    }

    fn sign(&self, archive: &[u8], key: &SigningKey, out: &mut dyn Output) -> Result<()> {
        let header = header::Header::parse(archive)?;
        let block = signature::SignatureBlock::new(header.content_hash(archive), key).to_json();
        out.write_all(&header.with_signature(block.len()).to_bytes())?;
        out.write_all(header.content(archive))?;
        out.write_all(block.as_bytes())?;
        Ok(())
    }
}

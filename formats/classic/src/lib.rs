//! Deterministic tar.gz, tar.zst and zip, written on all cores and read with care.
//!
//! The same tree, level and time always give the same bytes. The readers take what other tools
//! write, untidy or not, and refuse what two tools would unpack differently.
//!
//! ```
//! use std::io::Cursor;
//!
//! use dx_classic::TarGz;
//! use dx_core::{EntryKind, EntryPath, Format, Item, Tree};
//!
//! let path = EntryPath::new("tool-1.0/README")?;
//! let tree = Tree::new(vec![Item::from_bytes(path.clone(), EntryKind::File, "hello\n")])?;
//! let mut file = Cursor::new(Vec::new());
//! TarGz.write(&tree, &Default::default(), &Default::default(), &mut file)?;
//!
//! let archive = TarGz.open(file.into_inner().into(), &Default::default())?;
//! let mut text = Vec::new();
//! archive.read(&path, &mut text)?;
//! assert_eq!(text, b"hello\n");
//! # Ok::<(), dx_core::Error>(())
//! ```

mod catalog;
mod deflate;
mod omissions;
mod tar;
mod zip;

use std::io::Read;

use dx_core::{
    Archive, Bytes, Capabilities, Format, Metadata, Output, ReadOptions, Result, Sink, Tree,
    WriteOptions,
};

use crate::tar::Compression;

const CAPABILITIES: Capabilities = Capabilities {
    executables: true,
    symlinks: true,
    directories: true,
    metadata: false,
    signature: false,
    top_folder: true,
};

/// A tar archive in gzip, which is also what npm and crates.io serve.
#[derive(Clone, Copy, Debug)]
pub struct TarGz;

/// A tar archive in Zstandard frames.
#[derive(Clone, Copy, Debug)]
pub struct TarZst;

/// A zip archive with Unix modes, and zip64 where sizes or counts call for it.
#[derive(Clone, Copy, Debug)]
pub struct Zip;

impl Format for TarGz {
    fn name(&self) -> &'static str {
        "tar.gz"
    }

    fn extensions(&self) -> &'static [&'static str] {
        &["tar.gz", "tgz", "crate"]
    }

    fn capabilities(&self) -> Capabilities {
        CAPABILITIES
    }

    fn recognizes(&self, head: &[u8]) -> bool {
        Compression::Gzip.recognizes(head)
    }

    fn write(
        &self,
        tree: &Tree,
        _: &Metadata,
        options: &WriteOptions,
        out: &mut dyn Output,
    ) -> Result<()> {
        tar::write_gzip(tree, options, out)
    }

    fn open(&self, bytes: Bytes, options: &ReadOptions) -> Result<Box<dyn Archive>> {
        tar::open(Compression::Gzip, bytes, options)
    }

    fn stream(&self, input: &mut dyn Read, options: &ReadOptions, sink: &dyn Sink) -> Result<()> {
        tar::stream(Compression::Gzip, input, options, sink)
    }
}

impl Format for TarZst {
    fn name(&self) -> &'static str {
        "tar.zst"
    }

    fn extensions(&self) -> &'static [&'static str] {
        &["tar.zst", "tzst"]
    }

    fn capabilities(&self) -> Capabilities {
        CAPABILITIES
    }

    fn recognizes(&self, head: &[u8]) -> bool {
        Compression::Zstd.recognizes(head)
    }

    fn write(
        &self,
        tree: &Tree,
        _: &Metadata,
        options: &WriteOptions,
        out: &mut dyn Output,
    ) -> Result<()> {
        tar::write_zstd(tree, options, out)
    }

    fn open(&self, bytes: Bytes, options: &ReadOptions) -> Result<Box<dyn Archive>> {
        tar::open(Compression::Zstd, bytes, options)
    }

    fn stream(&self, input: &mut dyn Read, options: &ReadOptions, sink: &dyn Sink) -> Result<()> {
        tar::stream(Compression::Zstd, input, options, sink)
    }
}

impl Format for Zip {
    fn name(&self) -> &'static str {
        "zip"
    }

    fn extensions(&self) -> &'static [&'static str] {
        &["zip"]
    }

    fn capabilities(&self) -> Capabilities {
        CAPABILITIES
    }

    fn recognizes(&self, head: &[u8]) -> bool {
        zip::recognizes(head)
    }

    fn write(
        &self,
        tree: &Tree,
        _: &Metadata,
        options: &WriteOptions,
        out: &mut dyn Output,
    ) -> Result<()> {
        zip::write(tree, options, out)
    }

    fn open(&self, bytes: Bytes, options: &ReadOptions) -> Result<Box<dyn Archive>> {
        zip::open(bytes, options)
    }
}

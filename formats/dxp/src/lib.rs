//! DXP, a package format that is read in place: opening costs the same however many files it
//! holds, and one of them is found and checked without reading the others.
//!
//! [`Edition::First`] writes version 1. [`Edition::Second`] writes version 2, which models
//! executables, signs a tree of hashes, and can be [encrypted](encrypt). Both are read alike.
//!
//! [`Dxp`] writes, signs and streams packages through [`dx_core::Format`]. [`Package`] reads one
//! from a memory map and lends stored files without a copy, and [`read`] fetches a single file.
//!
//! ```
//! use std::{borrow::Cow, io::Cursor};
//!
//! use dx_core::{Archive, EntryKind, EntryPath, Format, Item, Level, Metadata, Tree};
//! use dx_core::{ReadOptions, WriteOptions};
//! use dx_dxp::{Dxp, Package};
//!
//! let readme = Item::from_bytes(EntryPath::new("README")?, EntryKind::File, "hello\n");
//! let mut out = Cursor::new(Vec::new());
//! let options = WriteOptions::new(Level::Fast);
//! Dxp.write(&Tree::new(vec![readme])?, &Metadata::default(), &options, &mut out)?;
//!
//! let package = Package::from_bytes(out.into_inner().into(), &ReadOptions::default())?;
//! package.verify()?;
//! let readme = package.get("README")?.expect("it was packed");
//! assert!(matches!(readme.content()?, Cow::Borrowed(b"hello\n")));
//! # Ok::<(), dx_core::Error>(())
//! ```

mod batch;
mod dependencies;
mod entry;
mod identical;
mod metadata;
mod package;
mod read_at;
mod read_once;
mod sections;
mod trailer;
mod v1;
mod v2;
mod version;

use std::io::Read;

use dx_core::keys::SigningKey;
use dx_core::{
    Archive, Bytes, Capabilities, Edition, Error, Format, Metadata, Output, ReadOptions, Refusal,
    Result, Sink, Tree, WriteOptions,
};

pub use package::{Member, Package};
pub use read_once::read;
pub use sections::Sections;
pub use v2::{MAX_RECIPIENTS, encrypt};

const MAGIC: [u8; 4] = *b"DXP\0";

/// The DXP format.
#[derive(Clone, Copy, Debug, Default)]
pub struct Dxp;

impl Dxp {
    /// The most bytes in one file.
    pub const MAX_FILE_SIZE: u64 = 1 << 30;
    /// The most entries in one package.
    pub const MAX_FILES: usize = 100_000;
    /// The most bytes in one path.
    pub const MAX_PATH_LEN: usize = 1024;

    /// Whether a file that starts with `head` claims to be of version 2.
    pub fn is_version_2(head: &[u8]) -> bool {
        v2::recognizes(head)
    }
}

impl Format for Dxp {
    fn name(&self) -> &'static str {
        "dxp"
    }

    fn extensions(&self) -> &'static [&'static str] {
        &["dxp"]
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
        head.starts_with(&MAGIC)
    }

    fn write(
        &self,
        tree: &Tree,
        metadata: &Metadata,
        options: &WriteOptions,
        out: &mut dyn Output,
    ) -> Result<()> {
        if options.edition == Edition::First {
            return v1::write(tree, metadata, options, out);
        }
        v2::write(tree, metadata, options, out)
    }

    fn open(&self, bytes: Bytes, options: &ReadOptions) -> Result<Box<dyn Archive>> {
        Ok(Box::new(Package::from_bytes(bytes, options)?))
    }

    fn sign(&self, archive: &[u8], key: &SigningKey, out: &mut dyn Output) -> Result<()> {
        if v2::recognizes(archive) {
            return v2::sign(archive, key, out);
        }
        v1::sign(archive, key, out)
    }

    fn stream(&self, input: &mut dyn Read, options: &ReadOptions, sink: &dyn Sink) -> Result<()> {
        let mut start = Vec::new();
        input.take(v2::START.len() as u64).read_to_end(&mut start)?;
        let input = &mut start.as_slice().chain(input);
        if v2::recognizes(&start) {
            return v2::stream(input, options, sink);
        }
        v1::stream(input, &options.limits, sink)
    }
}

/// Cuts a whole package into pieces that give it back when they are joined. None is empty.
///
/// In version 2 each block is a piece, so packages that share content share pieces. Version 1 has no
/// such blocks, and is cut at every mebibyte. The content of the pieces is not checked.
pub fn pieces(file: &[u8]) -> Result<Vec<&[u8]>> {
    if v2::recognizes(file) {
        return v2::pieces(file);
    }
    Ok(file.chunks(1 << 20).collect())
}

/// Refuses bytes that are not what was written.
fn damaged(fault: impl Into<String>) -> Error {
    Refusal::HashMismatch
        .because(fault)
        .with_hint("the file is damaged: download or copy it again")
}

fn cut_short() -> Error {
    Refusal::InvalidOffsets
        .because("the package is cut short")
        .with_hint("download or copy it again")
}

/// Refuses a file of `actual` bytes whose header declares another length.
fn check_length(declared: u64, actual: u64) -> Result<()> {
    if actual == declared {
        return Ok(());
    }
    let fault = if actual < declared {
        "is cut short"
    } else {
        "has bytes after its end"
    };
    Err(Refusal::InvalidOffsets
        .because(format!(
            "the package {fault}: its header says {declared} bytes, and there are {actual}"
        ))
        .with_hint("download or copy it again"))
}

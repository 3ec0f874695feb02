//! DXP, a package format that is read in place: opening costs the same however many files it
//! holds, and a hash index finds any of them in one step.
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

mod block;
mod dependencies;
mod header;
mod index;
mod metadata;
mod package;
mod read_at;
mod read_once;
mod signature;
mod stream;
mod table;
mod unpack;
mod version;
mod write;

use std::io::Read;

use dx_core::keys::SigningKey;
use dx_core::{
    Archive, Bytes, Capabilities, Error, Format, Metadata, Output, ReadOptions, Refusal, Result,
    Sink, Tree, WriteOptions,
};

pub use package::{Member, Package};
pub use read_once::read;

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
        head.starts_with(&header::MAGIC)
    }

    fn write(
        &self,
        tree: &Tree,
        metadata: &Metadata,
        options: &WriteOptions,
        out: &mut dyn Output,
    ) -> Result<()> {
        write::write(tree, metadata, options, out)
    }

    fn open(&self, bytes: Bytes, options: &ReadOptions) -> Result<Box<dyn Archive>> {
        Ok(Box::new(Package::from_bytes(bytes, options)?))
    }

    fn sign(&self, archive: &[u8], key: &SigningKey, out: &mut dyn Output) -> Result<()> {
        signature::sign(archive, key, out)
    }

    fn stream(&self, input: &mut dyn Read, options: &ReadOptions, sink: &dyn Sink) -> Result<()> {
        stream::stream(input, &options.limits, sink)
    }
}

/// Refuses bytes that are not what was written.
fn damaged(fault: impl Into<String>) -> Error {
    Refusal::HashMismatch
        .because(fault)
        .with_hint("the file is damaged: download or copy it again")
}

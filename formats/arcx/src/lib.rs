//! Reader and writer for ARCX archives.
//!
//! It reads everything that `arcx` 0.3.0 writes, and writes archives that `arcx` 0.3.0 extracts.
//! Executable bits, symlinks, empty directories, package metadata and a signature travel in room
//! that `arcx` ignores.
//!
//! ```
//! use dx_arcx::Arcx;
//! use dx_core::{EntryKind, EntryPath, Format, Item, Tree};
//!
//! let path = EntryPath::new("docs/hello.txt")?;
//! let tree = Tree::new(vec![Item::from_bytes(path.clone(), EntryKind::File, "hello\n")])?;
//! let mut file = std::io::Cursor::new(Vec::new());
//! Arcx.write(&tree, &Default::default(), &Default::default(), &mut file)?;
//!
//! let archive = Arcx.open(file.into_inner().into(), &Default::default())?;
//! let mut content = Vec::new();
//! archive.read(&path, &mut content)?;
//! assert_eq!(content, b"hello\n");
//! # Ok::<(), dx_core::Error>(())
//! ```

mod archive;
mod block;
mod envelope;
mod index;
mod manifest;
mod unpack;
mod write;

use dx_core::keys::SigningKey;
use dx_core::{
    Archive, Bytes, Capabilities, Format, Metadata, Output, ReadOptions, Result, Tree, WriteOptions,
};

/// The ARCX format, version 0.1.
#[derive(Clone, Copy, Debug, Default)]
pub struct Arcx;

impl Format for Arcx {
    fn name(&self) -> &'static str {
        "arcx"
    }

    fn extensions(&self) -> &'static [&'static str] {
        &["arcx"]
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
        envelope::is_any_generation(head)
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
        Ok(Box::new(archive::Reader::open(bytes, options)?))
    }

    fn sign(&self, archive: &[u8], key: &SigningKey, out: &mut dyn Output) -> Result<()> {
        envelope::Envelope::parse(archive)?.write_signed(archive, key, out)
    }
}

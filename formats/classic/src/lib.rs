//! Deterministic tar.gz, tar.zst, tar.xz and zip, written on all cores and read with care. Plain
//! tar, tar.bz2 and one file in any of those compressions are read too.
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
mod compression;
mod deflate;
mod formats;
mod lone;
mod omissions;
mod tar;
mod zip;

pub use formats::{Tar, TarBz2, TarGz, TarXz, TarZst, Zip};
pub use lone::Lone;

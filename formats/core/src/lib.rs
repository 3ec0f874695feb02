//! What every format of cargo-dx shares: entry paths, limits, refusal codes, the reader and writer
//! traits, the parallel block pipeline, safe extraction, atomic output and Ed25519 keys.
//!
//! Data flows one way. A [`Tree`] of sorted entries goes into [`Format::write`]; [`Format::open`]
//! gives an [`Archive`], which delivers entries to a [`Sink`].
//!
//! ```
//! use dx_core::{EntryKind, EntryPath, Item, Refusal, Tree};
//!
//! let tree = Tree::new(vec![
//!     Item::from_bytes(EntryPath::new("bin/tool")?, EntryKind::Executable, "#!/bin/sh\n"),
//!     Item::from_bytes(EntryPath::new("README")?, EntryKind::File, "hello\n"),
//! ])?;
//! assert_eq!(tree.items()[0].path().as_str(), "README");
//!
//! let escape = EntryPath::new("../etc/passwd").unwrap_err();
//! assert_eq!(escape.refusal(), Some(Refusal::UnsafePath));
//! # Ok::<(), dx_core::Error>(())
//! ```

mod atomic;
mod bytes;
pub mod calendar;
pub mod checksums;
mod content;
mod cursor;
mod digest;
mod entry;
mod error;
mod extract;
mod format;
pub mod json;
pub mod keys;
mod limits;
mod metadata;
mod path;
pub mod pipeline;
mod scan;
pub mod scratch;
mod sink;
mod spool;
pub mod text;
mod tree;
pub mod version;

pub use atomic::AtomicFile;
pub use bytes::Bytes;
pub use content::Content;
pub use cursor::Cursor;
pub use digest::{EntryDigest, Sha256, Sha256Hasher, digest_entries};
pub use entry::{Entry, EntryKind};
pub use error::{Error, ErrorKind, IoContext, Refusal, Remedy, Result};
pub use extract::{ExtractOptions, Extracted, Extractor};
pub use format::{
    Archive, Capabilities, Duplicates, Edition, Format, Level, Output, ReadOptions, Verified,
    WriteOptions,
};
pub use limits::{EntryGuard, Limits};
pub use metadata::{Dependency, Metadata};
pub use path::EntryPath;
pub use pipeline::Threads;
pub use scan::{Scan, scan};
pub use sink::{Discard, EntryWriter, Sink};
pub use spool::Spool;
pub use tree::{Item, Tree};

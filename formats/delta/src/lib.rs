//! DXD, a patch that turns one release of an artifact into the next, byte for byte.
//!
//! Compressed files have little in common, so a delta is made between what two archives hold, and
//! [`Delta::apply`] packs the result again. Addresses in programs are predicted from how the code
//! around them moved. Anything that is no archive, or that cannot be packed again to the same
//! bytes, is patched as it is.
//!
//! ```
//! use std::io::Cursor;
//!
//! use dx_core::Bytes;
//! use dx_delta::{Delta, Options};
//!
//! let old = Bytes::from(b"The first release of a file, which is mostly like the next.".to_vec());
//! let new = Bytes::from(b"The later release of a file, which is mostly like the next.".to_vec());
//! let (options, mut patch) = (Options::new(&[]), Vec::new());
//! dx_delta::make(&old, &new, &options, &mut patch)?;
//!
//! let mut patched = Cursor::new(Vec::new());
//! Delta::open(&patch)?.apply(&old, &options, &mut patched)?;
//! assert_eq!(patched.into_inner(), *new);
//! # Ok::<(), dx_core::Error>(())
//! ```

mod apply;
mod content;
mod header;
mod make;
mod matching;
mod packing;
mod plan;
mod predict;
mod spill;
mod window;

use dx_core::{Format, ReadOptions, WriteOptions};

pub use apply::Delta;
pub use header::recognizes;
pub use make::{Made, make};
pub use plan::Attachment;

/// What making or applying a delta may use.
#[derive(Clone, Copy)]
#[non_exhaustive]
pub struct Options<'a> {
    /// The archive formats that are looked into.
    pub formats: &'a [&'a dyn Format],
    /// The limits on what is read, and the threads.
    pub read: ReadOptions,
    /// How the new archive was probably written. Other levels and editions are tried after it.
    pub guess: WriteOptions,
    /// Takes the guess on trust, instead of packing the archive again to see whether it holds.
    /// Only the first and last 128 bytes, where a signature may lie, are then allowed to differ.
    pub trusts_guess: bool,
    /// Small files for the delta to carry along, such as a detached signature.
    pub attachments: &'a [Attachment],
}

impl<'a> Options<'a> {
    /// Options that look into these `formats`.
    pub fn new(formats: &'a [&'a dyn Format]) -> Self {
        Self {
            formats,
            read: ReadOptions::default(),
            guess: WriteOptions::default(),
            trusts_guess: false,
            attachments: &[],
        }
    }

    /// With a key, a delta could give away what an encrypted archive hides.
    fn keyless(&self) -> ReadOptions {
        let mut read = self.read;
        read.identities = &[];
        read
    }
}

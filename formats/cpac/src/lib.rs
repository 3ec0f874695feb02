//! CPAC: compression that first rewrites structured data, with twelve back ends, post-quantum
//! encryption and an archive format. The specification has restrictive terms; see `NOTICE`.
//!
//! ```
//! use dx_cpac::{Backend, DecodeOptions, Options, Profile};
//!
//! let table: String = (0..2000).map(|row| format!("{row},sensor-{},{}\n", row % 7, 3 * row)).collect();
//! let frame = dx_cpac::compress(table.as_bytes(), &Options::new(Backend::Zstd, Profile::Auto))?;
//! assert!(frame.len() < table.len() / 10);
//! assert_eq!(dx_cpac::decompress(&frame, &DecodeOptions::default())?, table.as_bytes());
//! # Ok::<(), dx_core::Error>(())
//! ```
//!
//! | For | Write with | Read with |
//! |---|---|---|
//! | Data in memory | [`compress`] | [`decompress`] |
//! | A mapped file of any size | [`compress_to`] | [`Frame`] |
//! | A pipe | [`StreamWriter`] | [`StreamReader`] |
//! | Secrets | [`encrypt`] | [`decrypt`] |
//! | A tree of files | [`Cpar`] | [`Cpar`] |

mod backend;
mod constraint;
mod cpar;
mod cphe;
mod frame;
mod handler;
mod memory;
mod options;
mod select;
mod simd;
mod transform;

pub use backend::{Backend, Dictionary};
pub use constraint::{ColumnReport, Constraint};
pub use cpar::Cpar;
pub use cphe::{Identity, Recipient, decrypt, encrypt};
pub use frame::{
    BlockInfo, Frame, FrameKind, StreamReader, StreamWriter, compress, compress_to, decompress,
    restore,
};
pub use handler::Handler;
pub use options::{DecodeOptions, Options, Progress};
pub use select::{Analysis, Compress, Profile, Selection, Trial, analyze, select};
pub use simd::{Kernel, Tier};
pub use transform::{Chain, Step};

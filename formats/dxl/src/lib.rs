//! DXL, a binary lock file that is lossless for `Cargo.lock` and `package-lock.json`.
//!
//! [`Contents`] is a lock file in memory, read from and written to its own text format. A [`Lock`] is
//! the DXL form: it opens in constant time and answers lookups without parsing. An [`Editor`] makes a
//! new revision of one, and logs it. `docs/formats/dxl.md` describes the bytes.
//!
//! ```
//! use dx_dxl::{Contents, Editor, Lock, Package, Reason};
//!
//! let text = r#"{"lockfileVersion":3,"packages":{"":{"dependencies":{"ms":"^2"}}}}"#;
//! let lock = Contents::parse(text.as_bytes())?.to_lock()?;
//! assert_eq!(lock.contents()?.to_text()?, text);
//!
//! let mut editor = Editor::new(&lock)?;
//! editor.add(Package::npm("node_modules/ms", "2.1.3"))?;
//! let lock: Lock = editor.finish(&Reason::now("install ms"))?;
//!
//! let ms = lock.get("ms")?.expect("it was just added");
//! assert_eq!(ms.version()?, "2.1.3");
//! assert_eq!(lock.graph()?.why(ms.index(), 10).paths, [[0, 1]]);
//! assert_eq!(lock.log()?[0].reason, "install ms");
//! # Ok::<(), dx_core::Error>(())
//! ```

mod cargo;
mod checksum;
mod contents;
mod cyclonedx;
mod diff;
mod graph;
mod json;
mod layout;
mod npm;
mod package;
mod pairing;
mod read;
mod url;
mod write;

pub use checksum::{Algorithm, Checksum};
pub use contents::{Contents, Ecosystem};
pub use diff::{Difference, DifferenceKind};
pub use graph::{Graph, Why};
pub use package::{DependencyKind, Package, Requirement};
pub use read::{Edge, Lock, LogEntry, Logged, Operation, PackageRef, Revision};
pub use url::without_credentials;
pub use write::{Editor, Reason, WriteGuard};

fn malformed(message: impl Into<String>) -> dx_core::Error {
    dx_core::Refusal::SchemaInvalid.because(message)
}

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

// Imports point one way: `layout` and `error`, then `model`, `text`, `read` and `write`. The graph,
// the comparison and the bill of materials stand on those.
mod cyclonedx;
mod diff;
mod error;
mod graph;
mod layout;
mod model;
mod platform;
mod read;
mod text;
mod unresolved;
mod url;
mod write;

pub use diff::{Difference, DifferenceKind};
pub use graph::{Graph, Why};
pub use model::{Algorithm, Checksum, Contents, DependencyKind, Ecosystem, Package, Requirement};
pub use platform::Platform;
pub use read::{Edge, Lock, LogEntry, Logged, Operation, PackageRef, Revision};
pub use unresolved::Unresolved;
pub use url::without_credentials;
pub use write::{Editor, Reason, WriteGuard};

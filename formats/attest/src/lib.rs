//! Signed statements of who built or rebuilt a file: SLSA provenance in an in-toto statement, in a
//! DSSE envelope, one to a line. `docs/formats/attestations.md` describes them.
//!
//! ```
//! use dx_attest::{Bundle, Role, Statement};
//! use dx_core::{Sha256, keys::SigningKey};
//!
//! let (key, digest) = (SigningKey::generate()?, Sha256::of(b"the file"));
//! let line = Statement::new(Role::Rebuilder, "app.tar.gz", digest).sign(&key);
//!
//! let bundle = Bundle::parse(line.as_bytes());
//! let found = bundle.about(digest, &[key.public_key()]);
//! assert_eq!(found.trusted[0].statement.role, Role::Rebuilder);
//! assert!(bundle.about(Sha256::of(b"another"), &[key.public_key()]).trusted.is_empty());
//! # Ok::<(), dx_core::Error>(())
//! ```

mod bundle;
mod envelope;
mod statement;

pub use bundle::{Attestation, Bundle, Found};
pub use statement::{Resource, Role, Statement};

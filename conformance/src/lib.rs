//! Golden vectors, determinism checks, interop steps, property tests and fuzz bodies for every
//! format, and the runner for them. A format is one module here and one row in [`suites`].
//!
//! ```
//! use dx_conformance::{Goldens, Kind, Outcome, Refused, Suite, kit};
//!
//! let mut suite = Suite::new("hex", "txt", |file, _params| {
//!     let bytes = hex::decode(file).map_err(|error| Refused::new("refuse.schema_invalid", error))?;
//!     Ok(serde_json::json!({ "size": bytes.len() }))
//! });
//! suite.valid("two-bytes", || Ok(hex::encode("hi").into()), || Ok(serde_json::json!({ "size": 2 })));
//! suite.invalid("odd-length", "refuse.schema_invalid", || Ok(b"686".to_vec()));
//! suite.property("round-trip", 16, || kit::payloads(100), |bytes| {
//!     kit::same_bytes(&bytes, &hex::decode(hex::encode(&bytes))?)
//! });
//!
//! let cases = suite.cases(&Goldens::default());
//! let property = cases.iter().find(|case| case.kind == Kind::Property).unwrap();
//! assert_eq!(property.run(), Outcome::Passed);
//! ```

mod arcx;
mod attestations;
mod binary;
mod checksums;
mod classic;
mod cpac;
pub mod cpac_transforms;
mod dompkg;
mod dxd;
mod dxl;
mod dxp;
pub mod kit;
mod lizard;
mod minisign;
mod relay;
mod runner;
mod sections;
mod store;

pub use runner::{
    Case, FuzzTarget, Goldens, Kind, Outcome, Params, Refused, Skip, Suite, Vector, cli,
};

/// The suite of every format.
#[rustfmt::skip] // One row for each.
pub fn suites() -> Vec<Suite> {
    vec![
        dxp::suite(),
        sections::suite(),
        store::suite(),
        dxd::suite(),
        dxl::suite(),
        classic::tar_gz(),
        classic::tar_zst(),
        classic::tar_xz(),
        classic::tar_bz2(),
        classic::tar(),
        classic::lone(),
        classic::zip(),
        arcx::suite(),
        dompkg::suite(),
        lizard::suite(),
        cpac::suite(),
        cpac::archive::suite(),
        attestations::suite(),
        binary::suite(),
        checksums::suite(),
        minisign::suite(),
    ]
}

/// The fuzz body of this name.
///
/// # Panics
///
/// If no suite has it.
pub fn fuzz_body(name: &str) -> fn(&[u8]) {
    let suites = suites();
    let target = suites
        .iter()
        .flat_map(Suite::fuzz_targets)
        .find(|target| target.name == name);
    target
        .unwrap_or_else(|| panic!("no suite has the fuzz target `{name}`"))
        .body
}

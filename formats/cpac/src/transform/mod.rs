//! Reversible rewrites that make data easier for a back end to compress.
//!
//! Their layouts are in `docs/formats/cpac-transforms.md`.

pub(crate) mod bwt;
mod chain;
mod dedup;
pub(crate) mod estimate;
mod field_lz;
mod float_split;
pub(crate) mod integers;
mod matches;
mod packed;
mod parse_int;
pub(crate) mod prefix_strip;
mod range_pack;
mod rolz;
mod segments;
mod step;
pub(crate) mod tokenize;
pub(crate) mod wire;

use dx_core::{Error, Refusal};

pub use chain::Chain;
pub(crate) use matches::common_prefix;
pub use step::Step;

/// Transformed data that no encoder writes.
#[cold]
pub(crate) fn malformed(what: &str) -> Error {
    Refusal::SchemaInvalid.because(format!("the transformed data is damaged: {what}"))
}

fn too_large(max_len: usize) -> Error {
    Refusal::LimitExceeded.because(format!(
        "the transformed data holds more than the {max_len} bytes allowed"
    ))
}

//! What the suites share: sample data, damaged copies, outside tools and the archive suite.

mod archive;
mod bytes;
mod outside;
pub mod programs;
pub mod samples;
pub mod trees;

pub use archive::{ALLOW_ZSTD, Archiver, Damage, IDENTITY, TRUSTED_KEY, fuzz_limits};
pub use bytes::{
    every_flip, every_truncation, noise, patched, pattern, payloads, prose, same_bytes, sha256_hex,
};
pub use outside::{Tool, bench_input, python, repository, run, test_data};
pub use samples::Sample;

//! Artifacts on disk, in any format: opening, checking and writing them with their side files.

pub(crate) mod attestations;
pub(crate) mod auditable;
pub(crate) mod bare;
pub(crate) mod binaries;
pub(crate) mod checksums;
mod comparison;
pub(crate) mod convert;
pub(crate) mod delta;
pub(crate) mod description;
pub(crate) mod detached;
pub(crate) mod directory;
pub(crate) mod encryption;
pub(crate) mod first_use;
pub(crate) mod formats;
mod input;
pub(crate) mod keys;
pub(crate) mod lock;
#[cfg(all(feature = "mount", target_os = "linux"))]
pub(crate) mod mount;
mod output;
pub(crate) mod provenance;
mod recipe;
pub(crate) mod record;
pub(crate) mod sections;
mod shape;
mod signer;
pub(crate) mod store;
pub(crate) mod sums;
pub(crate) mod unread;

use std::path::{Path, PathBuf};

pub(crate) use comparison::Comparison;
pub(crate) use input::{Artifact, is_stdin, read_input, stream_stdin};
pub(crate) use output::{Written, publish, publish_signed_copy, publish_with};
pub(crate) use recipe::Recipe;
pub(crate) use shape::{Part, Shape};
pub(crate) use signer::Signature;

/// The detached signature of `artifact`.
pub(crate) fn signature_path(artifact: &Path) -> PathBuf {
    artifact.with_added_extension("sig")
}

/// The signature of `artifact` in minisign's form.
pub(crate) fn minisig_path(artifact: &Path) -> PathBuf {
    artifact.with_added_extension("minisig")
}

/// What its maker and its rebuilders attest of `artifact`.
pub(crate) fn attestations_path(artifact: &Path) -> PathBuf {
    artifact.with_added_extension("intoto.jsonl")
}

/// The `sha256sum` line of `artifact`.
pub(crate) fn checksum_path(artifact: &Path) -> PathBuf {
    artifact.with_added_extension("sha256")
}

//! Artifacts on disk, in any format: opening, checking and writing them with their side files.

mod input;
mod output;

use std::path::{Path, PathBuf};

pub(crate) use input::{Artifact, is_stdin, read_input, stream_stdin};
pub(crate) use output::{Published, publish, publish_signed_copy, publish_with};

/// The detached signature of `artifact`.
pub(crate) fn signature_path(artifact: &Path) -> PathBuf {
    artifact.with_added_extension("sig")
}

/// The `sha256sum` line of `artifact`.
pub(crate) fn checksum_path(artifact: &Path) -> PathBuf {
    artifact.with_added_extension("sha256")
}

//! Deterministic tar.gz, tar.zst and zip.

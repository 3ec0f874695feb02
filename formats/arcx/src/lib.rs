//! Reader and writer for ARCX archives.

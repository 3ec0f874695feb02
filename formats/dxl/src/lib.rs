//! DXL, a binary lock file that is lossless for Cargo.lock and package-lock.json.

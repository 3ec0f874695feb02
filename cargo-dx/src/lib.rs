//! Pack a Rust project into a deterministic, signed artifact, rebuild it bit for bit, and name the crate when it differs.

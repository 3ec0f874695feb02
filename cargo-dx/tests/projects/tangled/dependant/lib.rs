// A fault of its own, behind those of its dependency.
pub static STAMP: (&&str, &str) = (&banner::STAMP, env!("CARGO_MANIFEST_DIR"));

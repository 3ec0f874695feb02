include!(concat!(env!("OUT_DIR"), "/index.rs"));

// These change the library's metadata, but nothing uses them.
pub const BUILT_AT: &str = env!("BUILT_AT");
pub const SOURCES: &str = env!("CARGO_MANIFEST_DIR");

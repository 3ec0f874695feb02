//! Entry paths, limits, keys, safe extraction and the archive traits of cargo-dx.

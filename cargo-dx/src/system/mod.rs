//! This machine: paths, processes, signals, git and toolchains, and what every engine is given.

pub(crate) mod cache;
pub(crate) mod context;
pub(crate) mod data;
pub(crate) mod epoch;
pub(crate) mod files;
pub(crate) mod git;
pub(crate) mod interrupt;
pub(crate) mod paths;
pub(crate) mod preload;
pub(crate) mod process;
pub(crate) mod progress;
pub(crate) mod text;
pub(crate) mod toolchain;
pub(crate) mod units;

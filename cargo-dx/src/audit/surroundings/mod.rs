//! Stage 1: all that differs between the two builds, and the two values that each thing takes.

pub(super) mod cargo_home;
pub(super) mod directories;
pub(super) mod factor;
pub(super) mod inherited;
pub(super) mod isolate;
pub(super) mod processor;
pub(super) mod relocation;
pub(super) mod setup;
pub(super) mod sources;

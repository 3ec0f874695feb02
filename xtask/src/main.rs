//! Chores for cargo-dx.

fn main() {}

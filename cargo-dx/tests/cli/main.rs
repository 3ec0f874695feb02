//! Tests that run the real executable. They share one binary, to be linked once.

mod archives;
mod attestations;
mod audit;
mod causes;
mod checkouts;
mod convert;
#[cfg(feature = "cpac")]
mod cpac;
#[cfg(not(feature = "cpac"))]
mod cpac_off;
mod delta;
mod deps;
mod diff;
mod downloads;
mod encryption;
mod first_recipe;
mod first_use;
mod foreign;
mod git;
mod hermetic;
mod like_cargo;
mod linkers;
mod lock;
mod lock_embedded;
mod lock_storage;
mod lock_uses;
mod mount;
mod pack;
mod promises;
mod published;
mod readme;
mod rebuild;
mod recipe;
#[cfg(not(any(feature = "cpac", feature = "dompkg")))]
mod reference;
mod release;
mod side_files;
mod store;
mod stored;
mod support;

// These modules do not compile elsewhere, so a test stands for each and is reported as skipped.

#[cfg(not(all(target_os = "linux", target_arch = "x86_64", target_env = "gnu")))]
#[test]
#[ignore = "needs x86-64 Linux with glibc"]
fn foreign() {
    panic!("needs x86-64 Linux with glibc");
}

#[cfg(not(target_os = "linux"))]
#[test]
#[ignore = "needs Linux"]
fn hermetic() {
    panic!("needs Linux");
}

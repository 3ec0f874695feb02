//! Tests that run the real executable. They share one binary, to be linked once.

#![cfg(unix)]

mod rebuild;
#[allow(dead_code)]
mod support;

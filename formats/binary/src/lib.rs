//! Reads executables and shared libraries that someone else made, and supplies what it takes to
//! link the same code as they did.
//!
//! - [`Making`] is what a file tells of how it was built. ELF, PE and Mach-O files are read.
//! - A [`Runtime`] describes the start files of one build image by layout and digest. It takes their
//!   bytes from a binary only if they have those digests, and makes stubs for its libraries.
//! - A [`Sysroot`] is a real copy of such an image.
//! - [`Comparison`] says which functions of two x86-64 ELF files agree, addresses aside.
//!
//! Every file is untrusted. Nothing that is read here names a program to run.
//!
//! ```
//! use dx_binary::{Making, Runtime};
//!
//! assert!(Making::read(b"#!/bin/sh\n").is_none());
//! assert!(Runtime::known().iter().any(|runtime| runtime.name() == "manylinux2014"));
//! ```

mod comparison;
mod elf;
mod frames;
mod making;
mod runtime;
mod sysroot;
mod write;

pub use comparison::{Code, Comparison, SectionDifference};
pub use elf::Elf;
pub use making::{Crate, Kind, Making, Paths, Rustc};
pub use runtime::{LinkFile, Runtime, StartFiles, Stub, Witness, symbol_table};
pub use sysroot::Sysroot;

//! A model of executables: where their addresses are, and how to take them out of the way.
//!
//! Addresses are what makes a program compress badly and makes two of its releases differ
//! everywhere. [`regions`] cuts a file into parts and names the [`Model`] of each.
//! [`Model::split`] moves the addresses of a part into streams of their own, and [`Model::join`]
//! undoes that exactly, whatever the bytes were. [`Model::references`] lists the addresses, for
//! deltas. [`Packer`] and [`Unpacker`] compress the streams.
//!
//! ```
//! use dx_model::{Model, Streams};
//!
//! // Two calls to one function, whose operands differ because they are relative.
//! let code = [0xe8, 0x10, 0, 0, 0, 0xe8, 0x0b, 0, 0, 0];
//! let (model, mut streams) = (Model::X86 { span: 0x2000 }, Streams::default());
//! model.split(0x1000, &code, &mut streams);
//! assert_eq!(streams[0][..5], streams[0][5..]);
//!
//! let mut again = [0; 10];
//! model.join(0x1000, &mut streams.each_ref().map(Vec::as_slice), &mut again)?;
//! assert_eq!(again, code);
//! # Ok::<(), dx_core::Error>(())
//! ```

mod arm64;
mod data;
mod layout;
mod model;
mod numbers;
mod packing;
mod reference;
mod x86;

pub use layout::{Region, regions};
pub use model::{Model, Sources, Streams};
pub use numbers::{unzigzag, zigzag};
pub use packing::{Method, Packer, Unpacker};
pub use reference::{Form, Reference};

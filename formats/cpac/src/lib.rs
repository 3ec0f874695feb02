//! CPAC frames, back ends, transforms and encryption.

mod constraint;
mod handler;
mod select;
mod simd;
mod transform;

pub use constraint::{ColumnReport, Constraint};
pub use handler::Handler;
pub use select::{Analysis, Compress, Profile, Selection, Trial, analyze, select};
pub use simd::{Kernel, Tier};
pub use transform::{Chain, Step};

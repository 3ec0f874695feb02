//! Turns the suites into cases, runs them and reports.

mod against;
mod case;
pub mod cli;
mod golden;
mod junit;
mod report;
mod suite;
#[cfg(test)]
mod tests;

pub use case::{Case, Kind, Outcome, Skip};
pub(crate) use golden::first_difference;
pub use golden::{Goldens, Params, Refused, Vector};
pub use suite::{FuzzTarget, Suite};

//! The part of the CPAC suite that pins transforms, handlers and the choice among them.

pub(crate) mod free_text;
mod fuzz;
mod gains;
mod inference;
mod invalid;
mod round_trips;
pub mod samples;

use dx_cpac::{Backend, Chain, Options, Profile};

use crate::Suite;

/// Adds the invalid vectors, properties and fuzz bodies to the CPAC suite.
pub fn register(suite: &mut Suite) {
    invalid::register(suite);
    round_trips::register(suite);
    gains::register(suite);
    free_text::register(suite);
    inference::register(suite);
    suite.exhaustive("transform-fuzzers-read-their-seeds", fuzz::check_seeds);
    suite.fuzz("cpac_transform_decode", fuzz::decode);
    suite.fuzz("cpac_transform_round_trip", fuzz::round_trip);
}

/// Options for the same back end and level with no transform, against which gains are measured.
pub fn plain(backend: Backend) -> Options {
    with_chain(backend, Chain::default())
}

fn with_chain(backend: Backend, chain: Chain) -> Options {
    let mut options = Options::new(backend, Profile::Auto);
    options.chain = Some(chain);
    options
}

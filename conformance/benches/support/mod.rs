//! What the benchmarks share.

use std::time::Duration;

use criterion::Criterion;

/// Few and short samples, so that all benchmarks run in minutes.
pub fn brief() -> Criterion {
    Criterion::default()
        .sample_size(10)
        .warm_up_time(Duration::from_millis(200))
        .measurement_time(Duration::from_secs(1))
}

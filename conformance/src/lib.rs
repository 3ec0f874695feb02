//! Golden runner, property tests, fuzz bodies and benchmarks for every format.

//! The targets are thin: their bodies live in `dx-conformance`, where `cargo test` replays them.

/// Makes this program the fuzzer for the body that is registered under the program's name.
#[macro_export]
macro_rules! target {
    () => {
        static BODY: std::sync::LazyLock<fn(&[u8])> =
            std::sync::LazyLock::new(|| dx_conformance::fuzz_body(env!("CARGO_BIN_NAME")));

        libfuzzer_sys::fuzz_target!(|input: &[u8]| BODY(input));
    };
}

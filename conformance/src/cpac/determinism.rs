//! The six determinism checks that the specification lists.

use anyhow::{Context, Result, ensure};
use dx_core::Threads;
use dx_cpac::{Backend, Dictionary, FrameKind, Options, Profile};

use super::{available_backends, quick, round_trip};
use crate::cpac_transforms::samples;
use crate::{Suite, kit};

pub(super) fn add_to(suite: &mut Suite) {
    suite.determinism("empty-input", || repeats_everywhere(b"", usize::MAX));
    suite.determinism("single-byte", || repeats_everywhere(b"x", usize::MAX));
    suite.determinism("all-zeros", || repeats_everywhere(&[0; 8000], 500));
    suite.determinism("random-data", || {
        repeats_everywhere(&kit::noise(1, 3000), 3200)
    });
    suite.determinism("cross-thread", check_threads);
    suite.determinism("multi-iteration", check_iterations);
}

/// Every back end and profile gives the same bytes twice, and all but raw `max_len` at most.
fn repeats_everywhere(input: &[u8], max_len: usize) -> Result<()> {
    let backends = available_backends().map(|backend| Options::new(backend, Profile::Auto));
    let profiles = Profile::ALL
        .iter()
        .map(|&profile| Options::new(Backend::Zstd, profile));
    for options in backends.chain(profiles) {
        let name = || format!("{} with {}", options.backend, options.profile);
        let frame = round_trip(input, &options).with_context(name)?;
        kit::same_bytes(&frame, &dx_cpac::compress(input, &options)?).with_context(name)?;
        ensure!(
            options.backend == Backend::Raw || frame.len() <= max_len,
            "{} gives {} bytes",
            name(),
            frame.len()
        );
    }
    Ok(())
}

/// Blocks of many kinds, so that a thread's context meets them in an order that varies.
fn mixed_input() -> Vec<u8> {
    samples::typical(1000)
        .into_iter()
        .flat_map(|(_, bytes)| bytes)
        .collect()
}

fn check_threads() -> Result<()> {
    let input = mixed_input();
    let mut with_dictionary = Options::default();
    with_dictionary.dictionary = Some(Dictionary::new(kit::prose(9, 2000))?);
    for mut options in available_backends()
        .map(quick)
        .chain([Options::default(), with_dictionary])
    {
        for frame in [FrameKind::Parallel, FrameKind::Stream] {
            (options.frame, options.block_size, options.threads) =
                (Some(frame), 1000, Threads::ONE);
            let alone = round_trip(&input, &options)?;
            options.threads = Threads::new(5);
            kit::same_bytes(&alone, &dx_cpac::compress(&input, &options)?)
                .with_context(|| format!("{frame} with {}", options.backend))?;
        }
    }
    Ok(())
}

/// Each run has hash tables with new seeds, which must not show in the output.
fn check_iterations() -> Result<()> {
    for (step, input) in samples::typical(1000) {
        let options = Options::new(Backend::Zstd, Profile::Max);
        let first = round_trip(&input, &options)?;
        for _ in 0..2 {
            kit::same_bytes(&first, &dx_cpac::compress(&input, &options)?)
                .with_context(|| format!("on the sample for {step}"))?;
        }
    }
    Ok(())
}

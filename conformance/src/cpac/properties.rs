//! What holds for every back end, level and frame.

use std::io::Cursor;

use anyhow::{Context, Result, bail, ensure};
use dx_core::Refusal;
use dx_cpac::FrameKind::{Parallel, Standard, Stream, Transformed};
use dx_cpac::{Backend, DecodeOptions, Dictionary, Frame, FrameKind, Options, Profile};
use proptest::prelude::*;
use proptest::sample::select;

use super::{decompress, framed, quick, require, round_trip};
use crate::cpac_transforms::plain;
use crate::{Suite, kit};

pub(super) fn add_to(suite: &mut Suite) {
    for &backend in Backend::ALL {
        suite.exhaustive(format!("levels-{backend}"), move || check_levels(backend));
        suite.exhaustive(format!("damage-{backend}"), move || check_damage(backend));
    }
    let settings = || {
        let backends = select(super::available_backends().collect::<Vec<_>>());
        let frames = select(vec![Standard, Parallel, Transformed, Stream]);
        (
            kit::payloads(4000),
            backends,
            select(Profile::ALL.to_vec()),
            frames,
            256..3000usize,
            any::<bool>(),
        )
    };
    suite.property(
        "frames-round-trip",
        96,
        settings,
        |(input, backend, profile, frame, block_size, checksum)| {
            let mut options = quick(backend);
            (options.chain, options.profile, options.frame) = (None, profile, Some(frame));
            (options.block_size, options.checksum, options.verify) = (block_size, checksum, true);
            let written = round_trip(&input, &options)?;
            ensure!(
                FrameKind::of(&written) == Some(frame),
                "another frame was written"
            );
            Ok(())
        },
    );
    suite.exhaustive("cpbl-above-256-kib", check_threshold);
    suite.exhaustive("damaged-descriptor", check_descriptor_damage);
    suite.exhaustive("limits", check_limits);
    suite.exhaustive("large-blocks-stream", check_large_blocks);
    suite.exhaustive("trained-dictionary", check_dictionary);
    suite.exhaustive("tp-passes-plain-data", check_restore);
}

fn check_levels(backend: Backend) -> Result<()> {
    require(backend)?;
    let (input, mut options) = (kit::prose(2, 6000), plain(backend));
    let mut sizes = Vec::new();
    for level in backend.levels().into_iter().flatten() {
        options.level = Some(level);
        sizes.push(
            round_trip(&input, &options)
                .with_context(|| format!("at level {level}"))?
                .len(),
        );
    }
    ensure!(
        sizes.is_empty() || sizes.last() < sizes.first(),
        "the levels give {sizes:?}"
    );
    options.level = Some(backend.levels().map_or(1, |levels| levels.end() + 1));
    ensure!(
        dx_cpac::compress(&input, &options).is_err(),
        "a level past the last was accepted"
    );
    Ok(())
}

/// With a checksum, no flip or cut gives other data.
fn check_damage(backend: Backend) -> Result<()> {
    require(backend)?;
    let input = kit::prose(3, 300);
    for frame in [Standard, Parallel, Stream] {
        let mut options = framed(quick(backend), frame);
        options.checksum = true;
        check_all_damage(&input, &round_trip(&input, &options)?).context(frame)?;
    }
    Ok(())
}

/// zstd's checksum holds for the transformed bytes, whatever the descriptor says to do with them.
fn check_descriptor_damage() -> Result<()> {
    let (input, mut options) = (kit::pattern(400), Options::default());
    options.chain = Some("delta:4,zigzag,transpose:4".parse()?);
    check_all_damage(&input, &round_trip(&input, &options)?)
}

fn check_all_damage(input: &[u8], frame: &[u8]) -> Result<()> {
    let mut options = DecodeOptions::default();
    options.threads = dx_core::Threads::ONE;
    let check = |copy: &[u8]| match dx_cpac::decompress(copy, &options) {
        Ok(output) => kit::same_bytes(input, &output),
        Err(error) if error.refusal().is_some() => Ok(()),
        Err(error) => bail!("failed without a refusal code: {error}"),
    };
    kit::every_flip(frame, check)?;
    kit::every_truncation(frame, check)
}

fn check_threshold() -> Result<()> {
    for (len, expected, blocks) in [
        (256 << 10, Standard, 1),
        ((256 << 10) + 1, Parallel, 1),
        ((1 << 20) + 1, Parallel, 2),
    ] {
        let (mut frame, mut reports) = (Cursor::new(Vec::new()), Vec::new());
        let kind = dx_cpac::compress_to(
            &vec![7; len],
            &quick(Backend::Zstd),
            &mut frame,
            |progress| reports.push(progress),
        )?;
        ensure!(
            kind == expected && frame.get_ref().starts_with(expected.magic().as_bytes()),
            "{len} bytes gave {kind}"
        );
        let last = reports.last().map(|last| (last.done, last.total));
        ensure!(
            (reports.len(), last) == (blocks, Some((len as u64, Some(len as u64)))),
            "progress was {reports:?}"
        );
    }
    Ok(())
}

fn check_limits() -> Result<()> {
    let input = vec![0; 100_000];
    for frame in [Standard, Parallel, Stream] {
        let frame = round_trip(&input, &framed(quick(Backend::Zstd), frame))?;
        let mut options = DecodeOptions::default();
        (options.limits.max_size, options.limits.max_ratio) = (100_000, 0);
        Frame::parse(&frame, &options)?;
        options.limits.max_size -= 1;
        let refusal = Frame::parse(&frame, &options)
            .err()
            .and_then(|error| error.refusal());
        ensure!(
            refusal == Some(Refusal::LimitExceeded),
            "past the cap, parsing gives {refusal:?}"
        );
    }
    Ok(())
}

/// A block past the memory cap still decodes where the back end streams, and is refused elsewhere.
fn check_large_blocks() -> Result<()> {
    let (input, mut decoding) = (kit::pattern(150_000), DecodeOptions::default());
    decoding.max_block_size = 1000;
    for backend in super::available_backends() {
        let mut options = quick(backend);
        options.checksum = true;
        let mut frame = dx_cpac::compress(&input, &options)?;
        let outcome = dx_cpac::decompress(&frame, &decoding);
        if matches!(
            backend,
            Backend::Lz4 | Backend::Snappy | Backend::Lizard | Backend::Lzham
        ) {
            ensure!(
                outcome.is_err_and(|error| error.refusal() == Some(Refusal::LimitExceeded)),
                "{backend}"
            );
            continue;
        }
        kit::same_bytes(&input, &outcome?).context(backend)?;
        // The middle of the checksum step, or else of the payload.
        let at = if backend.has_checksum() {
            frame.len() / 2
        } else {
            17
        };
        frame[at] ^= 1;
        ensure!(
            dx_cpac::decompress(&frame, &decoding).is_err(),
            "{backend} let damage pass"
        );
    }
    Ok(())
}

fn check_dictionary() -> Result<()> {
    let record = |seed: u64| {
        let note = String::from_utf8_lossy(&kit::prose(seed, 30)).into_owned();
        format!(
            "{{\"schema\":\"urn:example:event:v2\",\"kind\":\"heartbeat\",\"region\":\"north-east\",\"serial\":{seed},\"note\":{note:?}}}"
        )
    };
    let samples: Vec<_> = (0..200).map(record).collect();
    let (input, mut options) = (record(999).into_bytes(), Options::default());
    let without = round_trip(&input, &options)?.len();
    options.dictionary = Some(Dictionary::train(&samples, 2048)?);
    let frame = round_trip(&input, &options)?;
    ensure!(
        frame.len() < without * 2 / 3,
        "{} bytes with the dictionary, {without} without",
        frame.len()
    );
    let error = decompress(&frame)
        .err()
        .context("it decodes without the dictionary")?;
    ensure!(error.to_string().contains("dictionary"), "{error}");
    options.backend = Backend::Gzip;
    ensure!(
        dx_cpac::compress(&input, &options).is_err(),
        "gzip took a dictionary"
    );
    Ok(())
}

fn check_restore() -> Result<()> {
    let (input, mut options) = (b"TPS reports", framed(Options::default(), Transformed));
    options.chain = Some("delta".parse()?);
    for data in [input.to_vec(), dx_cpac::compress(input, &options)?] {
        kit::same_bytes(input, &dx_cpac::restore(&data, &DecodeOptions::default())?)?;
    }
    Ok(())
}

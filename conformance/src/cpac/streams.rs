//! The `Read` and `Write` adapters of the CS frame.

use std::io::{Read, Write};

use anyhow::{Result, ensure};
use dx_core::{Refusal, Threads};
use dx_cpac::{Backend, DecodeOptions, FrameKind, Options, StreamReader, StreamWriter};

use super::{decompress, framed, quick, standard_frame};
use crate::{Suite, kit};

pub(super) fn add_to(suite: &mut Suite) {
    let writes = || (kit::payloads(5000), 1..2000usize, 1..4usize);
    suite.property(
        "stream-adapters",
        48,
        writes,
        |(input, piece_len, threads)| check_adapters(&input, piece_len, Threads::new(threads)),
    );
    suite.exhaustive("stream-reader-agrees-on-damage", check_damage);
    suite.exhaustive("stream-writer-holds-to-its-length", check_length);
    suite.exhaustive("stream-reader-keeps-the-cap", check_cap);
    suite.exhaustive("stream-reader-holds-one-oversized-block", check_oversized);
}

fn options() -> Options {
    framed(quick(Backend::Zstd), FrameKind::Stream)
}

pub(super) fn read_stream(frame: &[u8], options: DecodeOptions) -> dx_core::Result<Vec<u8>> {
    let mut output = Vec::new();
    StreamReader::new(frame, options)?.read_to_end(&mut output)?;
    Ok(output)
}

/// However the input is divided, both writers give the frame that `compress` gives.
fn check_adapters(input: &[u8], piece_len: usize, threads: Threads) -> Result<()> {
    let mut options = options();
    options.threads = threads;
    let (frame, len) = (dx_cpac::compress(input, &options)?, input.len() as u64);
    let block_ends: Vec<_> = (1..=len.div_ceil(256))
        .map(|blocks| (blocks * 256).min(len))
        .collect();
    for total in [None, Some(len)] {
        let mut reports = Vec::new();
        let writer = match total {
            None => StreamWriter::new(Vec::new(), options.clone())?,
            Some(len) => StreamWriter::with_len(Vec::new(), len, options.clone())?,
        };
        let mut writer =
            writer.on_progress(|progress| reports.push((progress.done, progress.total)));
        for piece in input.chunks(piece_len) {
            writer.write_all(piece)?;
            writer.flush()?;
        }
        kit::same_bytes(&frame, &writer.finish()?)?;
        ensure!(
            block_ends.iter().map(|&done| (done, total)).eq(reports),
            "the writer's progress is wrong"
        );
    }

    let (mut decoding, mut reports, mut output) =
        (DecodeOptions::default(), Vec::new(), Vec::new());
    decoding.threads = threads;
    let mut reader = StreamReader::new(&frame[..], decoding)?
        .on_progress(|progress| reports.push(progress.done));
    while reader
        .by_ref()
        .take(piece_len as u64)
        .read_to_end(&mut output)?
        > 0
    {}
    drop(reader);
    ensure!(
        reports == block_ends,
        "the reader's progress is {reports:?}"
    );
    kit::same_bytes(input, &output)
}

fn check_damage() -> Result<()> {
    let frame = dx_cpac::compress(&kit::prose(4, 600), &options())?;
    let agree = |copy: &[u8]| {
        match (
            read_stream(copy, DecodeOptions::default()),
            decompress(copy),
        ) {
            (Ok(streamed), Ok(whole)) => return kit::same_bytes(&whole, &streamed),
            (Err(error), Err(_)) => ensure!(error.refusal().is_some(), "no refusal code: {error}"),
            _ => anyhow::bail!("only one of the two readers accepts it"),
        }
        Ok(())
    };
    kit::every_flip(&frame, agree)?;
    kit::every_truncation(&frame, agree)?;
    agree(&[&frame[..], &[0]].concat())?;

    let mut reader = StreamReader::new(&frame[..frame.len() - 1], DecodeOptions::default())?;
    for attempt in 0..2 {
        ensure!(
            reader.read_to_end(&mut Vec::new()).is_err(),
            "attempt {attempt} met a clean end"
        );
    }
    Ok(())
}

fn check_length() -> Result<()> {
    let mut writer = StreamWriter::with_len(Vec::new(), 4, options())?;
    ensure!(writer.write_all(b"12345").is_err(), "too much was accepted");
    writer.write_all(b"123")?;
    ensure!(writer.finish().is_err(), "too little was accepted");
    Ok(())
}

/// Small blocks make a large batch, which must not fill up with frames of any length.
fn check_oversized() -> Result<()> {
    let block = standard_frame(0, 256, &[], &[0; 5000]);
    let block = [&(block.len() as u32).to_le_bytes()[..], &block].concat();
    let header = &dx_cpac::compress(&[0; 1024], &options())?[..19];
    let frame = [header, &block.repeat(4)].concat();
    let (mut unread, mut decoding) = (&frame[..], DecodeOptions::default());
    decoding.threads = Threads::new(4);
    let outcome = StreamReader::new(&mut unread, decoding)?.read(&mut [0]);
    ensure!(outcome.is_err(), "the block was accepted");
    ensure!(unread.len() == 3 * block.len(), "more blocks were read");
    Ok(())
}

fn check_cap() -> Result<()> {
    let (frame, mut decoding) = (
        dx_cpac::compress(&[0; 5000], &options())?,
        DecodeOptions::default(),
    );
    (decoding.limits.max_size, decoding.limits.max_ratio) = (4999, 0);
    let refusal = read_stream(&frame, decoding)
        .err()
        .and_then(|error| error.refusal());
    ensure!(
        refusal == Some(Refusal::LimitExceeded),
        "past the cap, reading gives {refusal:?}"
    );
    Ok(())
}

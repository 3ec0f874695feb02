//! `cargo dx decompress`.

use std::io::{self, BufReader};

use dx_core::{Error, Limits, Refusal};
use dx_cpac::{DecodeOptions, Frame, FrameKind, Progress, StreamReader};

use super::args::Decompress;
use super::ends::{self, Destination, Job, Source};
use crate::cli::Invocation;
use crate::cli::report::Report;
use crate::error::Result;
use crate::system::units;

/// Higher than for archives: one file that is mostly zeros, such as a disk image, is ordinary.
const DEFAULT_MAX_SIZE: u64 = 16 << 30;

pub(super) fn run(args: &Decompress, context: &Invocation) -> Result<Report> {
    let shell = &context.shell;
    let mut options = DecodeOptions::default();
    (options.limits, options.threads) = (limits(context), context.threads());
    options.dictionary = ends::load_dictionary(args.dictionary.as_deref())?;
    if let Some(size) = args.max_block_size {
        options.max_block_size = size.try_into().unwrap_or(usize::MAX);
    }
    let mut source = Source::open(&args.input)?;
    let dictionary = args.dictionary.as_deref();
    let mut out = Destination::open(
        Job::Decompress,
        &source,
        args.output.as_deref(),
        dictionary,
        shell,
    )?;

    let bar = shell.bar("Expanding", Some(0));
    let progress = |progress: Progress| {
        bar.set_length(progress.total.unwrap_or(progress.done));
        bar.set_position(progress.done);
    };
    let kind = FrameKind::of(source.head(4)?);
    if source.is_pipe() && kind == Some(FrameKind::Stream) {
        StreamReader::new(BufReader::new(source.reader()), options).and_then(|reader| {
            let mut reader = BufReader::with_capacity(1 << 20, reader.on_progress(progress));
            Ok(io::copy(&mut reader, &mut out)?)
        })
    } else {
        Frame::parse(&source.bytes()?, &options)
            .and_then(|frame| frame.decompress_to(&mut out, progress))
    }
    .map_err(suggest_dictionary)
    .map_err(ends::refusal_of(&args.input))?;
    drop(bar);

    let finished = out.finish(&source)?;
    let report = finished.announce(shell, "Decompressed", units::size(finished.size));
    Ok(report.with("frame", kind.map(FrameKind::magic)))
}

/// A frame does not name a dictionary that was not trained, so the lack of one looks like damage.
fn suggest_dictionary(error: Error) -> Error {
    match error.refusal() {
        Some(Refusal::HashMismatch) => error.with_hint(
            "get the file again; or, if it was compressed with `--dictionary`, pass the same one",
        ),
        _ => error,
    }
}

pub(super) fn limits(context: &Invocation) -> Limits {
    let mut limits = context.read.limits;
    // `--max-size` leaves no ratio.
    if limits.max_ratio != 0 {
        limits.max_size = DEFAULT_MAX_SIZE;
    }
    limits
}

//! `cargo dx analyze`.

use std::collections::BTreeMap;

use dx_cpac::{DecodeOptions, Frame, FrameKind};
use serde_json::json;

use super::args::Analyze;
use super::compress;
use super::ends::Source;
use crate::cli::Invocation;
use crate::cli::report::Report;
use crate::cli::shell::Text;
use crate::error::Result;
use crate::system::units;

pub(super) fn run(args: &Analyze, context: &Invocation) -> Result<Report> {
    let options = compress::options(&args.method, &args.input, context)?;
    let input = Source::open(&args.input)?.bytes()?;
    let report = Report::new()
        .with("input", &args.input)
        .with("size", input.len());

    // Only headers are read, so no size is too large.
    let mut decoding = DecodeOptions::default();
    decoding.limits.max_size = u64::MAX;
    match (Frame::parse(&input, &decoding), FrameKind::of(&input)) {
        (Ok(frame), _) => return describe(&frame, input.len() as u64, report, context),
        (Err(error), Some(_)) => context
            .shell
            .note(format_args!("analysed as plain data: {error}")),
        (Err(_), None) => {}
    }

    let analysis = options.analyze(&input)?;
    let mut text = Text::new();
    for line in analysis.to_string().lines() {
        text.line(line);
    }
    context.shell.print(&text)?;
    if analysis.input_len < input.len() {
        let blocks = input.len().div_ceil(analysis.input_len);
        context.shell.note(format_args!(
            "this is the first of {blocks} blocks; each gets a choice of its own"
        ));
    }
    Ok(report
        .with("backend", options.backend.name())
        .with("analysis", analysis))
}

/// Shows how the blocks of a compressed file were made.
fn describe(frame: &Frame<'_>, size: u64, report: Report, context: &Invocation) -> Result<Report> {
    let mut counts = BTreeMap::new();
    for block in frame.blocks() {
        let method = (
            block.backend.name(),
            block.chain.to_string(),
            block.has_checksum,
        );
        *counts.entry(method).or_insert(0u64) += 1;
    }
    let mut text = Text::new();
    text.field("frame", frame.kind())
        .field("size", units::size(size));
    text.field(
        "original size",
        frame
            .original_size()
            .map_or("not recorded".into(), units::size),
    );
    let mut blocks = Vec::new();
    for ((backend, chain, has_checksum), count) in counts {
        let checksum = if has_checksum {
            "with a checksum"
        } else {
            "no checksum"
        };
        text.field(
            &units::count(count, "block"),
            format_args!("{backend}, transforms {chain}, {checksum}"),
        );
        blocks.push(
            json!({ "count": count, "backend": backend, "chain": chain, "checksum": has_checksum }),
        );
    }
    context.shell.print(&text)?;
    Ok(report
        .with("frame", frame.kind().magic())
        .with("original_size", frame.original_size())
        .with("blocks", blocks))
}

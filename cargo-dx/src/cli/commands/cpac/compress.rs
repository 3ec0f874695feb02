//! `cargo dx compress`.

use std::io::{self, BufReader, Seek, Write};
use std::path::Path;

use dx_core::{EntryKind, IoContext};
use dx_cpac::{Dictionary, FrameKind, Options, Progress, StreamWriter};

use super::args::{Compress, Frame, Method};
use super::decompress;
use super::ends::{self, Destination, Job, Source};
use crate::cli::Invocation;
use crate::cli::report::Report;
use crate::error::Result;
use crate::system::units;

/// zstd's trainer looks no further into a sample than this.
const SAMPLE_LEN: u64 = 128 << 10;
/// More samples than this add time and no gain.
const ALL_SAMPLES_LEN: u64 = 64 << 20;

pub(super) fn run(args: &Compress, context: &Invocation) -> Result<Report> {
    if let (true, Some(output)) = (args.train, &args.output) {
        return train(&args.input, output, context);
    }
    let shell = &context.shell;
    let mut options = options(&args.method, &args.input, context)?;
    options.chain = args.chain.as_deref().map(str::parse).transpose()?;
    (options.checksum, options.verify) = (args.checksum, args.verify);
    options.frame = args.frame.map(|frame| match frame {
        Frame::Cp => FrameKind::Standard,
        Frame::Cpbl => FrameKind::Parallel,
        Frame::Cs => FrameKind::Stream,
        Frame::Tp => FrameKind::Transformed,
    });
    let mut source = Source::open(&args.input)?;
    let dictionary = args.method.dictionary.as_deref();
    let mut out = Destination::open(
        Job::Compress,
        &source,
        args.output.as_deref(),
        dictionary,
        shell,
    )?;

    let bar = shell.bar("Compressing", source.len());
    let mut original_size = 0;
    let frame = write_frame(&mut source, &options, &mut out, |progress| {
        original_size = progress.done;
        bar.set_position(progress.done);
    })?;
    drop(bar);
    let finished = out.finish(&source)?;

    let (before, after) = (units::size(original_size), units::size(finished.size));
    let share = match original_size {
        0 => String::new(),
        _ => format!(
            ", {:.1}%",
            100.0 * finished.size as f64 / original_size as f64
        ),
    };
    let report = finished.announce(
        shell,
        "Compressed",
        format_args!("{before} to {after}{share}"),
    );
    if original_size > decompress::limits(context).max_expanded(finished.size) {
        shell.note(format_args!(
            "it shrank so far that `decompress` will need `--max-size {original_size}`"
        ));
    }
    Ok(report
        .with("original_size", original_size)
        .with("frame", frame.magic())
        .with("backend", options.backend.name())
        .with("level", options.level.or(options.backend.default_level()))
        .with(
            "profile",
            options.chain.is_none().then_some(options.profile.name()),
        ))
}

/// The options that `compress` and `analyze` share.
pub(super) fn options(method: &Method, input: &Path, context: &Invocation) -> Result<Options> {
    let mut options = Options::new(method.backend.parse()?, method.profile.parse()?);
    options.level = method.level;
    options.threads = context.threads();
    options.dictionary = ends::load_dictionary(method.dictionary.as_deref())?;
    options.extension = input
        .extension()
        .map(|extension| extension.to_string_lossy().into_owned());
    if let Some(size) = method.block_size {
        options.block_size = size.try_into().unwrap_or(usize::MAX);
    }
    Ok(options)
}

fn write_frame(
    source: &mut Source,
    options: &Options,
    out: &mut Destination,
    progress: impl FnMut(Progress) + Send,
) -> Result<FrameKind> {
    let small = FrameKind::MAX_STANDARD_BY_DEFAULT;
    let streams = match options.frame {
        Some(frame) => frame == FrameKind::Stream,
        None => source.is_pipe() && source.head(small + 1)?.len() > small,
    };
    if streams && source.is_pipe() {
        let mut writer = StreamWriter::new(out, options.clone())?.on_progress(progress);
        io::copy(
            &mut BufReader::with_capacity(small, source.reader()),
            &mut writer,
        )?;
        writer.finish()?;
        return Ok(FrameKind::Stream);
    }
    let input = source.bytes()?;
    if let Some(file) = out.as_file() {
        return Ok(dx_cpac::compress_to(&input, options, file, progress)?);
    }
    if streams {
        let mut writer =
            StreamWriter::with_len(out, input.len() as u64, options.clone())?.on_progress(progress);
        writer.write_all(&input)?;
        writer.finish()?;
        return Ok(FrameKind::Stream);
    }
    // CPBL's table comes first and is known last, and a pipe cannot go back.
    let mut held = tempfile::tempfile().cannot("create a file in", std::env::temp_dir())?;
    let frame = dx_cpac::compress_to(&input, options, &mut held, progress)?;
    held.rewind()?;
    io::copy(&mut BufReader::with_capacity(small, held), out)?;
    Ok(frame)
}

fn train(directory: &Path, output: &Path, context: &Invocation) -> Result<Report> {
    let tree = dx_core::scan(directory, |_| true)?.tree;
    let is_file =
        |item: &&dx_core::Item| matches!(item.kind(), EntryKind::File | EntryKind::Executable);
    let files: Vec<_> = tree.items().iter().filter(is_file).collect();
    let paths: Vec<_> = files
        .iter()
        .map(|item| directory.join(item.path().as_str()))
        .collect();
    // A dictionary holds pieces of its samples.
    let is_private = paths.iter().any(|path| {
        path.metadata()
            .is_ok_and(|state| ends::is_restricted(&state))
    });
    let (inputs, shell) = (paths.iter().map(|path| path.as_path()), &context.shell);
    let mut out = Destination::create(Job::Compress, output.into(), inputs, is_private, shell)?;

    let sample_len = |item: &dx_core::Item| item.content().len().min(SAMPLE_LEN);
    let stride = files.iter().map(|item| sample_len(item)).sum::<u64>() / ALL_SAMPLES_LEN + 1;
    let mut samples = Vec::new();
    for item in files.into_iter().step_by(stride as usize) {
        item.content()
            .append_to(0, sample_len(item) as usize, samples.push_mut(Vec::new()))?;
    }
    let dictionary = Dictionary::train(&samples, Dictionary::DEFAULT_SIZE)?;
    out.write_all(dictionary.as_bytes())?;

    let finished = out.commit(directory)?;
    let details = format!(
        "{} from {}",
        units::size(finished.size),
        units::count(samples.len(), "file")
    );
    Ok(finished
        .announce(shell, "Trained", details)
        .with("samples", samples.len()))
}

//! `delta` and `patch`: a small file between two artifacts, and the way back to the new one.

use std::fs;
use std::path::{Path, PathBuf};

use dx_core::{AtomicFile, Bytes, Edition, IoContext, Level, Output, Sha256, WriteOptions};
use dx_delta::{Attachment, Delta, Options};
use serde::Serialize;

use super::output::publish_received;
use super::record::Record;
use super::{Artifact, bare, formats, is_stdin, read_input};
use crate::error::{Failure, Result};
use crate::system::context::Context;

/// The side files that travel in a delta: detached signatures, and a bare executable's record.
/// A delta is untrusted, so no other is ever written.
const CARRIED: [&str; 3] = ["sig", "minisig", "dx.json"];

/// A file that was read or written.
#[derive(Debug, Serialize)]
pub(crate) struct FileFacts {
    pub path: String,
    pub size: u64,
    pub sha256: Sha256,
}

impl FileFacts {
    fn of(path: &Path, bytes: &[u8]) -> Self {
        Self {
            path: path.display().to_string(),
            size: bytes.len() as u64,
            sha256: Sha256::of(bytes),
        }
    }
}

/// The result of `delta`.
#[derive(Debug, Serialize)]
pub(crate) struct MadeDelta {
    pub delta: FileFacts,
    pub old: FileFacts,
    pub new: FileFacts,
    /// The format that `patch` packs again; none if the file is patched as it is.
    pub format: Option<&'static str>,
    /// Whether the new artifact's word was taken for how it was packed.
    pub packing_trusted: bool,
    /// The extensions of the side files that it carries.
    pub side_files: Vec<String>,
}

/// The result of `patch`.
#[derive(Debug, Serialize)]
pub(crate) struct Patched {
    pub new: FileFacts,
    /// The paths of the side files that were written.
    pub side_files: Vec<String>,
}

fn options(context: &Context) -> Options<'static> {
    let mut options = Options::new(formats::all());
    options.read = context.read;
    options
}

fn read_both(first: &Path, second: &Path) -> Result<(Bytes, Bytes)> {
    if is_stdin(first) && is_stdin(second) {
        return Err(Failure::usage("only one file can come from standard input"));
    }
    Ok((read_input(first)?, read_input(second)?))
}

fn check_output(output: &Path, inputs: &[&Path]) -> Result<()> {
    let place = fs::canonicalize(output).ok();
    let is_input = |input: &&Path| place.is_some() && fs::canonicalize(input).ok() == place;
    let fault = if is_stdin(output) {
        "the result cannot be written to standard output".to_owned()
    } else if inputs.iter().any(is_input) {
        format!("`{}` is an input, and would be lost", output.display())
    } else {
        return Ok(());
    };
    Err(Failure::usage(fault).with_hint("give `-o` the name of another file"))
}

/// Writes the delta from `old` to `new`. Packing at the highest level takes longer than all the
/// rest, so unless `check` is set, a DXP that says it was packed so is believed.
pub(crate) fn make(
    old: &Path,
    new: &Path,
    output: &Path,
    check: bool,
    context: &Context,
) -> Result<MadeDelta> {
    check_output(output, &[old, new])?;
    let (progress, (old_bytes, new_bytes)) = (context.progress(), read_both(old, new)?);
    let attachments = side_files(new)?;
    let mut options = options(context);
    options.attachments = &attachments;
    let package = dx_dxp::Package::from_bytes(new_bytes.clone(), &Default::default());
    match package.ok().and_then(|package| package.level()) {
        Some(level) => {
            options.guess = WriteOptions::new(level).with_edition(Edition::Second);
            options.trusts_guess = level == Level::Max && !check;
        }
        None => options.guess = recorded_options(new, &new_bytes, context).unwrap_or_default(),
    }

    let mut file = AtomicFile::create(output)?;
    let task = progress.begin("Comparing", None);
    let made = dx_delta::make(&old_bytes, &new_bytes, &options, &mut file)?;
    drop(task);
    let delta = FileFacts::of(output, &file.written()?);
    file.commit()?;
    if made.is_opaque {
        progress.warn(format_args!(
            "`{}` is encrypted, damaged or packed by another tool, so its bytes were compared as \
             they are; a delta is small only if `pack` or `convert` wrote the new artifact",
            new.display()
        ));
    }
    Ok(MadeDelta {
        delta,
        old: FileFacts::of(old, &old_bytes),
        new: FileFacts::of(new, &new_bytes),
        format: made.format,
        packing_trusted: options.trusts_guess && made.format.is_some(),
        side_files: attachments.into_iter().map(|it| it.extension).collect(),
    })
}

/// How its record says that an artifact was packed. It only spares wrong guesses.
fn recorded_options(path: &Path, bytes: &Bytes, context: &Context) -> Option<WriteOptions> {
    let artifact = Artifact::from_bytes(path, bytes.clone(), &context.read).ok()?;
    let Record {
        recipe,
        pack,
        epoch,
        ..
    } = Record::read(&artifact).ok()??;
    Some(recipe.write_options(pack.level, epoch, pack.allow_zstd, context.threads()))
}

fn side_files(artifact: &Path) -> Result<Vec<Attachment>> {
    let beside = CARRIED.map(|extension| (extension, artifact.with_added_extension(extension)));
    let present = beside
        .into_iter()
        .filter(|(_, path)| !is_stdin(artifact) && path.is_file());
    let read = |(extension, path): (_, PathBuf)| {
        Ok(Attachment::new(
            extension,
            fs::read(&path).cannot("read", &path)?,
        ))
    };
    present.map(read).collect()
}

/// Applies the delta at `delta` to `old`, which `output` may replace.
pub(crate) fn patch(old: &Path, delta: &Path, output: &Path, context: &Context) -> Result<Patched> {
    check_output(output, &[delta])?;
    let (progress, (old_bytes, bytes)) = (context.progress(), read_both(old, delta)?);
    if dx_delta::recognizes(&old_bytes) && !dx_delta::recognizes(&bytes) {
        return Err(Failure::usage(format!("`{}` is the delta", old.display()))
            .with_hint("name the old artifact first, and then the delta"));
    }
    let opened = Delta::open(&bytes);
    let opened = opened.map_err(|error| error.context(format_args!("`{}`", delta.display())))?;
    let mut side_files = Vec::new();
    for attachment in opened.attachments() {
        if CARRIED.contains(&attachment.extension.as_str()) {
            let path = output.with_added_extension(&attachment.extension);
            let mut file = AtomicFile::create(&path)?;
            std::io::Write::write_all(&mut file, &attachment.content)?;
            side_files.push((path, file));
        } else {
            progress.warn(format_args!(
                "the delta carries a side file of an unknown kind, {:?}, which is left out",
                attachment.extension
            ));
        }
    }

    let is_program = is_executable(old) && !formats::is_archive(&old_bytes);
    // The old file goes with the closure, since Windows cannot replace one that is still mapped.
    let apply = |out: &mut dyn Output| {
        let applied = opened.apply(&{ old_bytes }, &options(context), out);
        applied.map_err(|error| error.context(format_args!("cannot patch `{}`", old.display())))
    };
    let written = publish_received(output, apply, progress)?;
    if is_program {
        bare::let_run(output)?;
    }
    let commit =
        |(path, file): (PathBuf, AtomicFile)| file.commit().map(|()| path.display().to_string());
    Ok(Patched {
        new: FileFacts {
            path: output.display().to_string(),
            size: written.size,
            sha256: written.sha256,
        },
        side_files: side_files
            .into_iter()
            .map(commit)
            .collect::<Result<_, _>>()?,
    })
}

#[cfg(unix)]
fn is_executable(path: &Path) -> bool {
    use std::os::unix::fs::PermissionsExt;
    fs::metadata(path).is_ok_and(|file| file.permissions().mode() & 0o100 != 0)
}

#[cfg(not(unix))]
fn is_executable(_: &Path) -> bool {
    false
}

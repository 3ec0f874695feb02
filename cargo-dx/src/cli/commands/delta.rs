//! `cargo dx delta` and `cargo dx patch`.

use std::path::PathBuf;

use crate::artifact::delta;
use crate::cli::Invocation;
use crate::cli::report::Report;
use crate::error::Result;
use crate::system::units;

/// Write a small patch that turns one artifact into another, byte for byte
#[derive(Debug, clap::Args)]
#[command(after_help = "\
It compares the files inside the artifacts, and carries NEW's signature along.

Examples:
  cargo dx delta app-1.0.dxp app-1.1.dxp -o app-1.0-to-1.1.dxd
  cargo dx delta old/app new/app -o app.dxd      Bare executables will do")]
pub(crate) struct MakeArgs {
    /// The artifact that the receiver has
    old: PathBuf,
    /// The artifact that the receiver wants
    new: PathBuf,
    /// Where to write the delta
    #[arg(short, long, value_name = "FILE")]
    output: PathBuf,
    /// Pack a DXP of level max again to see that `patch` can, as is done for every other artifact
    #[arg(long)]
    check: bool,
}

/// Apply a delta to the artifact that it was made from
#[derive(Debug, clap::Args)]
#[command(after_help = "\
A delta does not say who made it: verify the result as you would a download.

Examples:
  cargo dx patch app-1.0.dxp app-1.0-to-1.1.dxd -o app-1.1.dxp
  cargo dx verify app-1.1.dxp --key release.pub")]
pub(crate) struct PatchArgs {
    /// The artifact that the delta was made from
    old: PathBuf,
    /// The delta, or `-` for standard input
    #[arg(value_name = "FILE")]
    delta: PathBuf,
    /// Where to write the new artifact; it may be OLD
    #[arg(short, long, value_name = "NEW")]
    output: PathBuf,
}

pub(crate) fn make(args: MakeArgs, context: &Invocation) -> Result<Report> {
    let made = delta::make(&args.old, &args.new, &args.output, args.check, context)?;
    let [size, whole] = [made.delta.size, made.new.size].map(units::size);
    let (delta, new) = (&made.delta.path, &made.new.path);
    (context.shell).status(
        "Wrote",
        format_args!("{delta} ({size}, for {new} of {whole})"),
    );
    Ok(Report::of(&made))
}

pub(crate) fn patch(args: PatchArgs, context: &Invocation) -> Result<Report> {
    let patched = delta::patch(&args.old, &args.delta, &args.output, context)?;
    let (old, new, size) = (
        args.old.display(),
        &patched.new.path,
        units::size(patched.new.size),
    );
    (context.shell).status("Patched", format_args!("{old} into {new} ({size})"));
    for path in &patched.side_files {
        context.shell.status("Wrote", path);
    }
    Ok(Report::of(&patched))
}

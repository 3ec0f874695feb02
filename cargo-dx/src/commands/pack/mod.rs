//! `cargo dx pack`.

mod checks;
mod directory;
mod project;

use std::path::PathBuf;

use dx_core::Level;

pub(super) use checks::check_output_name;
pub(super) use directory::scan;

use crate::artifact::Published;
use crate::context::Context;
use crate::failure::Result;
use crate::project::Selection;
use crate::report::Report;
use crate::signing::KeySource;
use crate::{formats, paths, units};

/// Build a project and pack it into an artifact that anyone can rebuild bit for bit
#[derive(Debug, clap::Args)]
#[command(after_help = "\
Examples:
  cargo dx pack                                  target/dx/<name>-<version>-<target>.dxp
  cargo dx pack --format tar.gz --sign env:KEY   A signed tarball, in CI
  cargo dx pack --dir public -o site.zip         Exactly that tree")]
pub(crate) struct Args {
    /// Put all that is selected in this one file [default: one for each package in target/dx]
    #[arg(short, long, value_name = "FILE")]
    output: Option<PathBuf>,
    /// The format [default: by the output's extension, else dxp]
    #[arg(long, value_parser = formats::name_parser())]
    format: Option<String>,
    /// How hard to compress [default: default]
    #[arg(long, value_parser = formats::level_parser())]
    level: Option<Level>,
    /// Sign with this Ed25519 key, PKCS#8 PEM or OpenSSH: a file or `env:NAME`
    #[arg(long, value_name = "KEY")]
    sign: Option<KeySource>,
    /// Pack the files that `cargo package --list` names; the default for a library
    #[arg(long, conflicts_with_all = ["bin", "target", "profile", "features", "all_features", "no_default_features"])]
    source: bool,
    /// Pack exactly this tree, with no cargo project
    #[arg(long, value_name = "DIR", requires = "output", conflicts_with_all = ["source", "Selection", "allow_dirty"])]
    dir: Option<PathBuf>,
    /// Pack although files differ from the last commit, and record that
    #[arg(long)]
    allow_dirty: bool,
    #[command(flatten)]
    selection: Selection,
}

pub(crate) fn run(args: Args, context: &Context) -> Result<Report> {
    // Both come first, so that a mistake in them is not found after a long build.
    let key = args.sign.as_ref().map(KeySource::signing_key).transpose()?;
    let format = formats::for_output(args.format.as_deref(), args.output.as_deref())?;
    checks::check_output_name(
        args.output.as_deref(),
        args.format.as_deref(),
        &context.shell,
    )?;
    let artifacts = match (&args.dir, &args.output) {
        (Some(root), Some(output)) => {
            let format = format.unwrap_or_else(formats::default_format);
            vec![directory::pack(
                root,
                output,
                format,
                args.level.unwrap_or_default(),
                key.as_ref(),
                context,
            )?]
        }
        _ => project::pack(&args, format, key.as_ref(), context)?,
    };
    Ok(Report::new().with("artifacts", artifacts))
}

fn announce(artifact: &Published, entries: usize, context: &Context) {
    let (entries, size) = (units::count(entries, "entry"), units::size(artifact.size));
    context.shell.status(
        "Packed",
        format_args!(
            "{} ({entries}, {size})",
            paths::shown(&artifact.path).display()
        ),
    );
    if let Some(signer) = &artifact.signer {
        let place = artifact.signature_file.as_ref().unwrap_or(&artifact.path);
        context.shell.status(
            "Signed",
            format_args!("{} with {signer}", paths::shown(place).display()),
        );
    }
}

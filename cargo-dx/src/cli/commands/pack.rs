//! `cargo dx pack`.

use std::path::PathBuf;

use dx_core::Level;

use crate::artifact::keys::KeySource;
use crate::artifact::{Recipe, directory, formats};
use crate::cli::report::Report;
use crate::cli::selection::Selection;
use crate::cli::{Invocation, values};
use crate::error::Result;
use crate::release::pack::{self, Options};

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
    #[arg(long, value_parser = values::format())]
    format: Option<String>,
    /// How hard to compress [default: default]
    #[arg(long, value_parser = values::level())]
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
    /// Follow this recipe, for verifiers who have an older cargo-dx [default: the latest]
    #[arg(long, value_name = "N", value_parser = values::recipe())]
    recipe: Option<Recipe>,
    #[command(flatten)]
    selection: Selection,
}

pub(crate) fn run(args: Args, context: &Invocation) -> Result<Report> {
    // Both come first, so that a mistake in them is not found after a long build.
    let key = args.sign.as_ref().map(KeySource::signing_key).transpose()?;
    let format = formats::for_output(args.format.as_deref(), args.output.as_deref())?;
    let output = args.output.as_deref();
    formats::check_output_name(output, args.format.as_deref(), context.progress())?;
    let recipe = args.recipe.unwrap_or(Recipe::LATEST);
    let artifacts = match (&args.dir, output) {
        (Some(root), Some(output)) => {
            let format = format.unwrap_or_else(formats::default_format);
            let level = args.level.unwrap_or_default();
            vec![directory::pack(
                root,
                output,
                format,
                level,
                recipe,
                key.as_ref(),
                context,
            )?]
        }
        _ => {
            let options = Options {
                selection: args.selection.into(),
                output,
                format,
                level: args.level,
                recipe,
                source: args.source,
                allow_dirty: args.allow_dirty,
                key: key.as_ref(),
                secret_variable: args.sign.as_ref().and_then(KeySource::variable),
            };
            pack::pack(&options, context)?
        }
    };
    Ok(Report::new().with("artifacts", artifacts))
}

//! `cargo dx pack`.

use std::path::PathBuf;

use clap::builder::PossibleValuesParser;
use dx_core::Level;

use crate::artifact::keys::KeySource;
use crate::artifact::{Recipe, bare, directory, encryption, formats};
use crate::cli::report::Report;
use crate::cli::selection::Selection;
use crate::cli::vouching::VouchingArgs;
use crate::cli::{Invocation, values};
use crate::error::{Failure, Result};
use crate::release::pack::{self, Options, Packed};

/// Build a project and pack it into an artifact that anyone can rebuild bit for bit
#[derive(Debug, clap::Args)]
#[command(after_help = "\
Examples:
  cargo dx pack                                  target/dx/<name>-<version>-<target>.dxp
  cargo dx pack --format tar.gz --sign env:KEY   A signed tarball, in CI
  cargo dx pack --target A --target B            An artifact for each, and SHA256SUMS
  cargo dx pack --dir public -o site.zip         Exactly that tree")]
pub(crate) struct Args {
    /// Put all that is selected in this one file [default: one for each package in target/dx]
    #[arg(short, long, value_name = "FILE")]
    output: Option<PathBuf>,
    /// Write the artifacts in this directory [default: target/dx]
    #[arg(long, value_name = "DIR", conflicts_with_all = ["output", "dir"])]
    out_dir: Option<PathBuf>,
    /// The format; `bin` is the bare executable [default: by the output's extension, else dxp]
    #[arg(long, value_parser = PossibleValuesParser::new(formats::names().chain([bare::NAME])))]
    format: Option<String>,
    /// How hard to compress [default: default]
    #[arg(long, value_parser = values::level())]
    level: Option<Level>,
    /// Sign with this Ed25519 key, PKCS#8 PEM or OpenSSH: a file or `env:NAME`
    #[arg(id = "signing_key", long = "sign", value_name = "KEY")]
    sign: Option<KeySource>,
    /// Encrypt the DXP to the Ed25519 public keys in this file or `env:NAME`. May be repeated
    #[arg(long, value_name = "PUB")]
    encrypt_to: Vec<KeySource>,
    #[command(flatten)]
    vouching: VouchingArgs,
    /// Pack the files that `cargo package --list` names; the default for a library
    #[arg(long, conflicts_with_all = ["bin", "target", "profile", "features", "all_features", "no_default_features"])]
    source: bool,
    /// Also pack static libraries
    #[arg(long, conflicts_with_all = ["source", "dir"])]
    staticlib: bool,
    /// Also write split debug information, as NAME-debug
    #[arg(long, conflicts_with_all = ["source", "dir"])]
    debug_info: bool,
    /// Put the list of its dependencies in each binary, as cargo-auditable does
    #[arg(long, conflicts_with_all = ["source", "dir"])]
    auditable: bool,
    /// Write SHA256SUMS beside the artifacts [default: with several targets]
    #[arg(long, conflicts_with = "dir")]
    checksums: bool,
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
    let format = match args.format.as_deref() {
        Some(bare::NAME) if args.dir.is_some() => {
            return Err(
                Failure::usage("a tree cannot be packed as a bare executable")
                    .with_hint("choose an archive format"),
            );
        }
        Some(name) => Some(formats::for_release(name)?),
        None => formats::for_output(None, args.output.as_deref())?,
    };
    let output = args.output.as_deref();
    formats::check_output_name(output, args.format.as_deref(), context.progress())?;
    let recipe = args.recipe.unwrap_or(Recipe::LATEST);
    let format = encryption::format_for(&args.encrypt_to, format, recipe)?;
    let packed = match (&args.dir, output) {
        (Some(root), Some(output)) => {
            let format = format.unwrap_or_else(formats::default_format);
            let level = args.level.unwrap_or_default();
            let written =
                directory::pack(root, output, format, level, recipe, key.as_ref(), context)?;
            Packed {
                artifacts: vec![written.into()],
                checksums: None,
            }
        }
        _ => {
            let options = Options {
                selection: args.selection.into(),
                output,
                directory: args.out_dir.as_deref(),
                format,
                level: args.level,
                recipe,
                source: args.source,
                staticlib: args.staticlib,
                debug_info: args.debug_info,
                auditable: args.auditable,
                checksums: args.checksums,
                allow_dirty: args.allow_dirty,
                key: key.as_ref(),
                secret_variable: args.sign.as_ref().and_then(KeySource::variable),
            };
            pack::pack(&options, context)?
        }
    };
    let written = packed.artifacts.iter().map(|it| &it.written);
    let files = written.map(|it| (it.path.as_path(), it.sha256));
    Ok(Report::of(&packed).and(args.vouching.run(key.as_ref(), files, context)?))
}

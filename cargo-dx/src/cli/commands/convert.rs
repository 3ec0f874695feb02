//! `cargo dx convert`.

use std::path::PathBuf;

use dx_core::Level;

use crate::artifact::convert::{self, Conversion, names};
use crate::artifact::formats;
use crate::artifact::keys::KeySource;
use crate::artifact::lock::Storage;
use crate::cli::report::Report;
use crate::cli::{Invocation, values};
use crate::error::{Failure, Result};
use crate::system::units;

/// Write an archive again in another format
#[derive(Debug, clap::Args)]
#[command(after_help = "\
An npm package or a crate loses its top folder in formats that have none, and brings its name,
version and dependencies along. Whatever OUT cannot hold is named in a warning.
A lock file is imported, as by `cargo dx lock import`.

Examples:
  cargo dx convert app.dxp app.tar.gz
  cargo dx convert lodash-4.17.21.tgz
  cargo dx convert package-lock.json
  cargo dx convert app.dxp app.zip --key release.pub --sign release.key")]
pub(crate) struct Args {
    /// The archive or lock file to read, or `-` for standard input
    #[arg(value_name = "IN")]
    input: PathBuf,
    /// The file to write [default: beside IN, its name with .dxp, or dx.lock]
    #[arg(value_name = "OUT")]
    output: Option<PathBuf>,
    /// The format of OUT [default: by its extension]
    #[arg(long, value_name = "F", value_parser = values::format())]
    format: Option<String>,
    /// How to trade time for size [default: as in IN's build record, else default]
    #[arg(long, value_parser = values::level())]
    level: Option<Level>,
    /// Of a lock file, compress the tables with zstd
    #[arg(long)]
    compress: bool,
    /// What to do with a folder that holds everything
    #[arg(long, value_enum, value_name = "WHAT", default_value_t)]
    top_folder: TopFolder,
    /// Of a DXP for several targets, take only this one's section
    #[arg(long, value_name = "TRIPLE")]
    target: Option<String>,
    /// Require that IN is signed by this public key: a file or `env:NAME`. May be repeated
    #[arg(long, value_name = "PUB")]
    key: Vec<KeySource>,
    /// Sign OUT with this private key: a file or `env:NAME`
    #[arg(long, value_name = "KEY")]
    sign: Option<KeySource>,
    /// Encrypt the DXP to the Ed25519 public keys in this file or `env:NAME`. May be repeated
    #[arg(long, value_name = "PUB")]
    encrypt_to: Vec<KeySource>,
}

#[derive(Clone, Copy, Debug, Default, clap::ValueEnum)]
enum TopFolder {
    /// Give a package the folder that is usual in OUT's format, and leave any other tree alone
    #[default]
    Auto,
    /// Leave every path as it is
    Keep,
    /// Take the folder off, whatever is in it
    Drop,
}

pub(crate) fn run(args: Args, context: &Invocation) -> Result<Report> {
    let names_a_format = args.output.as_deref().and_then(formats::name_for_path);
    if args.format.is_none() && names_a_format.is_none() && names::is_lock_file(&args.input) {
        return import(args, context);
    }
    if args.compress {
        return Err(Failure::usage("`--compress` is for lock files")
            .with_hint("`--level` says how far an archive is compressed"));
    }
    let output = match args.output {
        Some(output) => output,
        None => names::archive_beside(&args.input, args.format.as_deref())?,
    };
    let conversion = Conversion {
        input: &args.input,
        output: &output,
        format: args.format.as_deref(),
        level: args.level,
        top_folder: match args.top_folder {
            TopFolder::Auto => convert::TopFolder::Auto,
            TopFolder::Keep => convert::TopFolder::Keep,
            TopFolder::Drop => convert::TopFolder::Drop,
        },
        target: args.target.as_deref(),
        trusted: &args.key,
        sign: args.sign.as_ref(),
        recipients: &args.encrypt_to,
    };
    let converted = conversion.run(context)?;
    let (count, size) = (
        units::count(converted.entries, "entry"),
        units::size(converted.artifact.size),
    );
    context.shell.status(
        "Converted",
        format_args!(
            "{} to {} ({count}, {size})",
            converted.from,
            output.display()
        ),
    );
    Ok(Report::of(&converted))
}

fn import(args: Args, context: &Invocation) -> Result<Report> {
    if args.level.is_some()
        || args.target.is_some()
        || !args.key.is_empty()
        || !args.encrypt_to.is_empty()
    {
        return Err(Failure::usage(
            "`--level`, `--target`, `--key` and `--encrypt-to` are for archives, and this is a lock file",
        )
        .with_hint("`cargo dx lock verify` checks a lock file's signature"));
    }
    let output = match args.output {
        Some(output) => output,
        None => names::lock_beside(&args.input)?,
    };
    let key = args.sign.as_ref().map(KeySource::signing_key).transpose()?;
    let storage = Storage {
        key: key.as_ref(),
        compress: Some(args.compress),
    };
    super::lock::import(&args.input, &output, storage, context)
}

//! `cargo dx convert`.

use std::path::PathBuf;

use dx_core::{Level, Metadata, Output, WriteOptions};

use crate::artifact::{self, Artifact};
use crate::context::Context;
use crate::convert::{Package, TopFolder};
use crate::failure::{Failure, Result};
use crate::report::Report;
use crate::signing::KeySource;
use crate::{epoch, formats, units};

/// Write an archive again in another format
#[derive(Debug, clap::Args)]
#[command(after_help = "\
An npm package or a crate loses its top folder in formats that have none, and brings its name,
version and dependencies along. Whatever OUT cannot hold is named in a warning.

Examples:
  cargo dx convert app.dxp app.tar.gz
  cargo dx convert lodash-4.17.21.tgz lodash.dxp
  cargo dx convert app.dxp app.zip --key release.pub --sign release.key")]
pub(crate) struct Args {
    /// The archive to read, or `-` for standard input
    #[arg(value_name = "IN")]
    input: PathBuf,
    /// The archive to write
    #[arg(value_name = "OUT")]
    output: PathBuf,
    /// The format of OUT [default: by its extension]
    #[arg(long, value_name = "F", value_parser = formats::name_parser())]
    format: Option<String>,
    /// How to trade time for size [default: as in IN's build record, else default]
    #[arg(long, value_parser = formats::level_parser())]
    level: Option<Level>,
    /// What to do with a folder that holds everything
    #[arg(long, value_enum, value_name = "WHAT", default_value_t)]
    top_folder: TopFolder,
    /// Require that IN is signed by this public key: a file or `env:NAME`. May be repeated
    #[arg(long, value_name = "PUB")]
    key: Vec<KeySource>,
    /// Sign OUT with this private key: a file or `env:NAME`
    #[arg(long, value_name = "KEY")]
    sign: Option<KeySource>,
}

pub(crate) fn run(args: Args, context: &Context) -> Result<Report> {
    let shell = &context.shell;
    super::pack::check_output_name(Some(&args.output), args.format.as_deref(), shell)?;
    let format =
        formats::for_output(args.format.as_deref(), Some(&args.output))?.ok_or_else(|| {
            Failure::usage(format!(
                "the name `{}` does not say which format to write",
                args.output.display()
            ))
            .with_hint(format!(
                "give it an extension, or choose one with `--format`: {}",
                formats::name_list()
            ))
        })?;
    let key = args.sign.as_ref().map(KeySource::signing_key).transpose()?;
    let input = Artifact::open(&args.input, &context.as_installers_read())?;
    let signer = input.verify(&KeySource::public_keys(&args.key)?, shell)?;
    let stored = input.archive.metadata()?;
    let package = Package::new(
        input.tree(shell)?,
        stored.clone(),
        input.format.capabilities(),
        shell,
    )?;
    let tree = package.tree_for(format.capabilities(), args.top_folder, shell)?;
    // A new top folder can take a path past what readers accept.
    let mut paths = tree.items().iter().map(|item| item.path());
    paths.try_for_each(|path| context.read.limits.check_path(path))?;

    input
        .archive
        .inexpressible()?
        .into_iter()
        .for_each(|change| shell.warn(change));
    if input.format.name() != format.name() && input.archive.has_unknown_fields()? {
        shell.warn("fields that this version does not know are dropped");
    }
    let new_signer = key.as_ref().map(|key| key.public_key());
    if let Some(signer) = signer.filter(|signer| Some(*signer) != new_signer) {
        let remedy = if key.is_none() {
            "; `--sign` makes a new one"
        } else {
            ""
        };
        shell.warn(format_args!("the signature by {signer} is dropped, since it covers the bytes of the original{remedy}"));
    }
    let metadata = if format.capabilities().metadata {
        package.metadata
    } else {
        Metadata::default()
    };
    if metadata.is_empty() && !stored.is_empty() {
        shell.warn(format_args!("{} has no room for the package's metadata: its name, version, dependencies and the like", format.name()));
    }

    // With the record's level and time, a release comes out as `pack` would have written it.
    let (level, epoch) = match &package.record {
        Some(record) => (record.pack.level, record.epoch),
        None => (Level::Default, epoch::choose(input.archive.timestamp())?),
    };
    let mut options = WriteOptions::new(args.level.unwrap_or(level))
        .with_epoch(epoch)
        .with_threads(context.threads());
    options.optional_codec = context.read.optional_codec;
    let (from, entries) = (input.format.name(), tree.items().len());
    // The input goes with the closure, since Windows cannot replace a file that is still mapped.
    let write = |out: &mut dyn Output| match input {
        Artifact { bytes, .. } if from == format.name() => {
            format.rewrite(&bytes, &tree, &metadata, &options, out)
        }
        _ => format.write(&tree, &metadata, &options, out),
    };
    let published = artifact::publish_with(&args.output, format, write, key.as_ref(), shell)?;
    let (count, size) = (units::count(entries, "entry"), units::size(published.size));
    shell.status(
        "Converted",
        format_args!("{from} to {} ({count}, {size})", args.output.display()),
    );
    Ok(Report::new()
        .with("from", from)
        .with("artifact", published)
        .with("entries", entries)
        .with("metadata", metadata))
}

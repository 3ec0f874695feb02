//! `cargo dx extract`.

use std::path::PathBuf;

use dx_core::{ExtractOptions, Extractor};

use crate::artifact::first_use::KnownSigner;
use crate::artifact::keys::KeySource;
use crate::artifact::sections::{self, SectionSink, Sections};
use crate::artifact::{self, Artifact};
use crate::cli::Invocation;
use crate::cli::report::Report;
use crate::error::Result;
use crate::project::Triple;
use crate::system::units;

/// Unpack an artifact into a directory, never writing outside it
#[derive(Debug, clap::Args)]
#[command(after_help = "\
Examples:
  cargo dx extract app.dxp app --key release.pub
  curl -sL URL | cargo dx extract - app")]
pub(crate) struct Args {
    /// The artifact, or `-` to unpack standard input as it arrives
    file: PathBuf,
    /// Where to put its entries; created if need be
    dir: PathBuf,
    /// Overwrite files that are already there
    #[arg(long)]
    force: bool,
    /// Of a DXP for several targets, take this one's section [default: this machine's]
    #[arg(long, value_name = "TRIPLE")]
    target: Option<String>,
    /// First check the signature against this public key: a file or `env:NAME`. May be repeated
    #[arg(long, value_name = "PUB")]
    key: Vec<KeySource>,
    /// Remember who signed the package that you call NAME, and from then on refuse any other signer
    #[arg(long, value_name = "NAME", conflicts_with = "key")]
    trust_on_first_use: Option<String>,
}

pub(crate) fn run(args: Args, context: &Invocation) -> Result<Report> {
    let shell = &context.shell;
    let trusted = KeySource::public_keys(&args.key)?;
    let known = args
        .trust_on_first_use
        .as_deref()
        .map(KnownSigner::of)
        .transpose()?;
    let mut options = ExtractOptions::default();
    options.force = args.force;
    options.limits = context.read.limits;
    // A signature comes last, so with a key nothing can be released early.
    options.progressive = artifact::is_stdin(&args.file)
        && trusted.is_empty()
        && known.is_none()
        && args.target.is_none();

    let extracted = if options.progressive {
        let extractor = Extractor::new(&args.dir, options)?;
        artifact::stream_stdin(&context.read, &extractor)?;
        let extracted = extractor.finish()?;
        if args.dir.join(Sections::PATH).exists() {
            shell.warn("from a pipe, each target's section becomes a folder; `--target` takes one");
        }
        extracted
    } else {
        let artifact = Artifact::open(&args.file, &context.read)?;
        if !trusted.is_empty() {
            artifact.verify(&trusted, context.progress())?;
        }
        if let Some(known) = &known {
            let (embedded, progress) = (artifact.archive.verify()?.signer, context.progress());
            let signature = known.check(&args.file, &artifact.bytes, embedded, progress)?;
            known.remember(signature, progress)?;
        }
        let target = match args.target {
            Some(target) => sections::metadata_of(&artifact, &target).map(|_| Some(target))?,
            None => sections::read(&artifact)?
                .as_ref()
                .map(for_this_machine)
                .transpose()?,
        };
        let extractor = Extractor::new(&args.dir, options)?;
        let progress = context.progress().begin("Extracting", None);
        match &target {
            Some(target) => {
                shell.status("Section", target);
                artifact.archive.unpack(&SectionSink {
                    target,
                    sink: &extractor,
                })?;
            }
            None => artifact.archive.unpack(&extractor)?,
        }
        drop(progress);
        artifact.warn_of_notices(context.progress());
        extractor.finish()?
    };
    extracted
        .notices
        .iter()
        .for_each(|notice| shell.warn(notice));
    for link in &extracted.outward_links {
        shell.warn(format_args!(
            "the symlink {:?} points outside `{}`",
            link.as_str(),
            args.dir.display()
        ));
    }
    let (entries, size) = (
        units::count(extracted.entries, "entry"),
        units::size(extracted.bytes),
    );
    shell.status(
        "Extracted",
        format_args!("{entries} ({size}) to {}", args.dir.display()),
    );
    Ok(Report::new()
        .with("directory", args.dir)
        .with("entries", extracted.entries)
        .with("size", extracted.bytes))
}

fn for_this_machine(index: &Sections) -> Result<String> {
    let nearest = Triple::nearest_to_host(index.targets());
    nearest
        .map(str::to_owned)
        .ok_or_else(|| sections::lacks(index, "this machine"))
}

//! `cargo dx verify`.

use std::ffi::OsString;
use std::num::NonZeroUsize;
use std::path::PathBuf;

use crate::artifact::first_use::KnownSigner;
use crate::artifact::keys::KeySource;
use crate::artifact::record::without_credentials;
use crate::cli::foreign::Foreign;
use crate::cli::report::{self, Report};
use crate::cli::{Invocation, render};
use crate::error::{Failure, Result};
use crate::project::origin::Origin;
use crate::rebuild::{Attestations, Quorum, SourceOptions, Verifier, foreign};
use crate::system::paths::shell_quote;

/// Check every byte of an artifact, its signature, and that its source gives it
#[derive(Debug, clap::Args)]
#[command(group = clap::ArgGroup::new("rebuilt").args(["rebuild", "rebuilders"]).multiple(true))]
#[command(group = clap::ArgGroup::new("attested").args(["attest", "rebuilders"]).multiple(true))]
#[command(group = clap::ArgGroup::new("keys").args(["key", "rebuilder_key"]).multiple(true))]
#[command(after_help = "\
--rebuild runs the source's build scripts and proc macros, like any cargo build.
Of a .crate it builds nothing, and compares the files with the commit that the crate names.

Examples:
  cargo dx verify app.dxp --key release.pub
  cargo dx verify target/dx/*.dxp --rebuild
  cargo dx verify app.tar.gz --rebuild --from https://example.org/app.git
  cargo dx verify app.tar.gz --rebuild --attest my-key
  cargo dx verify app.tar.gz --rebuilders 2 --key rebuilders.pub
  cargo dx verify app-1.0.0-py3-none-manylinux2014_x86_64.whl --rebuild --from app-1.0.0.tar.gz
  cargo dx verify app-1.0.0.crate --rebuild --from https://example.org/app.git")]
pub(crate) struct Args {
    /// The artifacts, or `-` for standard input
    #[arg(required = true, value_name = "FILE")]
    files: Vec<PathBuf>,
    /// Require a signature by this public key: a file, `env:NAME` or minisign's `RW...`. May be repeated
    #[arg(long, value_name = "PUB")]
    key: Vec<KeySource>,
    /// Remember who signed the package that you call NAME, and from then on refuse any other signer
    #[arg(long, value_name = "NAME", conflicts_with_all = ["key", "rebuilders"])]
    trust_on_first_use: Option<String>,
    /// Also build it again from source, in a fresh place, and compare
    #[arg(long)]
    rebuild: bool,
    /// The source [default: the current project]
    #[arg(long, value_name = "DIR|GIT-URL|ARCHIVE", requires = "rebuild")]
    from: Option<OsString>,
    /// The revision to build [default: a directory as it stands; of a URL, the artifact's commit]
    #[arg(long, requires = "rebuild")]
    rev: Option<String>,
    /// Fail if the files are the same but their container differs, or a crate's line ends or modes
    #[arg(long, requires = "rebuilt")]
    exact: bool,
    /// After a rebuild that passes, attest it with this private key in FILE.intoto.jsonl
    #[arg(long, value_name = "KEY", requires = "rebuild")]
    attest: Option<KeySource>,
    /// Require that N of the given keys attest a rebuild of these bytes, in place of a signature
    #[arg(long, value_name = "N", requires = "keys")]
    rebuilders: Option<NonZeroUsize>,
    /// Count the rebuilds of this key, and let `--key` require a signature as well. May be repeated
    #[arg(long, value_name = "PUB", requires = "rebuilders")]
    rebuilder_key: Vec<KeySource>,
    /// The file of attestations [default: FILE.intoto.jsonl]
    #[arg(long, value_name = "FILE", requires = "attested")]
    attestations: Option<PathBuf>,
    #[command(flatten)]
    foreign: Foreign,
}

pub(crate) fn run(args: Args, context: &Invocation) -> Result<Report> {
    let foreign = foreign::Options::from(args.foreign);
    if foreign.steers_search() && !args.rebuild {
        return Err(Failure::usage("cargo's selection flags need `--rebuild`"));
    }
    if foreign.save_recipe.is_some() && args.files.len() > 1 {
        return Err(Failure::usage("`--save-recipe` takes one file at a time"));
    }
    let trusted = KeySource::public_keys(&args.key)?;
    let rebuilder_keys = KeySource::public_keys(&args.rebuilder_key)?;
    let own_key = args
        .attest
        .as_ref()
        .map(KeySource::take_signing_key)
        .transpose()?;
    let verifier = Verifier {
        trusted: &trusted,
        known_signer: args
            .trust_on_first_use
            .as_deref()
            .map(KnownSigner::of)
            .transpose()?,
        attestations: Attestations {
            file: args.attestations.as_deref(),
            key: own_key.as_ref(),
            replace_signature: args.rebuilders.is_some() && rebuilder_keys.is_empty(),
            quorum: args.rebuilders.map(|needed| Quorum {
                needed: needed.get(),
                keys: if rebuilder_keys.is_empty() {
                    trusted.clone()
                } else {
                    rebuilder_keys
                },
                exact: args.exact,
            }),
        },
        source: args.rebuild.then_some(SourceOptions {
            origin: Origin {
                from: args.from,
                revision: args.rev,
            },
            offline: foreign.selection.offline,
            exact: args.exact,
            flags: flags_given(&args.files),
            foreign,
        }),
        context,
    };
    let (shell, count) = (&context.shell, args.files.len());
    let report = report::for_each_file(&args.files, shell, |file| {
        let verification = verifier.verify(file)?;
        render::verify::show(&verification, count == 1, shell)?;
        Ok(Report::of(&verification).failing(verification.failure().cloned()))
    })?;
    if count > 1 && report.is_ok() {
        shell.status("Verified", format_args!("all {count} files"));
    }
    Ok(report)
}

/// The arguments of this run but for the command and its `files`, without any URL's credentials.
fn flags_given(files: &[PathBuf]) -> String {
    let args = std::env::args_os()
        .skip_while(|arg| arg != "verify")
        .skip(1);
    let flags = args.filter(|arg| arg != "--json" && !files.iter().any(|file| file == arg));
    let shown = |flag: OsString| match flag.to_string_lossy() {
        url if url.contains("://") => shell_quote(&without_credentials(&url)),
        flag => shell_quote(&flag),
    };
    flags.map(shown).collect::<Vec<_>>().join(" ")
}

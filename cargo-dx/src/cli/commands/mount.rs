//! `cargo dx mount`.

use std::path::PathBuf;

use crate::artifact::keys::KeySource;
use crate::cli::Invocation;
use crate::cli::report::Report;
use crate::error::Result;

/// Show an artifact as a read-only directory (Linux, with the `mount` feature)
#[derive(Debug, clap::Args)]
#[command(after_help = "\
It runs until Ctrl-C, or until DIR is unmounted.

Examples:
  cargo dx mount app.dxp mnt --key release.pub")]
#[cfg_attr(not(all(feature = "mount", target_os = "linux")), allow(dead_code))]
pub(crate) struct Args {
    /// The artifact
    file: PathBuf,
    /// The directory to mount it at
    dir: PathBuf,
    /// First check the signature against this public key: a file or `env:NAME`. May be repeated
    #[arg(long, value_name = "PUB")]
    key: Vec<KeySource>,
}

#[cfg(all(feature = "mount", target_os = "linux"))]
pub(crate) fn run(args: Args, context: &Invocation) -> Result<Report> {
    use crate::artifact::{Artifact, mount};

    let trusted = KeySource::public_keys(&args.key)?;
    let artifact = Artifact::open(&args.file, &context.read)?;
    if !trusted.is_empty() {
        artifact.verify(&trusted, context.progress())?;
    }
    mount::serve(&artifact, &args.dir, context)?;
    Ok(Report::new().with("directory", args.dir))
}

#[cfg(not(all(feature = "mount", target_os = "linux")))]
pub(crate) fn run(_: Args, _: &Invocation) -> Result<Report> {
    use crate::error::{Code, Failure};

    Err(Failure::new(Code::FeatureOff, "`mount` is not in this build").with_hint(
        "on Linux, run `cargo install --locked --path cargo-dx --features mount` in a checkout of cargo-dx; \
         `cargo dx extract` works everywhere",
    ))
}

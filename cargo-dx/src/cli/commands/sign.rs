//! `cargo dx sign`.

use std::path::{Path, PathBuf};

use dx_core::keys::{PublicKey, sshsig};

use crate::artifact::keys::KeySource;
use crate::artifact::{self, Artifact};
use crate::cli::Invocation;
use crate::cli::report::Report;
use crate::cli::shell::Shell;
use crate::cli::vouching::VouchingArgs;
use crate::error::{Failure, Result};

/// Sign an artifact, inside it or, where the format has no room, in FILE.sig
#[derive(Debug, clap::Args)]
#[command(after_help = "\
Examples:
  cargo dx sign app.dxp --key ~/.ssh/release
  cargo dx sign app.tar.gz --key env:RELEASE_KEY --minisign --attest")]
pub(crate) struct Args {
    /// The artifact; an earlier signature is replaced
    file: PathBuf,
    /// An Ed25519 private key, PKCS#8 PEM or OpenSSH: a file or `env:NAME`
    #[arg(id = "signing_key", long = "key", value_name = "KEY")]
    key: KeySource,
    #[command(flatten)]
    vouching: VouchingArgs,
    /// Write a signed copy here, and leave FILE alone
    #[arg(short, long, value_name = "FILE")]
    output: Option<PathBuf>,
}

pub(crate) fn run(args: Args, context: &Invocation) -> Result<Report> {
    let key = args.key.signing_key()?;
    let path = args.output.as_ref().unwrap_or(&args.file);
    let bytes = artifact::read_input(&args.file)?;
    if dx_dxl::Lock::detect(&bytes) {
        if args.vouching.minisign || args.vouching.attest {
            let message = "`--minisign` and `--attest` are for artifacts, and this is a lock file";
            return Err(
                Failure::usage(message).with_hint("leave them out: it holds its own signature")
            );
        }
        return super::lock::sign(&args.file, bytes, path, &key, context);
    }
    let artifact = Artifact::from_bytes(&args.file, bytes, &context.read)?;
    let mut earlier = artifact.archive.verify()?.signer;
    if !artifact.format.capabilities().signature {
        earlier = detached_signer(path, &artifact, &context.shell);
    }
    if let Some(earlier) = earlier.filter(|earlier| *earlier != key.public_key()) {
        context
            .shell
            .warn(format_args!("replacing the signature by {earlier}"));
    }
    let signed = artifact::publish_signed_copy(path, artifact, &key, context.progress())?;
    let place = signed.signature_file.as_ref().unwrap_or(path);
    context.shell.status(
        "Signed",
        format_args!("{} with {}", place.display(), key.public_key()),
    );
    let file = (signed.path.as_path(), signed.sha256);
    let vouched = args.vouching.run(Some(&key), [file], context)?;
    Ok(vouched.with("artifact", signed))
}

/// Who signed `artifact` in the signature file of `output`. Anything else there is warned of.
fn detached_signer(output: &Path, artifact: &Artifact, shell: &Shell) -> Option<PublicKey> {
    let path = artifact::signature_path(output);
    let signer = sshsig::verify(&std::fs::read(&path).ok()?, &artifact.bytes).ok();
    if signer.is_none() {
        shell.warn(format_args!(
            "replacing `{}`, which is not an SSH signature of this file",
            path.display()
        ));
    }
    signer
}

//! `cargo dx keygen`.

use std::io::Write;
use std::path::{Path, PathBuf};

use dx_core::AtomicFile;
use dx_core::keys::{PublicKey, SigningKey};

use crate::cli::report::Report;
use crate::cli::{Invocation, vouching};
use crate::error::{Code, Failure, Result};
use crate::release::vouching::BinstallSigning;

/// Make an Ed25519 signing key, or a key to encrypt to
#[derive(Debug, clap::Args)]
#[command(after_help = "\
Examples:
  cargo dx keygen ~/.ssh/release      Writes `release` and `release.pub`
  cargo dx keygen --recipient vault   The same, for `encrypt` and `decrypt`")]
pub(crate) struct Args {
    /// Where to write the private key; the public key goes to PATH.pub. Neither is ever overwritten
    path: PathBuf,
    /// Write the private key as PKCS#8 PEM, for OpenSSL, instead of in OpenSSH form
    #[arg(long)]
    pkcs8: bool,
    /// Make an X25519 and ML-KEM-768 key for `encrypt` and `decrypt` (CPAC)
    #[arg(long, conflicts_with = "pkcs8")]
    recipient: bool,
    /// Also print the lines for Cargo.toml with which cargo-binstall checks this key's signatures
    #[arg(long, conflicts_with = "recipient")]
    minisign: bool,
}

/// The text of a new key's two files, and its fingerprint.
pub(super) struct KeyFiles {
    pub private: zeroize::Zeroizing<String>,
    pub public: String,
    pub fingerprint: String,
}

pub(crate) fn run(args: Args, context: &Invocation) -> Result<Report> {
    let KeyFiles {
        private,
        public,
        fingerprint,
    } = if args.recipient {
        super::cpac::generate_recipient()?
    } else {
        generate_signer(args.pkcs8)?
    };
    let public_path = write_pair(&args.path, &private, &public)?;
    context.shell.status(
        "Generated",
        format_args!(
            "{} and {} ({fingerprint})",
            args.path.display(),
            public_path.display()
        ),
    );
    let mut report = Report::new();
    if args.minisign {
        let signing = BinstallSigning::of(PublicKey::parse_all(public.as_bytes())?[0]);
        vouching::show_manifest(&signing, &context.shell)?;
        report = Report::of(&signing);
    }
    Ok(report
        .with("private_key", args.path)
        .with("public_key", public_path)
        .with("fingerprint", fingerprint))
}

fn generate_signer(pkcs8: bool) -> Result<KeyFiles> {
    let key = SigningKey::generate()?;
    Ok(KeyFiles {
        private: if pkcs8 {
            key.to_pkcs8()?
        } else {
            key.to_openssh()?
        },
        public: key.public_key().to_openssh() + "\n",
        fingerprint: key.public_key().to_string(),
    })
}

/// Writes both files or neither, and gives the public key's path.
fn write_pair(path: &Path, private: &str, public: &str) -> Result<PathBuf> {
    let public_path = path.with_added_extension("pub");
    if let Some(taken) = [path, &public_path]
        .into_iter()
        .find(|path| path.symlink_metadata().is_ok())
    {
        return Err(Failure::new(
            Code::Exists,
            format!("`{}` already exists", taken.display()),
        )
        .with_hint("a key is never overwritten: choose another name"));
    }
    let (mut private_file, mut public_file) = (
        AtomicFile::create_private(path)?,
        AtomicFile::create(&public_path)?,
    );
    for (file, text) in [(&mut private_file, private), (&mut public_file, public)] {
        file.write_all(text.as_bytes())?;
        file.sync()?;
    }
    private_file.commit_new()?;
    public_file
        .commit_new()
        .inspect_err(|_| drop(std::fs::remove_file(path)))?;
    Ok(public_path)
}

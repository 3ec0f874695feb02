//! `cargo dx encrypt`, `cargo dx decrypt`, and their keys.

use dx_cpac::{Identity, Recipient};

use super::args::{Decrypt, Encrypt};
use super::ends::{self, Destination, Job, Source};
use crate::cli::Invocation;
use crate::cli::commands::keygen::KeyFiles;
use crate::cli::report::Report;
use crate::error::Result;
use crate::system::units;

pub(in crate::cli::commands) fn generate_recipient() -> Result<KeyFiles> {
    let identity = Identity::generate()?;
    let recipient = identity.recipient();
    Ok(KeyFiles {
        private: identity.to_pem(),
        public: recipient.to_pem(),
        fingerprint: recipient.fingerprint().to_string(),
    })
}

pub(super) fn encrypt(args: &Encrypt, context: &Invocation) -> Result<Report> {
    let shell = &context.shell;
    let recipient = ends::load(&args.key, |file| Recipient::parse(file))?;
    let mut source = Source::open(&args.input)?;
    let mut out = Destination::open(
        Job::Encrypt,
        &source,
        args.output.as_deref(),
        Some(&args.key),
        shell,
    )?;
    let bar = shell.bar("Encrypting", source.len());
    let original_size = dx_cpac::encrypt(bar.wrap_read(source.reader()), &recipient, &mut out)?;
    drop(bar);

    let (finished, fingerprint) = (out.finish(&source)?, recipient.fingerprint());
    let details = format!("{}, to the key {fingerprint}", units::size(finished.size));
    let report = finished.announce(shell, "Encrypted", details);
    Ok(report
        .with("original_size", original_size)
        .with("fingerprint", fingerprint))
}

pub(super) fn decrypt(args: &Decrypt, context: &Invocation) -> Result<Report> {
    let shell = &context.shell;
    let identity = ends::load(&args.key, |file| Identity::parse(file))?;
    let mut source = Source::open(&args.input)?;
    let mut out = Destination::open(
        Job::Decrypt,
        &source,
        args.output.as_deref(),
        Some(&args.key),
        shell,
    )?;
    // A pipe cannot take back what it got from a file that changed after it was authenticated.
    let frame = if out.as_file().is_some() {
        source.bytes()?
    } else {
        source.private_bytes()?
    };
    let bar = shell.bar("Decrypting", Some(frame.len() as u64));
    dx_cpac::decrypt(&frame, &identity, bar.wrap_write(&mut out))
        .map_err(ends::refusal_of(&args.input))?;
    drop(bar);

    let finished = out.finish(&source)?;
    Ok(finished.announce(shell, "Decrypted", units::size(finished.size)))
}

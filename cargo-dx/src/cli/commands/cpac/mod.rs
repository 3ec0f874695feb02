//! The CPAC commands. Every build knows their arguments; only one with the feature runs them.

#[cfg(feature = "cpac")]
mod analyze;
mod args;
#[cfg(feature = "cpac")]
mod compress;
#[cfg(feature = "cpac")]
mod crypt;
#[cfg(feature = "cpac")]
mod decompress;
#[cfg(feature = "cpac")]
mod ends;

pub(crate) use args::Command;

use crate::cli::Invocation;
use crate::cli::report::Report;
use crate::error::Result;

#[cfg(feature = "cpac")]
pub(super) use crypt::generate_recipient;

#[cfg(feature = "cpac")]
pub(super) fn run(command: Command, context: &Invocation) -> Result<Report> {
    // A tier that cannot be used is an error even where the input would never reach a kernel.
    dx_cpac::Tier::active()?;
    match command {
        Command::Compress(args) => compress::run(&args, context),
        Command::Decompress(args) => decompress::run(&args, context),
        Command::Analyze(args) => analyze::run(&args, context),
        Command::Encrypt(args) => crypt::encrypt(&args, context),
        Command::Decrypt(args) => crypt::decrypt(&args, context),
    }
}

#[cfg(not(feature = "cpac"))]
pub(super) fn generate_recipient() -> Result<super::keygen::KeyFiles> {
    Err(crate::artifact::formats::feature_is_off("CPAC", "cpac"))
}

#[cfg(not(feature = "cpac"))]
pub(super) fn run(_: Command, _: &Invocation) -> Result<Report> {
    Err(crate::artifact::formats::feature_is_off("CPAC", "cpac"))
}

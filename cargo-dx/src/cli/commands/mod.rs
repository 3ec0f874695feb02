//! One module for each command: its arguments, and a `run` that gives the fields of its JSON.

mod audit;
mod cat;
mod convert;
mod cpac;
mod delta;
mod deps;
mod diff;
mod extract;
mod info;
mod init;
mod keygen;
mod list;
mod lock;
mod mount;
mod pack;
mod sign;
mod store;
mod verify;

use crate::cli::Invocation;
use crate::cli::report::Report;
use crate::error::Result;

#[derive(Debug, clap::Subcommand)]
pub(crate) enum Command {
    Init(init::Args),
    Pack(Box<pack::Args>),
    Verify(Box<verify::Args>),
    Audit(audit::Args),
    Deps(Box<deps::Args>),
    Diff(diff::Args),
    List(list::Args),
    Info(info::Args),
    Cat(cat::Args),
    Extract(extract::Args),
    Mount(mount::Args),
    Convert(convert::Args),
    Delta(delta::MakeArgs),
    Patch(delta::PatchArgs),
    Store(store::Args),
    Keygen(keygen::Args),
    Sign(sign::Args),
    #[command(flatten)]
    Cpac(cpac::Command),
    Lock(lock::Args),
}

impl Command {
    pub fn run(self, context: &Invocation) -> Result<Report> {
        match self {
            Self::Init(args) => init::run(args, context),
            Self::Pack(args) => pack::run(*args, context),
            Self::Verify(args) => verify::run(*args, context),
            Self::Audit(args) => audit::run(args, context),
            Self::Deps(args) => deps::run(*args, context),
            Self::Diff(args) => diff::run(args, context),
            Self::List(args) => list::run(args, context),
            Self::Info(args) => info::run(args, context),
            Self::Cat(args) => cat::run(args, context),
            Self::Extract(args) => extract::run(args, context),
            Self::Mount(args) => mount::run(args, context),
            Self::Convert(args) => convert::run(args, context),
            Self::Delta(args) => delta::make(args, context),
            Self::Patch(args) => delta::patch(args, context),
            Self::Store(args) => store::run(args, context),
            Self::Keygen(args) => keygen::run(args, context),
            Self::Sign(args) => sign::run(args, context),
            Self::Cpac(command) => cpac::run(command, context),
            Self::Lock(args) => lock::run(args, context),
        }
    }
}

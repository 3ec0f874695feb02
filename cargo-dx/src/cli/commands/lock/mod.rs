//! `cargo dx lock`: DXL lock files.

mod check;
mod convert;
mod diff;
mod history;
mod output;
mod query;

pub(super) use check::sign;
pub(super) use convert::import;

use crate::cli::Invocation;
use crate::cli::report::Report;
use crate::error::Result;

/// Convert, query and update binary lock files (DXL)
#[derive(Debug, clap::Args)]
#[command(after_help = "\
Commands that only read also take a Cargo.lock, a package-lock.json or an artifact.

Examples:
  cargo dx lock import Cargo.lock -o dx.lock
  cargo dx lock why dx.lock libc
  cargo dx lock export app.dxp --format cyclonedx -o app.cdx.json")]
pub(crate) struct Args {
    #[command(subcommand)]
    command: Command,
}

#[derive(Debug, clap::Subcommand)]
enum Command {
    Import(convert::Import),
    Export(convert::Export),
    Get(query::Get),
    List(query::List),
    Why(query::Why),
    Diff(diff::Diff),
    Update(history::Update),
    Log(history::Log),
    Rollback(history::Rollback),
    Verify(check::Verify),
}

pub(crate) fn run(args: Args, context: &Invocation) -> Result<Report> {
    match args.command {
        Command::Import(command) => command.run(context),
        Command::Export(command) => command.run(context),
        Command::Get(command) => command.run(context),
        Command::List(command) => command.run(context),
        Command::Why(command) => command.run(context),
        Command::Diff(command) => command.run(context),
        Command::Update(command) => command.run(context),
        Command::Log(command) => command.run(context),
        Command::Rollback(command) => command.run(context),
        Command::Verify(command) => command.run(context),
    }
}

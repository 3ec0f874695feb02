//! `cargo dx store`.

use std::path::PathBuf;

use crate::artifact::Artifact;
use crate::artifact::keys::KeySource;
use crate::artifact::store::{Access, Store};
use crate::cli::Invocation;
use crate::cli::report::{self, Report};
use crate::cli::shell::Text;
use crate::error::Result;
use crate::system::text::escape;
use crate::system::{data, units};

/// Keep many DXP packages, with their equal blocks stored once
#[derive(Debug, clap::Args)]
#[command(after_help = "\
A PACKAGE is the name of the file that was added, or at least six digits of its SHA-256.

Examples:
  cargo dx store add app-1.0.dxp app-1.1.dxp
  cargo dx store get app-1.0.dxp -o old.dxp")]
pub(crate) struct Args {
    /// The store's directory [default: `store` among the user's data]
    #[arg(long, global = true, value_name = "DIR")]
    store: Option<PathBuf>,
    #[command(subcommand)]
    command: Command,
}

#[derive(Debug, clap::Subcommand)]
enum Command {
    /// Verify packages and add them
    #[command(after_help = "Examples:\n  cargo dx store add target/dx/*.dxp --key release.pub")]
    Add {
        /// The DXP packages
        #[arg(required = true, value_name = "FILE")]
        files: Vec<PathBuf>,
        /// Require a signature by this public key: a file or `env:NAME`. May be repeated
        #[arg(long, value_name = "PUB")]
        key: Vec<KeySource>,
    },
    /// Write a package again, byte for byte
    #[command(after_help = "Examples:\n  cargo dx store get app-1.0.dxp -o app.dxp")]
    Get {
        /// Its name or digest
        package: String,
        /// Where to write it
        #[arg(short, long, value_name = "FILE")]
        output: PathBuf,
    },
    /// List the packages, and the room that they take
    #[command(after_help = "Examples:\n  cargo dx store list --store /srv/packages")]
    List,
    /// Remove packages, and every block that no package uses
    #[command(after_help = "Examples:\n  cargo dx store remove app-1.0.dxp")]
    Remove {
        /// Their names or digests. Without any, only what an interrupted run left is removed
        #[arg(value_name = "PACKAGE")]
        packages: Vec<String>,
    },
    /// Check that every package can be given back
    #[command(after_help = "Examples:\n  cargo dx store verify")]
    Verify,
}

pub(crate) fn run(args: Args, context: &Invocation) -> Result<Report> {
    let directory = args.store.map_or_else(|| data::directory("store"), Ok)?;
    let (open, shell) = (|access| Store::open(&directory, access), &context.shell);
    match args.command {
        Command::Add { files, key } => {
            let trusted = KeySource::public_keys(&key)?;
            report::for_each_file(&files, shell, |file| {
                let artifact = Artifact::open(file, &context.read)?;
                let added = Store::add(&directory, &artifact, &trusted, context.progress())?;
                let [size, new] = [added.package.size, added.new_size].map(units::size);
                let (file, id) = (file.display(), added.package.sha256);
                shell.status(
                    "Stored",
                    format_args!("{file} as {id:.12} ({size}, {new} new)"),
                );
                Ok(Report::of(&added))
            })
        }
        Command::Get { package, output } => {
            let package = open(Access::Read)?.get(&package, &output)?;
            let size = units::size(package.size);
            shell.status("Wrote", format_args!("{} ({size})", output.display()));
            Ok(Report::of(&package).with("path", output))
        }
        Command::List => {
            let inventory = open(Access::Read)?.inventory()?;
            let mut text = Text::new();
            for package in &inventory.packages {
                let (id, size) = (package.sha256, units::size(package.size));
                for name in [&package.name].into_iter().chain(&package.aliases) {
                    text.line(format_args!("{id:.12} {size:>10} {}", escape(name)));
                }
            }
            shell.print(&text)?;
            let [size, stored] = [inventory.size, inventory.stored_size].map(units::size);
            shell.status("Holding", format_args!("{size} in {stored} of blocks"));
            Ok(Report::of(&inventory).failing(inventory.failure))
        }
        Command::Remove { packages } => {
            let removed = open(Access::Change)?.remove(&packages)?;
            let (count, size) = (
                units::count(removed.removed, "package"),
                units::size(removed.freed_size),
            );
            shell.status("Removed", format_args!("{count} and {size} of blocks"));
            Ok(Report::of(&removed))
        }
        Command::Verify => {
            let count = open(Access::Read)?.verify()?;
            shell.status("Verified", units::count(count, "package"));
            Ok(Report::new().with("verified", count))
        }
    }
}

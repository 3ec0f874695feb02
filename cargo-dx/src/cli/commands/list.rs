//! `cargo dx list`.

use std::path::PathBuf;

use dx_core::{Entry, EntryKind, digest_entries};

use crate::artifact::Artifact;
use crate::cli::Invocation;
use crate::cli::report::Report;
use crate::cli::shell::Text;
use crate::error::Result;

/// List the entries of an artifact
#[derive(Debug, clap::Args)]
#[command(
    after_help = "Examples:\n  cargo dx list app.dxp\n  cargo dx list app.tar.gz --long --sha256"
)]
pub(crate) struct Args {
    /// The artifact, or `-` for standard input
    file: PathBuf,
    /// Show each entry's mode and size
    #[arg(short, long)]
    long: bool,
    /// Read every entry and show its SHA-256
    #[arg(long)]
    sha256: bool,
}

pub(crate) fn run(args: Args, context: &Invocation) -> Result<Report> {
    let artifact = Artifact::open(&args.file, &context.as_installers_read())?;
    let long = args.long || context.shell.is_verbose();
    let report = Report::new().with("format", artifact.format.name());
    let mut text = Text::new();
    let report = if args.sha256 {
        let digests = digest_entries(&*artifact.archive)?;
        for digest in &digests {
            text.line(format_args!(
                "{}  {}",
                digest.sha256,
                describe(&digest.entry, long)
            ));
        }
        report.with("entries", digests)
    } else {
        let entries = artifact.archive.entries()?;
        for entry in &entries {
            text.line(describe(entry, long));
        }
        report.with("entries", entries)
    };
    artifact.warn_of_notices(context.progress());
    context.shell.print(&text)?;
    Ok(report)
}

fn describe(entry: &Entry, long: bool) -> String {
    let (mode, ending) = match entry.kind {
        EntryKind::File => ("-rw-r--r--", ""),
        EntryKind::Executable => ("-rwxr-xr-x", ""),
        EntryKind::Symlink => ("lrwxrwxrwx", ""),
        EntryKind::Directory => ("drwxr-xr-x", "/"),
    };
    if long {
        format!("{mode} {:>11}  {}{ending}", entry.size, entry.path)
    } else {
        format!("{}{ending}", entry.path)
    }
}

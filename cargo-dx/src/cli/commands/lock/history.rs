//! `lock update`, `lock rollback` and `lock log`.

use std::path::{Path, PathBuf};

use dx_dxl::{LogEntry, Logged, Operation, Revision};
use serde_json::{Value, json};

use super::diff;
use super::output::{self, Signing};
use crate::artifact::lock::{self, Revised, Storage, about};
use crate::cli::Invocation;
use crate::cli::report::Report;
use crate::cli::shell::{CAUTION, Text};
use crate::error::Result;
use crate::system::units;

/// What both commands that make a revision take.
#[derive(Debug, clap::Args)]
struct Revising {
    /// Why, for the log
    #[arg(short = 'm', long, value_name = "TEXT")]
    reason: Option<String>,
    /// Compress its tables with zstd from now on [default: as it is]
    #[arg(long)]
    compress: bool,
    /// Store its tables uncompressed from now on
    #[arg(long, conflicts_with = "compress")]
    no_compress: bool,
    #[command(flatten)]
    signing: Signing,
}

/// Apply a newer lock file, as one logged revision
#[derive(Debug, clap::Args)]
#[command(
    after_help = "Examples:\n  cargo dx lock update dx.lock Cargo.lock --reason \"take the fixed openssl\""
)]
pub(super) struct Update {
    /// The DXL file to change
    file: PathBuf,
    /// The newer lock file or an artifact, or `-` for standard input
    new: PathBuf,
    #[command(flatten)]
    revising: Revising,
}

impl Update {
    pub fn run(self, context: &Invocation) -> Result<Report> {
        self.revising
            .apply(&self.file, lock::Revision::Update(&self.new), context)
    }
}

/// Bring back an earlier revision, as a new one
#[derive(Debug, clap::Args)]
#[command(after_help = "\
The log keeps what is undone, so a second rollback without `--to` undoes the first.

Examples:
  cargo dx lock rollback dx.lock
  cargo dx lock rollback dx.lock --to 0 --reason \"back to the release\"")]
pub(super) struct Rollback {
    /// The DXL file to change
    file: PathBuf,
    /// The revision to bring back; 0 is the import [default: the one before the latest]
    #[arg(long, value_name = "N")]
    to: Option<usize>,
    #[command(flatten)]
    revising: Revising,
}

impl Rollback {
    pub fn run(self, context: &Invocation) -> Result<Report> {
        self.revising
            .apply(&self.file, lock::Revision::Rollback(self.to), context)
    }
}

impl Revising {
    fn apply(
        &self,
        file: &Path,
        revision: lock::Revision<'_>,
        context: &Invocation,
    ) -> Result<Report> {
        let (shell, key) = (&context.shell, self.signing.key()?);
        let storage = Storage {
            key: key.as_ref(),
            compress: (self.compress || self.no_compress).then_some(self.compress),
        };
        let Revised {
            lock: new,
            before,
            after,
            is_changed: changed,
            is_recompressed,
        } = revision.apply(file, self.reason.as_deref(), storage, context)?;
        let differences = before.diff(&after);
        for suspicious in differences
            .iter()
            .filter(|difference| difference.kind.is_suspicious())
        {
            shell.warn(diff::alarm(suspicious));
        }
        match new.log()?.pop().filter(|_| changed) {
            Some(revision) => shell.status(
                "Updated",
                format_args!(
                    "{} to revision {}: {}",
                    file.display(),
                    revision.number,
                    tally(&revision)
                ),
            ),
            None if is_recompressed => shell.status(
                if new.is_compressed() {
                    "Compressed"
                } else {
                    "Decompressed"
                },
                format_args!("{}, which already says the same", file.display()),
            ),
            None => shell.status(
                "Unchanged",
                format_args!("{} already says the same", file.display()),
            ),
        }
        Ok(output::summary(&new)?
            .with("changed", changed)
            .with("changes", diff::to_json(&differences)))
    }
}

fn tally(revision: &Revision) -> String {
    let count = |operation| {
        revision
            .entries
            .iter()
            .filter(|entry| entry.operation == operation)
            .count()
    };
    let (added, removed) = (count(Operation::Add), count(Operation::Remove));
    format!(
        "{added} added, {removed} removed, {} updated",
        revision.entries.len() - added - removed
    )
}

/// Show the revisions of a DXL file, the latest first
#[derive(Debug, clap::Args)]
#[command(
    after_help = "Examples:\n  cargo dx lock log dx.lock\n  cargo dx lock log dx.lock openssl"
)]
pub(super) struct Log {
    /// A lock file or an artifact, or `-` for standard input
    file: PathBuf,
    /// Only the changes to packages of this name
    package: Option<String>,
}

impl Log {
    pub fn run(self, context: &Invocation) -> Result<Report> {
        let lock = lock::open(&self.file, context)?;
        let mut revisions = lock.log().map_err(about(&self.file))?;
        if let Some(name) = &self.package {
            for revision in &mut revisions {
                revision.entries.retain(|entry| {
                    entry
                        .before
                        .iter()
                        .chain(&entry.after)
                        .any(|it| it.name == *name)
                });
            }
            revisions.retain(|revision| !revision.entries.is_empty());
        }
        let chain = lock::unless_too_long(lock.chain(), context).map_err(about(&self.file))?;
        let chain = chain.unwrap_or_default();
        let show_link = |text: &mut Text, revision: usize| {
            if let Some(link) = chain.get(revision).filter(|_| context.shell.is_verbose()) {
                text.line(format_args!("  link {link}"));
            }
        };
        let mut text = Text::new();
        for revision in revisions.iter().rev() {
            text.styled(CAUTION, format_args!("revision {}", revision.number));
            text.line(format_args!(
                "  {}  {}",
                units::timestamp(revision.timestamp),
                revision.reason
            ));
            show_link(&mut text, revision.number);
            for entry in &revision.entries {
                text.line(format_args!(
                    "  {} {}",
                    entry.operation.name(),
                    subject(entry)
                ));
            }
        }
        text.styled(CAUTION, "revision 0").line("  the import");
        show_link(&mut text, 0);
        context.shell.print(&text)?;
        lock::note_chain(&lock, context)?;
        if let Some(link) = chain.last() {
            context.shell.note(format_args!(
                "`lock verify --continues {link}` holds a later file to this history"
            ));
        }
        let revisions: Vec<_> = revisions.iter().map(revision_to_json).collect();
        Ok(Report::new()
            .with("revision", lock.revision())
            .with("chain", chain)
            .with("unlinked_entries", lock.unlinked_entries()?)
            .with("revisions", revisions))
    }
}

fn subject(entry: &LogEntry) -> String {
    let Some(latest) = entry.after.as_ref().or(entry.before.as_ref()) else {
        return "what lies outside the packages".to_owned();
    };
    let versions = match &entry.before {
        Some(before) if before.version != latest.version => {
            format!("{} -> {}", before.version, latest.version)
        }
        _ => latest.version.clone(),
    };
    let note = output::location_note(&latest.name, latest.location.as_deref());
    format!("{} {versions}", latest.name).trim_end().to_owned() + &note
}

fn revision_to_json(revision: &Revision) -> Value {
    let side = |package: &Logged| json!({ "name": package.name, "version": package.version, "source": package.source, "location": package.location });
    let entry = |entry: &LogEntry| {
        json!({
            "operation": entry.operation.name(),
            "old": entry.before.as_ref().map(side),
            "new": entry.after.as_ref().map(side),
        })
    };
    json!({
        "revision": revision.number,
        "timestamp": revision.timestamp,
        "reason": revision.reason,
        "entries": revision.entries.iter().map(entry).collect::<Vec<_>>(),
    })
}

//! `lock update`, `lock rollback` and `lock log`.

use std::path::{Path, PathBuf};
use std::time::SystemTime;

use dx_dxl::{Contents, Editor, Lock, LogEntry, Logged, Operation, Reason, Revision};
use serde_json::{Value, json};

use super::diff;
use super::input::{self, about};
use super::output::{self, Signing};
use crate::artifact::read_input;
use crate::cli::Invocation;
use crate::cli::report::Report;
use crate::cli::shell::{CAUTION, Text};
use crate::error::{Failure, Result};
use crate::system::{epoch, units};

/// What both commands that make a revision take.
#[derive(Debug, clap::Args)]
struct Revising {
    /// Why, for the log
    #[arg(short = 'm', long, value_name = "TEXT")]
    reason: Option<String>,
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
        let new = input::contents(&self.new, context)?;
        // The file name only: a lock file is shared, and a path is local.
        let name = self.new.file_name().unwrap_or_default().display();
        self.revising.apply(&self.file, context, |_| {
            Ok((new, format!("update from {name}")))
        })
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
        self.revising.apply(&self.file, context, |lock| {
            let revision = self.to.or(lock.revision().checked_sub(1)).ok_or_else(|| {
                Failure::usage("there is nothing to roll back: it has not changed since its import")
            })?;
            Ok((
                lock.contents_at(revision)?,
                format!("roll back to revision {revision}"),
            ))
        })
    }
}

impl Revising {
    /// Makes `file` hold what `target` gives, which also gives the reason if the user did not.
    fn apply(
        &self,
        file: &Path,
        context: &Invocation,
        target: impl FnOnce(&Lock) -> Result<(Contents, String)>,
    ) -> Result<Report> {
        let (shell, key) = (&context.shell, self.signing.key()?);
        let guard = output::guard(file)?;
        let old = input::verified_dxl(file, read_input(file)?)?;
        let (after, default_reason) = target(&old).map_err(about(file))?;
        let now = SystemTime::UNIX_EPOCH
            .elapsed()
            .map_or(0, |time| time.as_secs());
        let reason = Reason::at(
            self.reason.clone().unwrap_or(default_reason),
            epoch::choose(Some(now))?,
        );
        let mut editor = Editor::new(&old)?;
        editor.apply(&after).map_err(about(file))?;
        let changed = editor.is_changed();
        let new = output::signed_by(editor.finish(&reason)?, key.as_ref())?;
        // The log cannot be made again, so only what will open may take its place.
        new.verify()
            .and_then(|_| new.export(new.revision()))
            .map_err(|error| about(file)(error.context("in the new revision")))?;
        let (before, earlier_signer) = (old.contents()?, old.signer());
        let is_same_file = old.as_bytes() == new.as_bytes();
        // Windows cannot replace a file that is still mapped.
        drop(old);
        if !is_same_file {
            guard.replace(&new)?;
        }

        let differences = before.diff(&after);
        for suspicious in differences
            .iter()
            .filter(|difference| difference.kind.is_suspicious())
        {
            shell.warn(diff::alarm(suspicious));
        }
        if let (Some(signer), None) = (earlier_signer, new.signer()) {
            shell.warn(format_args!("the new revision is not signed, as the last was by {signer}; use `--sign` or `cargo dx sign`"));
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
        let lock = input::open(&self.file, context)?;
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
        let mut text = Text::new();
        for revision in revisions.iter().rev() {
            text.styled(CAUTION, format_args!("revision {}", revision.number));
            text.line(format_args!(
                "  {}  {}",
                units::timestamp(revision.timestamp),
                revision.reason
            ));
            for entry in &revision.entries {
                text.line(format_args!(
                    "  {} {}",
                    entry.operation.name(),
                    subject(entry)
                ));
            }
        }
        text.styled(CAUTION, "revision 0").line("  the import");
        context.shell.print(&text)?;
        let revisions: Vec<_> = revisions.iter().map(revision_to_json).collect();
        Ok(Report::new()
            .with("revision", lock.revision())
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

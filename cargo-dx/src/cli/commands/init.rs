//! `cargo dx init`.

use std::path::PathBuf;

use similar::{ChangeTag, TextDiff};

use crate::cli::Invocation;
use crate::cli::report::Report;
use crate::cli::shell::{ASIDE, BAD, GOOD, Text};
use crate::error::Result;
use crate::release::init::{self, Action, Change, Options};
use crate::system::paths;

/// Write the settings and a GitHub workflow that release this project
///
/// It shows each change first. Settings that exist are kept, and a workflow is replaced only with --force.
#[derive(Debug, clap::Args)]
#[command(after_help = "\
Examples:
  cargo dx init --dry-run                            Only show the changes
  cargo dx init                                      Linux and macOS on x86-64 and ARM, and Windows
  cargo dx init --target x86_64-unknown-linux-musl   Just this target")]
pub(crate) struct Args {
    /// Release for this target. May be repeated [default: the `targets` setting, else five usual ones]
    #[arg(long, value_name = "TRIPLE")]
    target: Vec<String>,
    /// The workflow's file in .github/workflows
    #[arg(long, value_name = "NAME", default_value = "release.yml")]
    workflow: String,
    /// Show the changes, and write nothing
    #[arg(short = 'n', long)]
    dry_run: bool,
    /// Replace that workflow if it exists
    #[arg(long)]
    force: bool,
    /// The project's Cargo.toml
    #[arg(long, value_name = "PATH")]
    manifest_path: Option<PathBuf>,
}

pub(crate) fn run(args: Args, context: &Invocation) -> Result<Report> {
    let shell = &context.shell;
    let proposal = init::propose(&Options {
        manifest_path: args.manifest_path.as_deref(),
        targets: &args.target,
        workflow: &args.workflow,
    })?;
    for change in &proposal.changes {
        shell.print(&render(change))?;
    }
    proposal.notes.iter().for_each(|note| shell.note(note));
    let report = Report::of(&proposal);
    if args.dry_run {
        shell.note("nothing was written, because of `--dry-run`");
        return Ok(report.with("written", false));
    }
    if let Err(failure) = proposal.apply(args.force) {
        return Ok(report.with("written", false).failing(failure));
    }
    for change in &proposal.changes {
        shell.status("Wrote", paths::shown(&change.path).display());
    }
    if proposal.changes.is_empty() {
        shell.status("Unchanged", "the settings and the workflow are in place");
    }
    proposal
        .next_steps
        .iter()
        .for_each(|step| shell.status("Next", step));
    Ok(report.with("written", true))
}

fn render(change: &Change) -> Text {
    let verb = match change.action {
        Action::Create => "create",
        Action::Append => "add to",
        Action::Replace => "replace",
    };
    let mut text = Text::new();
    let path = paths::shown(&change.path);
    text.styled(ASIDE, format_args!("{verb} {}", path.display()))
        .line("");
    let [old, new] = [&change.old, &change.new].map(|it| it.lines().collect::<Vec<_>>());
    for line in TextDiff::from_slices(&old, &new).iter_all_changes() {
        let (style, sign) = match line.tag() {
            ChangeTag::Delete => (BAD, "-"),
            ChangeTag::Insert => (GOOD, "+"),
            ChangeTag::Equal => continue,
        };
        text.styled(style, sign).line(line.value());
    }
    text.line("");
    text
}

//! `cargo dx diff`.

use std::path::PathBuf;

use crate::artifact::Comparison;
use crate::cli::Invocation;
use crate::cli::render::diff::Rendering;
use crate::cli::report::Report;
use crate::diff::{self, Change, ChangeKind, Verdict};
use crate::error::{Code, Failure, Result};
use crate::system::units;

/// Explain how two artifacts differ, whatever their formats
#[derive(Debug, clap::Args)]
#[command(after_help = "\
Either side may be a directory. Two executables or libraries can be compared as they are.
Exit status: 0 if the files are the same, 1 if they differ.

Examples:
  cargo dx diff app-1.0.dxp app-1.1.tar.gz
  cargo dx diff serde-1.0.200.crate serde-1.0.201.crate --all
  cargo dx diff here/target/release/app there/target/release/app")]
pub(crate) struct Args {
    /// The side shown with `-`
    a: PathBuf,
    /// The side shown with `+`
    b: PathBuf,
    /// Show every changed line, section, symbol and string, not only the first few
    #[arg(long)]
    all: bool,
}

pub(crate) fn run(args: Args, context: &Invocation) -> Result<Report> {
    let (shell, paths) = (&context.shell, [args.a.as_path(), &args.b]);
    let limit = if args.all {
        usize::MAX
    } else {
        diff::DEFAULT_LIMIT
    };
    let comparison = Comparison::of(paths, limit, context)?;
    let Comparison {
        record,
        package,
        changes,
        ..
    } = &comparison;

    let [a, b] = paths.map(|path| path.display());
    if !(record.is_empty() && package.is_empty() && changes.is_empty()) {
        shell.print(
            Rendering::new(&a, &b)
                .fields("build record", record)
                .fields("package", package)
                .changes(changes)
                .text(),
        )?;
    }
    let report = Report::of(&comparison)
        .with("left", &args.a)
        .with("right", &args.b);
    match comparison.verdict {
        Verdict::Identical => {
            shell.status("Identical", format_args!("{a} and {b} have the same bytes"));
        }
        Verdict::SameFiles => {
            if let [Some(top), None] | [None, Some(top)] = &comparison.top_folders {
                shell.note(format_args!("only one side has the top folder {top:?}"));
            }
            shell.status("Same", format_args!("{a} and {b} hold the same files"));
        }
        _ => {
            let tally = tally(changes, comparison.changed_fields());
            let failure = Failure::new(
                Code::DiffersFiles,
                format!("`{a}` and `{b}` differ: {tally}"),
            );
            let mut explanations = changes.iter().flat_map(|change| &change.explanation);
            let is_cut = explanations.any(|explanation| explanation.omitted() > 0);
            return Ok(report.failing(if is_cut {
                failure.with_hint("`--all` shows every difference")
            } else {
                failure
            }));
        }
    }
    Ok(report)
}

fn tally(changes: &[Change], fields: usize) -> String {
    let kinds = [
        (ChangeKind::Changed, "changed"),
        (ChangeKind::Added, "added"),
        (ChangeKind::Removed, "removed"),
        (ChangeKind::Mode, "with another mode"),
    ];
    let files = kinds.map(|(kind, words)| {
        (
            changes
                .iter()
                .filter(|change| change.change == kind)
                .count(),
            "file",
            words,
        )
    });
    let parts = files
        .into_iter()
        .chain([(fields, "field", "changed")])
        .filter(|(count, ..)| *count > 0);
    parts
        .map(|(count, noun, words)| format!("{} {words}", units::count(count, noun)))
        .collect::<Vec<_>>()
        .join(", ")
}

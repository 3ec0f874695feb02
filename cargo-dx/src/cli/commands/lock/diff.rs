//! `lock diff`.

use std::path::PathBuf;

use dx_dxl::{Difference, DifferenceKind, Package};
use serde_json::{Value, json};

use super::output;
use crate::artifact::is_stdin;
use crate::artifact::lock;
use crate::cli::Invocation;
use crate::cli::report::Report;
use crate::cli::shell::{BAD, GOOD, Text};
use crate::error::{Code, Failure, Result};
use crate::system::units;

/// Show how the packages of two lock files or artifacts differ
#[derive(Debug, clap::Args)]
#[command(after_help = "\
A checksum or source that changed under an unchanged version comes first. The exit status is 1 if anything differs.

Examples:
  cargo dx lock diff app-1.0.dxp app-1.1.dxp
  git show HEAD~:Cargo.lock | cargo dx lock diff - Cargo.lock")]
pub(super) struct Diff {
    /// The earlier lock file or artifact, or `-` for standard input
    old: PathBuf,
    /// The later one
    new: PathBuf,
}

impl Diff {
    pub fn run(self, context: &Invocation) -> Result<Report> {
        if is_stdin(&self.old) && is_stdin(&self.new) {
            return Err(Failure::usage("only one of the two can be standard input"));
        }
        let (old, new) = (
            lock::contents(&self.old, context)?,
            lock::contents(&self.new, context)?,
        );
        let differences = old.diff(&new);
        let suspicious = differences
            .iter()
            .filter(|it| it.kind.is_suspicious())
            .count();
        let report = Report::new()
            .with("changes", to_json(&differences))
            .with("suspicious", suspicious);
        if differences.is_empty() {
            context
                .shell
                .status("Same", units::count(new.packages().count(), "package"));
            return Ok(report);
        }
        let mut text = Text::new();
        differences
            .iter()
            .for_each(|difference| describe(difference, &mut text));
        context.shell.print(&text)?;
        let mut message = format!(
            "the locks have {}",
            units::count(differences.len(), "difference")
        );
        if suspicious > 0 {
            message +=
                &format!("; {suspicious} changed a checksum or source under an unchanged version");
        }
        Ok(report.failing(Failure::new(Code::DiffersLock, message)))
    }
}

pub(super) fn to_json(differences: &[Difference<'_>]) -> Vec<Value> {
    let one = |difference: &Difference<'_>| {
        json!({
            "kind": difference.kind.name(),
            "name": difference.package().name(),
            "suspicious": difference.kind.is_suspicious(),
            "old": difference.old.map(output::to_json),
            "new": difference.new.map(output::to_json),
        })
    };
    differences.iter().map(one).collect()
}

/// `the checksum of log 0.4.0 changed under an unchanged version`.
pub(super) fn alarm(difference: &Difference<'_>) -> String {
    let what = if difference.kind == DifferenceKind::SourceChanged {
        "source"
    } else {
        "checksum"
    };
    format!(
        "the {what} of {} changed under an unchanged version",
        output::label(difference.package())
    )
}

fn describe(difference: &Difference<'_>, text: &mut Text) {
    let label = output::label(difference.package());
    let source = |package: &Package| package.link().or(package.source()).map(str::to_owned);
    let location = |package: &Package| package.location().map(String::from);
    type Detail = fn(&Package) -> Option<String>;
    let (verb, line, detail): (_, _, Option<Detail>) = match (difference.kind, difference.old) {
        (DifferenceKind::ChecksumChanged, _) => {
            ("Suspicious", alarm(difference), Some(output::checksums))
        }
        (DifferenceKind::SourceChanged, _) => ("Suspicious", alarm(difference), Some(source)),
        (DifferenceKind::Added, _) => ("Added", label, None),
        (DifferenceKind::Removed, _) => ("Removed", label, None),
        (DifferenceKind::Updated, Some(old)) => {
            let new = difference.package();
            let note = output::location_note(new.name(), new.location().as_deref());
            ("Updated", format!("{old} -> {}{note}", new.version()), None)
        }
        (DifferenceKind::Rehashed, _) => ("Rehashed", label, Some(output::checksums)),
        (DifferenceKind::Moved, _) => ("Moved", difference.package().to_string(), Some(location)),
        (DifferenceKind::DependenciesChanged, Some(old)) => (
            "Changed",
            format!(
                "{label}: dependencies{}",
                requirement_changes(old, difference.package())
            ),
            None,
        ),
        _ => ("Changed", format!("{label}: flags or other fields"), None),
    };
    let style = if difference.kind.is_suspicious() {
        BAD
    } else {
        GOOD
    };
    text.styled(style, format_args!("{verb:>12}"))
        .line(format_args!(" {line}"));
    for (side, package) in [("was", difference.old), ("now", difference.new)] {
        if let (Some(detail), Some(package)) = (detail, package) {
            text.line(format_args!(
                "{side:>16} {}",
                detail(package).as_deref().unwrap_or("none")
            ));
        }
    }
}

/// ` +added -removed ~changed`, by name.
fn requirement_changes(old: &Package, new: &Package) -> String {
    let [old, new] = [old, new].map(|package| {
        let mut by_name = std::collections::BTreeMap::<_, Vec<_>>::new();
        for needed in package.requirements() {
            by_name.entry(&needed.name).or_default().push(needed);
        }
        by_name
    });
    let removed = old
        .keys()
        .filter(|name| !new.contains_key(*name))
        .map(|name| format!(" -{name}"));
    let others = new.iter().filter_map(|(name, now)| match old.get(name) {
        None => Some(format!(" +{name}")),
        Some(before) => (before != now).then(|| format!(" ~{name}")),
    });
    others.chain(removed).collect()
}

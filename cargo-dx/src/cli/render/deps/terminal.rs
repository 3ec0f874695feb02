//! A survey of dependencies as a table, and single crates in full.

use anstyle::{AnsiColor, Style};

use super::{gist, heading, held_to, label, rest_of};
use crate::cli::shell::{ASIDE, BAD, CAUTION, GOOD, Text};
use crate::deps::survey::{CrateReport, Standing, Survey};
use crate::diff::clip;

/// More rows than this with nothing to say would push the others off the screen.
const MAX_PLAIN_ROWS: usize = 20;
/// A longer name or version pushes its own row out, and no other.
const MAX_COLUMN: usize = 28;
const MAX_GIST: usize = 160;

/// One row for each crate, the worst first. Unless `in_full`, many that are the same share one.
pub(crate) fn table(survey: &Survey, in_full: bool) -> Text {
    let counts = survey.counts;

    let folded = [("same", counts.same), ("path", counts.path)];
    let folded: Vec<_> = folded
        .into_iter()
        .filter(|it| !in_full && it.1 > MAX_PLAIN_ROWS)
        .collect();
    let is_shown = |it: &&CrateReport| !folded.iter().any(|(kind, _)| *kind == label(it));
    let rows: Vec<_> = survey.crates.iter().filter(is_shown).collect();
    let width = |cell: fn(&CrateReport) -> &str| {
        let widths = rows.iter().map(|row| cell(row).chars().count());
        widths.filter(|it| *it <= MAX_COLUMN).max().unwrap_or(0)
    };
    let (names, versions) = (width(|it| &it.name), width(|it| &it.version));

    let mut text = Text::new();
    for row in rows {
        let gist = clip(&gist(row), 0, if in_full { usize::MAX } else { MAX_GIST });
        text.styled(style(row), format_args!("{:10}", label(row)))
            .line(format_args!(
                "{:names$}  {:versions$}  {gist}",
                row.name, row.version
            ));
    }
    for (kind, count) in folded {
        text.styled(
            if kind == "same" { GOOD } else { ASIDE },
            format_args!("{kind:10}"),
        )
        .line(format_args!("{count} crates (-v lists them)"));
    }
    text
}

/// All that is known of each crate.
pub(crate) fn details(survey: &Survey) -> Text {
    let mut text = Text::new();
    for (index, report) in survey.crates.iter().enumerate() {
        let outcome = &report.outcome;
        if index > 0 {
            text.line("");
        }
        text.styled(style(report), format_args!("{:>14}", label(report)))
            .line(format_args!("  {}", report.title()));
        text.field("reason", outcome.reason.as_deref().unwrap_or_default())
            .field("needed by", report.chain.join(" → "))
            .field("repository", held_to(outcome).unwrap_or_default())
            .field(
                "directory",
                outcome.directory.as_deref().unwrap_or_default(),
            )
            .field("checksum", report.checksum.as_deref().unwrap_or_default());
        for note in &outcome.notes {
            for (at, line) in note.lines().enumerate() {
                text.field(if at == 0 { "note" } else { "" }, line);
            }
        }
        for difference in &outcome.differences {
            text.line("")
                .styled(Style::new().bold(), heading(difference))
                .line("");
            for line in &difference.lines {
                let style = match line.chars().next() {
                    Some('+') => AnsiColor::Green.on_default(),
                    Some('-') => AnsiColor::Red.on_default(),
                    Some('@') => ASIDE,
                    _ => Style::new(),
                };
                text.styled(style, format_args!("  {line}")).line("");
            }
            rest_of(difference).inspect(|rest| _ = text.line(format_args!("  {rest}")));
        }
    }
    text
}

fn style(report: &CrateReport) -> Style {
    match report.outcome.verdict {
        _ if !report.is_published() => ASIDE,
        Standing::Differs => BAD,
        Standing::Unchecked => CAUTION,
        Standing::Accepted | Standing::Harmless | Standing::Same => GOOD,
    }
}

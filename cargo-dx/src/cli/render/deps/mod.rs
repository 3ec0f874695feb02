//! What `deps` showed: in a terminal, on a page and in GitHub Actions. Here are the words that they share.

mod html;
mod terminal;

pub(crate) use html::{page, tell_github};
pub(crate) use terminal::{details, table};

use crate::deps::survey::{CrateReport, FileDifference, Obstacle, Outcome, Standing, Survey};
use crate::diff::ChangeKind;
use crate::system::units;

/// `40 crates: 1 differs, 39 same; and 2 path dependencies`.
pub(crate) fn tally(survey: &Survey) -> String {
    let counts = survey.counts;
    let verdicts = [
        (counts.differs, Standing::Differs),
        (counts.unchecked, Standing::Unchecked),
        (counts.accepted, Standing::Accepted),
        (counts.harmless, Standing::Harmless),
        (counts.same, Standing::Same),
    ];
    let mut tally = units::count(verdicts.iter().map(|it| it.0).sum::<usize>(), "crate");
    if let Some(since) = &survey.scope.since {
        tally += &format!(" new since {since}");
    }
    if let Some(share) = survey.shard {
        tally += &format!(" in shard {}/{}", share.shard.index, share.shard.count);
    }
    for (at, (count, verdict)) in verdicts.iter().filter(|it| it.0 > 0).enumerate() {
        tally += &format!("{} {count} {verdict}", if at == 0 { ":" } else { "," });
    }
    let others = [
        (counts.git, "git dependency"),
        (counts.path, "path dependency"),
    ];
    let others = others.into_iter().filter(|it| it.0 > 0);
    let others: Vec<_> = others
        .map(|(count, kind)| units::count(count, kind))
        .collect();
    if !others.is_empty() {
        tally += &format!("; also {}", others.join(" and "));
    }
    tally
}

/// The verdict, or the kind of a dependency that is not published.
fn label(report: &CrateReport) -> String {
    match report.outcome.obstacle {
        Some(Obstacle::Git) => "git".to_owned(),
        Some(Obstacle::Path) => "path".to_owned(),
        _ => report.outcome.verdict.to_string(),
    }
}

/// The one line that says the most about a crate.
fn gist(report: &CrateReport) -> String {
    let outcome = &report.outcome;
    if let Some(reason) = &outcome.reason {
        return Vec::from_iter(reason.split_whitespace()).join(" ");
    }
    let (mut gist, more) = match (&outcome.differences[..], &outcome.harmless[..]) {
        ([worst, rest @ ..], _) => (heading(worst), rest.len()),
        ([], [first, rest @ ..]) => (
            format!("{} of {}", first.difference.words(), first.path),
            rest.len(),
        ),
        ([], []) => return held_to(outcome).unwrap_or_default(),
    };
    if more > 0 {
        gist += &format!(", and {more} more");
    }
    gist
}

/// `changed build.rs (build script)`.
fn heading(difference: &FileDifference) -> String {
    let change = match difference.change {
        ChangeKind::Added => "added",
        ChangeKind::Removed => "removed",
        ChangeKind::Mode | ChangeKind::Changed => "changed",
    };
    let kind = difference.kind.words().map(|kind| format!(" ({kind})"));
    format!("{change} {}{}", difference.path, kind.unwrap_or_default())
}

/// The repository, with the commit if it came to one.
fn held_to(outcome: &Outcome) -> Option<String> {
    let mut words = outcome.repository.clone()?;
    words.extend(outcome.commit.iter().map(|it| format!(" at {it:.12}")));
    words.extend(outcome.tag.iter().map(|tag| format!(" ({tag})")));
    Some(words)
}

/// What stands under a file in place of the lines that are not shown.
fn rest_of(difference: &FileDifference) -> Option<String> {
    match difference.size {
        _ if difference.omitted > 0 => Some(format!("… and {} more", difference.omitted)),
        _ if difference.lines.iter().any(|line| line.ends_with('…')) => {
            Some("long lines are cut: read the file in the crate".to_owned())
        }
        Some(size) if difference.lines.is_empty() => Some(units::size(size)),
        _ => None,
    }
}

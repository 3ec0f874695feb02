//! A survey of dependencies as a web page, and as annotations and a job summary of GitHub Actions.

use serde::Serialize;

use super::{gist, heading, held_to, label, rest_of, tally};
use crate::cli::render::github::{Annotation, Job, line_in_lock_file};
use crate::cli::render::page::{Header, Tone, render};
use crate::cli::shell::Shell;
use crate::deps::survey::{CrateReport, FileDifference, Standing, Survey};
use crate::error::Result;

/// How many files of a crate are listed, and how many of those start unfolded.
const LISTED_FILES: usize = 200;
const OPEN_FILES: usize = 3;
const ANNOTATED_FILES: usize = 10;

#[derive(Serialize)]
struct Page<'a> {
    header: Header,
    /// The crates that are not plainly the same.
    notable: Vec<Row<'a>>,
    plain: Vec<Row<'a>>,
    plain_count: usize,
}

#[derive(Serialize)]
struct Row<'a> {
    report: &'a CrateReport,
    label: String,
    tone: Tone,
    gist: String,
    held_to: Option<String>,
    has_card: bool,
    files: Vec<File<'a>>,
    more_files: usize,
}

#[derive(Serialize)]
struct File<'a> {
    heading: String,
    is_open: bool,
    /// Each with its class.
    lines: Vec<(&'static str, &'a str)>,
    rest: Option<String>,
}

pub(crate) fn page(survey: &Survey) -> Result<String> {
    render(include_str!("page.html"), &Page::of(survey))
}

/// Does nothing outside GitHub Actions. A shard leaves the summary to the job that merges.
pub(crate) fn tell_github(survey: &Survey, deny_unchecked: bool, shell: &Shell) {
    let Some(job) = Job::current() else { return };
    let lock_file = survey.scope.lock_file.clone().unwrap_or_default();
    for report in survey.crates.iter().filter(|it| it.is_published()) {
        let outcome = &report.outcome;
        let (is_error, fault) = match outcome.verdict {
            Standing::Differs => (true, "differs from its repository"),
            Standing::Unchecked => (deny_unchecked, "could not be checked"),
            _ => continue,
        };
        let mut message = Vec::from_iter(outcome.reason.clone());
        message.extend(
            outcome
                .differences
                .iter()
                .take(ANNOTATED_FILES)
                .map(heading),
        );
        let more = outcome.differences.len().saturating_sub(ANNOTATED_FILES);
        message.extend((more > 0).then(|| format!("and {more} more")));
        message.extend(held_to(outcome).map(|it| format!("Repository: {it}")));
        message.push(format!("Chain: {}", report.chain.join(" → ")));
        job.annotate(&Annotation {
            is_error,
            line: line_in_lock_file(&lock_file, &report.name, &report.version),
            file: lock_file.clone(),
            title: format!("{} {fault}", report.title()),
            message,
        });
    }
    if survey.shard.is_none() {
        job.summarise(
            render(include_str!("summary.html"), &Page::of(survey)),
            shell,
        );
    }
}

impl<'a> Page<'a> {
    fn of(survey: &'a Survey) -> Self {
        let (counts, scope) = (survey.counts, &survey.scope);
        let (title, tone) = match (counts.differs, counts.unchecked, counts.accepted) {
            (1, ..) => ("A crate differs from its repository", Tone::Bad),
            (2.., ..) => ("Crates differ from their repositories", Tone::Bad),
            (0, 1.., _) => ("No difference found, but not all was checked", Tone::Mild),
            (0, 0, 1..) => ("Every crate matches or was reviewed", Tone::Good),
            _ if counts.same + counts.harmless == 0 => ("There is no crate to check", Tone::Good),
            _ => ("Every crate matches its repository", Tone::Good),
        };
        let extent = match scope.whole_lock {
            _ if !scope.only.is_empty() => "Only the crates that were named",
            true => "The whole lock file",
            false => "What a release build uses",
        };
        let is_plain = |row: &Row<'_>| {
            row.report.outcome.verdict == Standing::Same || !row.report.is_published()
        };
        let (plain, notable): (Vec<_>, _) = survey.crates.iter().map(Row::of).partition(is_plain);
        Self {
            header: Header {
                command: "deps",
                subject: scope.subject.clone(),
                title,
                tone,
                summary: tally(survey),
                facts: format!(
                    "{extent}. A match shows where the code comes from, not that it is safe."
                ),
            },
            plain_count: plain.len(),
            notable,
            plain,
        }
    }
}

impl<'a> Row<'a> {
    fn of(report: &'a CrateReport) -> Self {
        let outcome = &report.outcome;
        let file = |(index, difference): (usize, &'a FileDifference)| {
            let class = |line: &str| match line.chars().next() {
                Some('+') => "second",
                Some('-') => "first",
                Some('@') => "quiet",
                _ => "",
            };
            File {
                heading: heading(difference),
                is_open: index < OPEN_FILES && outcome.verdict == Standing::Differs,
                lines: difference
                    .lines
                    .iter()
                    .map(|it| (class(it), &**it))
                    .collect(),
                rest: rest_of(difference),
            }
        };
        let listed = outcome.differences.iter().take(LISTED_FILES);
        Self {
            report,
            label: label(report),
            tone: match outcome.verdict {
                Standing::Differs => Tone::Bad,
                Standing::Unchecked => Tone::Mild,
                _ => Tone::Good,
            },
            gist: gist(report),
            held_to: held_to(outcome),
            has_card: outcome.verdict != Standing::Unchecked,
            files: listed.enumerate().map(file).collect(),
            more_files: outcome.differences.len().saturating_sub(LISTED_FILES),
        }
    }
}

//! `dx-deps.toml`: the crates that someone has reviewed, each bound to the checksum of its file.

use std::path::{Path, PathBuf};

use dx_core::{AtomicFile, Sha256};
use serde::{Deserialize, Serialize};

use super::{CrateReport, CrateSpec, Obstacle, Options, Standing, shown, title};
use crate::error::{Code, Failure, Result};
use crate::system::progress::Progress;

const FILE_NAME: &str = "dx-deps.toml";
const HEADING: &str = "# Crates that are not what their repositories have, and were reviewed. See `cargo dx deps --help`.\n";

pub(super) struct Exceptions {
    file: PathBuf,
    text: String,
    entries: Vec<Exception>,
}

#[derive(Serialize, Deserialize)]
#[serde(deny_unknown_fields)]
struct File {
    #[serde(default)]
    accept: Vec<Exception>,
}

#[derive(Serialize, Deserialize)]
#[serde(deny_unknown_fields)]
struct Exception {
    name: String,
    version: String,
    checksum: Sha256,
    reason: String,
}

impl Exceptions {
    /// Those of the file that the user names, or else of the one in `home`, if it exists.
    pub fn read(options: &Options, home: &Path) -> Result<Self> {
        let file = options.exceptions.clone().unwrap_or(home.join(FILE_NAME));
        let must_exist = options.exceptions.is_some() && options.accept.is_none();
        let text = match must_exist || file.exists() {
            true => dx_core::text::read(&file)?,
            false => HEADING.to_owned(),
        };
        let entries = parse(&text, &file)?;
        Ok(Self {
            file,
            text,
            entries,
        })
    }

    /// Appends one for each of `specs`, which leaves the file's comments as they are.
    pub fn add(
        &mut self,
        specs: &[CrateSpec],
        crates: &[CrateReport],
        reason: &str,
        progress: &dyn Progress,
    ) -> Result<()> {
        let mut added = File { accept: Vec::new() };
        for spec in specs {
            let named = crates
                .iter()
                .filter(|it| spec.matches(&it.name, &it.version));
            let open = named.filter(|it| can_be_accepted(it) && self.covering(it).is_none());
            let report = match open.collect::<Vec<_>>()[..] {
                [report] => report,
                [] => {
                    let message = format!("there is nothing to accept for `{spec}`");
                    return Err(Failure::usage(message).with_hint(
                        "it matches, is accepted already, or has no file with the lock file's checksum; \
                         `--show` says which",
                    ));
                }
                [first, ..] => {
                    let hint = format!("name one, as in `{}@{}`", first.name, first.version);
                    let message = format!("several versions of `{spec}` could be meant");
                    return Err(Failure::usage(message).with_hint(hint));
                }
            };
            added
                .accept
                .extend(checksum_of(report).map(|checksum| Exception {
                    name: report.name.clone(),
                    version: report.version.clone(),
                    checksum,
                    reason: reason.trim().to_owned(),
                }));
        }
        let entries = toml::to_string(&added).map_err(std::io::Error::other)?;
        let mut text = format!("{}\n\n{entries}", self.text.trim_end());
        self.entries = parse(&text, &self.file)?;
        let old = std::fs::read(&self.file).unwrap_or_default();
        if old.contains(&b'\r') {
            text = text.replace('\n', "\r\n");
        }
        AtomicFile::write_whole(&self.file, text.as_bytes())?;
        for Exception { name, version, .. } in &added.accept {
            let file = shown(&self.file);
            progress.status(
                "Accepted",
                format_args!("{} in {file}", title(name, version)),
            );
        }
        Ok(())
    }

    fn covering(&self, report: &CrateReport) -> Option<&Exception> {
        let checksum = checksum_of(report)?;
        let mut entries = self.entries.iter();
        entries.find(|it| {
            (&it.name, &it.version, it.checksum) == (&report.name, &report.version, checksum)
        })
    }

    /// Turns the verdicts that they cover into `accepted`, and warns where one has just ceased to.
    pub fn apply(&self, crates: &mut [CrateReport], progress: &dyn Progress) {
        for report in crates.iter_mut().filter(|it| can_be_accepted(it)) {
            if let Some(exception) = self.covering(report) {
                let outcome = &mut report.outcome;
                outcome.verdict = Standing::Accepted;
                let earlier = outcome.reason.replace(exception.reason.clone());
                outcome.notes.extend(earlier);
            } else if let Some(other) = self.entries.iter().find(|it| it.name == report.name) {
                let reviewed = match other.version == report.version {
                    true => "a file with another checksum".to_owned(),
                    false => format!("version {}", other.version),
                };
                progress.warn(format_args!(
                    "`{}` does not cover {}: what was reviewed is {reviewed}",
                    shown(&self.file),
                    report.title()
                ));
            }
        }
    }
}

/// A review is of the file that the lock file names, so it says nothing of any other.
fn can_be_accepted(report: &CrateReport) -> bool {
    matches!(
        report.outcome.verdict,
        Standing::Differs | Standing::Unchecked
    ) && report.outcome.obstacle != Some(Obstacle::Checksum)
        && checksum_of(report).is_some()
}

fn checksum_of(report: &CrateReport) -> Option<Sha256> {
    report.checksum.as_ref()?.parse().ok()
}

fn parse(text: &str, file: &Path) -> Result<Vec<Exception>> {
    let unusable = |fault: &str| {
        Failure::new(Code::Settings, format!("`{}`: {fault}", shown(file)))
            .with_hint("each `[[accept]]` has a `name`, `version`, `checksum` and `reason`")
    };
    let parsed: File = toml::from_str(text).map_err(|fault| {
        let start = fault.span().map_or(0, |span| span.start);
        let line = text.bytes().take(start).filter(|it| *it == b'\n').count() + 1;
        unusable(&format!("line {line}: {}", fault.message()))
    })?;
    match parsed.accept.iter().find(|it| it.reason.trim().is_empty()) {
        Some(it) => Err(unusable(&format!(
            "{} has no reason",
            title(&it.name, &it.version)
        ))),
        None => Ok(parsed.accept),
    }
}

//! A fault, in the terms of the user's project.

use std::path::{Path, PathBuf};
use std::time::UNIX_EPOCH;

use serde::Serialize;

use super::advice;
use super::blame::{Mechanism, Suspect};
use super::excerpt::Excerpt;
use super::factor::{Cause, Factor, Lever};
use super::graph::{Graph, Id};
use super::investigate::Final;
use super::output::{Footprint, Output, Part};
use super::site::Site;
use crate::{paths, units};

#[derive(Clone, Debug, Serialize)]
pub(super) struct Finding {
    /// The package whose source needs the fix.
    #[serde(rename = "crate")]
    pub package: String,
    pub version: String,
    pub cause: Cause,
    /// The package that uses the macro, or whose build script calls the library.
    pub caller: Option<String>,
    pub mechanism: Mechanism,
    pub summary: String,
    /// Further causes that change the same text.
    pub also: Vec<Cause>,
    /// The names of the variables at fault.
    pub variables: Vec<String>,
    /// If not empty, `crate` is only where the difference first shows: the fault is in one of these.
    pub candidates: Vec<String>,
    /// From the package of a final file down to `crate`.
    pub chain: Vec<String>,
    pub source: Option<Source>,
    pub evidence: Vec<String>,
    /// The first place that differs.
    pub excerpt: Option<Excerpt>,
    /// What this fault alone changes in a final file.
    pub in_artifact: Option<Excerpt>,
    /// The names of the final files that it changes.
    pub reaches: Vec<String>,
    pub fix: String,
    pub neutralised_by_pack: bool,
}

#[derive(Clone, Debug, Serialize)]
pub(super) struct Source {
    /// Relative to the top of the repository or project, or else after a dependency's name and version.
    pub file: String,
    pub line: Option<usize>,
    /// The user's own file, if it is not a dependency's.
    #[serde(skip)]
    pub original: Option<PathBuf>,
}

/// A difference in an intermediate file that was shown not to reach a final one.
#[derive(Clone, Debug, PartialEq, Eq, PartialOrd, Ord, Serialize)]
pub(super) struct Harmless {
    #[serde(rename = "crate")]
    pub package: String,
    pub cause: Cause,
}

impl Finding {
    pub fn is_same_fault(&self, other: &Self) -> bool {
        (
            &self.package,
            &self.version,
            self.cause,
            self.neutralised_by_pack,
        ) == (
            &other.package,
            &other.version,
            other.cause,
            other.neutralised_by_pack,
        )
    }

    /// Adds what another sighting of the same fault showed.
    pub fn absorb<'a>(&mut self, variables: Vec<String>, files: impl Iterator<Item = &'a String>) {
        self.variables.extend(variables);
        self.reaches.extend(files.cloned());
        for list in [&mut self.variables, &mut self.reaches] {
            list.sort();
            list.dedup();
        }
    }
}

impl std::fmt::Display for Source {
    fn fmt(&self, f: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
        write!(
            f,
            "{}{}",
            self.file,
            self.line.map(|line| format!(":{line}")).unwrap_or_default()
        )
    }
}

/// Puts units and their files into words.
pub(super) struct Namer<'a> {
    pub graph: &'a Graph,
    pub site: &'a Site,
    /// The user's directory that the checkout is a copy of.
    pub original: &'a Path,
    /// When the audit began, in seconds since 1970.
    pub started: u64,
}

impl Namer<'_> {
    /// All but the excerpts and the way to a final file.
    pub fn finding(&self, suspect: &Suspect, baseline: &Output) -> Finding {
        let (culprit, unit) = (
            &self.graph.units[suspect.culprit],
            &self.graph.units[suspect.unit],
        );
        let mut evidence = vec![advice::experiment(
            &suspect.lever,
            suspect.trial.scope.is_some() && suspect.mechanism == Mechanism::ProcMacro,
        )];
        let mut lever = suspect.lever.clone();
        if lever == Lever::Unknown && self.is_the_time(&Footprint::new(&suspect.output, baseline)) {
            lever = Lever::Factor(Factor::Clock);
            evidence.push("the text that changes is the time of the run".to_owned());
        }
        evidence.extend(suspect.observations.iter().cloned());
        let mut also: Vec<_> = suspect
            .also
            .iter()
            .map(Factor::cause)
            .filter(|cause| *cause != lever.cause())
            .collect();
        also.sort();
        also.dedup();
        let caller = (culprit.package != unit.package).then(|| unit.package.clone());
        Finding {
            caller: caller.clone(),
            cause: lever.cause(),
            mechanism: suspect.mechanism,
            summary: advice::summary(&lever, suspect.mechanism, caller.as_deref()),
            also,
            variables: lever
                .factor()
                .into_iter()
                .chain(&suspect.also)
                .filter_map(Factor::variable)
                .map(str::to_owned)
                .collect(),
            candidates: suspect.candidates.clone(),
            source: suspect
                .source
                .as_ref()
                .map(|(file, line)| self.source(suspect.culprit, file, *line)),
            evidence,
            fix: advice::fix(&lever, self.is_local(suspect.culprit)),
            neutralised_by_pack: advice::is_neutralised_by_pack(&lever),
            ..self.blank(suspect.culprit)
        }
    }

    /// The finding for a `file` that differs by way of `id`, for no reason that an experiment showed.
    pub fn unexplained(&self, id: Id, file: &Final, open: &[Id]) -> Finding {
        let mut candidates: Vec<_> = open
            .iter()
            .filter(|_| open.len() > 1)
            .map(|id| self.graph.units[*id].package.clone())
            .collect();
        candidates.sort();
        candidates.dedup();
        Finding {
            summary: "Its output differs between the builds, but no replay showed why.".to_owned(),
            candidates,
            chain: self.graph.chain(file.unit, id),
            reaches: vec![file.name.clone()],
            ..self.blank(id)
        }
    }

    fn blank(&self, id: Id) -> Finding {
        let unit = &self.graph.units[id];
        let (
            caller,
            summary,
            also,
            variables,
            candidates,
            chain,
            source,
            evidence,
            excerpt,
            in_artifact,
            reaches,
        ) = Default::default();
        Finding {
            package: unit.package.clone(),
            version: unit.call().variable("CARGO_PKG_VERSION"),
            cause: Cause::Unknown,
            mechanism: if unit.call().is_script {
                Mechanism::BuildScript
            } else {
                Mechanism::Compiler
            },
            fix: advice::fix(&Lever::Unknown, true),
            neutralised_by_pack: false,
            caller,
            summary,
            also,
            variables,
            candidates,
            chain,
            source,
            evidence,
            excerpt,
            in_artifact,
            reaches,
        }
    }

    /// Sets the chain: from the unit of a final file, through the one that varies, to the culprit.
    pub fn trace_back(&self, finding: &mut Finding, suspect: &Suspect, from: Id) {
        finding.chain = [
            self.graph.chain(from, suspect.unit),
            self.graph.chain(suspect.unit, suspect.culprit),
        ]
        .concat();
        finding.chain.dedup();
    }

    /// Whether the changed text is a reading of the true clock, which is all that shows where the clock
    /// cannot be shifted.
    fn is_the_time(&self, footprint: &Footprint) -> bool {
        let now = UNIX_EPOCH.elapsed().unwrap_or_default().as_secs();
        let is_now = |word: &String| {
            word.get(..10)
                .and_then(|digits| digits.parse().ok())
                .is_some_and(|seconds: u64| (self.started..=now).contains(&seconds))
        };
        let has_time_of_day = footprint.old_text.as_bytes().windows(8).any(|it| {
            it.iter().enumerate().all(|(at, byte)| {
                if at % 3 == 2 {
                    *byte == b':'
                } else {
                    byte.is_ascii_digit()
                }
            })
        });
        footprint.new_words.iter().any(is_now)
            || (has_time_of_day && footprint.old_text.contains(&units::date(now)[..4]))
    }

    fn is_local(&self, id: Id) -> bool {
        self.graph.units[id]
            .call()
            .directory
            .starts_with(&self.site.checkout)
    }

    fn source(&self, id: Id, file: &Path, line: Option<usize>) -> Source {
        let original = file
            .strip_prefix(&self.site.checkout)
            .ok()
            .map(|inside| self.original.join(inside));
        Source {
            file: self.file(id, file),
            line,
            original,
        }
    }

    pub fn part(&self, id: Id, part: &Part) -> String {
        let unit = &self.graph.units[id];
        match part {
            Part::Expansion => format!(
                "{} with macros expanded",
                unit.dep_info
                    .sources
                    .first()
                    .map_or(unit.package.clone(), |root| self.file(id, root))
            ),
            Part::Directives => "the build script's instructions to cargo".to_owned(),
            Part::File(file) => self.file(id, file),
        }
    }

    /// The name of one of a unit's files, without the directories of the audit.
    fn file(&self, id: Id, file: &Path) -> String {
        let call = self.graph.units[id].call();
        let package = format!("{}-{}/", call.package(), call.variable("CARGO_PKG_VERSION"));
        let bases = [
            (call.out_dir(), "$OUT_DIR/"),
            (Some(self.site.checkout.clone()), ""),
            (Some(call.variable("CARGO_MANIFEST_DIR").into()), &package),
            (Some(self.site.target.clone()), "target/"),
        ];
        let named = bases.iter().find_map(|(base, name)| {
            Some(format!("{name}{}", paths::below(base.as_ref()?, file)?))
        });
        named.unwrap_or_else(|| {
            file.file_name()
                .unwrap_or_default()
                .to_string_lossy()
                .into_owned()
        })
    }
}

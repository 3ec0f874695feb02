//! From suspects and units to findings, with the names that the user knows.

use std::collections::BTreeSet;
use std::path::{Path, PathBuf};
use std::time::UNIX_EPOCH;

use super::advice::{self, Route};
use crate::audit::blame::{Mechanism, Suspect};
use crate::audit::compare::graph::{DifferingFile, Graph};
use crate::audit::compare::output::{Footprint, Output, Part};
use crate::audit::compare::unit::Id;
use crate::audit::replay::Depth;
use crate::audit::report::finding::{Finding, Source};
use crate::audit::surroundings::directories::Directories;
use crate::audit::surroundings::factor::{Factor, Influence};
use crate::system::{paths, units};

/// Puts units and their files into words.
pub(crate) struct Describer<'a> {
    pub graph: &'a Graph,
    pub directories: &'a Directories,
    /// The user's directory that the checkout is a copy of.
    pub original: &'a Path,
    /// The user's files of cargo configuration, the strongest first.
    pub configuration: Vec<PathBuf>,
    /// When the audit began, in seconds since 1970.
    pub started: u64,
}

impl Describer<'_> {
    /// All but the excerpts and the way to a final file.
    pub fn finding(&self, suspect: &Suspect, baseline: &Output) -> Finding {
        let (culprit, unit) = (
            &self.graph.units[suspect.culprit],
            &self.graph.units[suspect.unit],
        );
        let mut evidence = vec![advice::experiment(
            &suspect.influence,
            suspect.experiment.scope.is_some() && suspect.mechanism == Mechanism::ProcMacro,
        )];
        let mut influence = suspect.influence.clone();
        if influence == Influence::Unknown
            && self.is_the_time(&Footprint::new(&suspect.output, baseline))
        {
            influence = Influence::Factor(Factor::Clock);
            evidence.push("the text that changes is the time of the run".to_owned());
        }
        evidence.extend(suspect.observations.iter().cloned());
        let mut also: Vec<_> = suspect
            .also
            .iter()
            .map(Factor::cause)
            .filter(|cause| *cause != influence.cause())
            .collect();
        also.sort();
        also.dedup();
        let is_named = suspect.candidates.is_empty()
            && match suspect.mechanism {
                Mechanism::Flags => false,
                Mechanism::Expansion => !suspect.observations.is_empty(),
                Mechanism::Compiler => influence != Influence::Unknown || !unit.call().links(),
                _ => true,
            };
        let caller = (!is_named || culprit.package != unit.package).then(|| unit.package.clone());
        let route = match (suspect.mechanism, suspect.depth) {
            (Mechanism::Flags, _) => Route::Flags,
            (Mechanism::ProcMacro, Depth::Whole) => Route::Tokens,
            _ => Route::Other,
        };
        let source = match route {
            Route::Flags => self.native_flag(),
            _ => suspect
                .source
                .as_ref()
                .map(|(file, line)| self.source(suspect.culprit, file, *line)),
        };
        if route == Route::Flags && source.is_none() {
            evidence
                .push("the flag comes from a variable, such as `RUSTFLAGS` or `CFLAGS`".to_owned());
        }
        let influences = || {
            let further = suspect.also.iter().cloned().map(Influence::Factor);
            further.chain([influence.clone()])
        };
        Finding {
            caller: caller.clone(),
            cause: influence.cause(),
            mechanism: suspect.mechanism,
            summary: advice::summary(&influence, suspect.mechanism, caller.as_deref()),
            also,
            variables: influence
                .factor()
                .into_iter()
                .chain(&suspect.also)
                .filter_map(Factor::variable)
                .map(str::to_owned)
                .collect(),
            candidates: suspect.candidates.clone(),
            source,
            evidence,
            fix: advice::fix(
                &influence,
                route,
                !is_named || self.is_local(suspect.culprit),
            ),
            neutralised_by_pack: influences().all(|it| advice::is_neutralised_by_pack(&it)),
            neutralised_by_hermetic: influences()
                .all(|it| route != Route::Flags && super::hermetic::neutralises(&it, unit)),
            ..self.blank(is_named.then_some(suspect.culprit))
        }
    }

    /// The finding for `files` that differ for no reason that an experiment showed. The difference began in
    /// one of the `origins`. A package is named only if nothing but its own code ran there.
    pub fn unexplained(&self, files: &[&DifferingFile], origins: &[Id]) -> Finding {
        let units = &self.graph.units;
        let mut candidates = BTreeSet::new();
        for id in origins {
            let scripts = self
                .graph
                .scripts_linked_into(*id)
                .into_iter()
                .filter(|id| units[*id].instructs_linker());
            let involved = self.graph.macros(*id).chain(scripts).chain([*id]);
            candidates.extend(involved.map(|id| units[id].package.clone()));
        }
        let only = if let [only] = origins {
            Some(*only)
        } else {
            None
        };
        let named = only.filter(|id| candidates.len() == 1 && !units[*id].call().links());
        // That the last step of a build differs is no evidence against its package.
        if named.is_some() || (candidates.len() == 1 && origins == [files[0].unit]) {
            candidates.clear();
        }
        let shown = only.unwrap_or(files[0].unit);
        Finding {
            summary: match named {
                Some(_) => {
                    "Its output differs between the builds, but no replay showed why.".to_owned()
                }
                None => format!(
                    "`{}` differs between the builds, but no replay showed why, or which crate is at fault.",
                    files[0].name
                ),
            },
            caller: named.is_none().then(|| units[shown].package.clone()),
            candidates: Vec::from_iter(candidates),
            chain: self.graph.chain(files[0].unit, shown),
            reaches: files.iter().map(|file| file.name.clone()).collect(),
            mechanism: match units[shown].call().is_script {
                true => Mechanism::BuildScript,
                false => Mechanism::Compiler,
            },
            fix: advice::fix(&Influence::Unknown, Route::Other, true),
            ..self.blank(named)
        }
    }

    fn blank(&self, culprit: Option<Id>) -> Finding {
        let unit = culprit.map(|id| &self.graph.units[id]);
        Finding {
            package: unit.map(|unit| unit.package.clone()),
            version: unit.map(|unit| unit.call().variable("CARGO_PKG_VERSION")),
            ..Finding::default()
        }
    }

    /// The line of cargo's configuration that has code compiled for `native`, unless a variable does.
    fn native_flag(&self) -> Option<Source> {
        let has_flag = |text: &str| text.contains("=native") && !text.trim_start().starts_with('#');
        let mut variables = std::env::vars_os();
        if variables.any(|(name, value)| {
            name.to_string_lossy().contains("FLAGS") && has_flag(&value.to_string_lossy())
        }) {
            return None;
        }
        self.configuration.iter().find_map(|file| {
            let line = dx_core::text::read(file).ok()?.lines().position(has_flag)?;
            Some(Source {
                file: paths::below(self.original, file)
                    .map_or_else(|| file.display().to_string(), |it| it.to_string()),
                line: Some(line + 1),
                original: Some(file.clone()),
            })
        })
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
        // A fixed time may share its line with whatever changes.
        let has_moved = !times_of_day(&footprint.old_text).eq(times_of_day(&footprint.new_text));
        footprint.new_words.iter().any(is_now)
            || (has_moved && footprint.old_text.contains(&units::date(now)[..4]))
    }

    fn is_local(&self, id: Id) -> bool {
        self.graph.units[id]
            .call()
            .directory
            .starts_with(&self.directories.checkout)
    }

    fn source(&self, id: Id, file: &Path, line: Option<usize>) -> Source {
        let original = file
            .strip_prefix(&self.directories.checkout)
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
            (Some(self.directories.checkout.clone()), ""),
            (Some(call.variable("CARGO_MANIFEST_DIR").into()), &package),
            (Some(self.directories.target.clone()), "target/"),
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

/// Each `HH:MM:SS` in `text`.
fn times_of_day(text: &str) -> impl Iterator<Item = &[u8]> {
    let fits = |(byte, model): (&u8, &u8)| match model {
        b':' => *byte == b':',
        _ => byte.is_ascii_digit(),
    };
    let windows = text.as_bytes().windows(8);
    windows.filter(move |window| window.iter().zip(b"HH:MM:SS").all(fits))
}

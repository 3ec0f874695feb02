//! Stage 6: deciding which suspects are findings.
//!
//! Each differing unit is replayed on the first build's inputs, so that it answers only for itself.
//! A suspect becomes a finding if its change alone, carried through its dependants, changes a final file.

mod advice;
pub(super) mod describe;
mod examine;
mod reach;

use std::collections::{BTreeMap, BTreeSet};

use self::describe::Describer;
use self::reach::Reach;
use crate::audit::blame::Suspect;
use crate::audit::compare::graph::DifferingFile;
use crate::audit::compare::output::{Output, Part};
use crate::audit::compare::unit::Id;
use crate::audit::replay::{Depth, Experiment, Replayer};
use crate::audit::report::coverage::NotTried;
use crate::audit::report::excerpt::{Excerpt, Excerpter};
use crate::audit::report::finding::{Finding, Harmless};
use crate::audit::surroundings::factor::Influence;
use crate::build::Cause;
use crate::error::Result;

/// What became of each difference on a way to a final file.
#[derive(Debug, Default)]
pub(crate) struct Conclusion {
    pub findings: Vec<Finding>,
    pub harmless: Vec<Harmless>,
    /// Those that could not be followed, and that no finding speaks of.
    pub loose_ends: Vec<NotTried>,
}

pub(crate) struct Investigation<'a> {
    replayer: Replayer<'a>,
    differing_files: &'a [DifferingFile],
    describer: &'a Describer<'a>,
    /// The units that differ on a way to a final file.
    on_the_way: BTreeSet<Id>,
    /// What suspects' outputs are compared with.
    baselines: BTreeMap<(Id, bool), Output>,
    /// The user's variables that a unit's output depends on.
    secrets: BTreeMap<Id, BTreeSet<String>>,
    /// Units that reach a final file with noise that nothing holds still.
    unsteady: BTreeSet<Id>,
}

impl<'a> Investigation<'a> {
    pub fn new(
        replayer: Replayer<'a>,
        differing_files: &'a [DifferingFile],
        describer: &'a Describer<'a>,
    ) -> Self {
        let on_the_way = replayer
            .graph
            .leading_to(differing_files.iter().map(|file| file.unit));
        Self {
            replayer,
            differing_files,
            describer,
            on_the_way,
            baselines: BTreeMap::new(),
            secrets: BTreeMap::new(),
            unsteady: BTreeSet::new(),
        }
    }

    pub fn run(mut self) -> Result<Conclusion> {
        let mut suspects = self.examine_all()?;
        // Noise first, since it casts doubt on other experiments.
        suspects.sort_by_key(|suspect| suspect.influence != Influence::Unknown);
        let (mut findings, mut harmless, mut open) =
            (Vec::<Finding>::new(), Vec::new(), BTreeSet::new());
        let mut undecided = BTreeSet::new();
        for suspect in &suspects {
            let mut finding = self
                .describer
                .finding(suspect, &self.baselines[&key(suspect)]);
            let twin = findings
                .iter()
                .position(|other| other.is_same_fault(&finding));
            let is_all_explained = self
                .differing_files
                .iter()
                .all(|file| is_reached(file, &findings));
            if twin.is_some() && is_all_explained && finding.variables.is_empty() {
                continue;
            }
            match (self.reach(suspect)?, twin) {
                (Reach::Finals(files, _), Some(twin)) => {
                    findings[twin].absorb(finding.variables, files.iter().map(|file| &file.name))
                }
                (Reach::Finals(files, in_artifact), None) => {
                    self.describer
                        .trace_back(&mut finding, suspect, files[0].unit);
                    finding.absorb(Vec::new(), files.iter().map(|file| &file.name));
                    (finding.excerpt, finding.in_artifact) =
                        (self.excerpt(suspect)?, Some(*in_artifact));
                    findings.push(finding);
                }
                (Reach::Nothing, _) => harmless.push(Harmless {
                    package: finding.package,
                    cause: finding.cause,
                }),
                (Reach::Undecided, _) => {
                    open.insert(suspect.unit);
                    undecided.insert((finding.package, finding.cause));
                }
            }
        }
        for id in self.unexplained(&suspects) {
            let (package, cause) = (
                self.replayer.graph.units[id].package.clone(),
                Cause::Unknown,
            );
            match self.reach_of_second_build(id)? {
                Reach::Finals(files, _) => findings.push(self.unknown(&files, &[id].into())?),
                Reach::Nothing => harmless.push(Harmless { package, cause }),
                Reach::Undecided => {
                    open.insert(id);
                    undecided.insert((package, cause));
                }
            }
        }
        for file in self.differing_files {
            if !is_reached(file, &findings) {
                findings.push(self.unknown(&[file], &open)?);
            }
        }
        harmless.retain(|it| {
            !findings
                .iter()
                .any(|finding| (&finding.package, finding.cause) == (&it.package, it.cause))
        });
        harmless.sort();
        harmless.dedup();
        findings.sort_by(|a, b| (&a.package, a.cause).cmp(&(&b.package, b.cause)));
        Ok(Conclusion {
            loose_ends: loose_ends(undecided, &findings),
            findings,
            harmless,
        })
    }

    /// The units that differ from equal inputs, and that no replay made differ.
    fn unexplained(&self, suspects: &[Suspect]) -> BTreeSet<Id> {
        let is_open = |id: &Id| {
            self.replayer.graph.units[*id].differing_inputs.is_empty()
                && suspects.iter().all(|suspect| suspect.unit != *id)
        };
        self.on_the_way.iter().copied().filter(is_open).collect()
    }

    /// For the output of `unit`. The `disguised` unit ran with made-up values for the user's variables.
    fn excerpter(&self, unit: Id, disguised: Option<Id>) -> Excerpter<'a> {
        let upstream = self.replayer.graph.leading_to([unit]);
        Excerpter {
            scratch: &self.replayer.setup.scratch,
            is_exposed: self
                .secrets
                .keys()
                .any(|id| upstream.contains(id) && Some(*id) != disguised),
        }
    }

    /// A unit that reads the user's variables is run again with made-up values, for show.
    fn excerpt(&self, suspect: &Suspect) -> Result<Option<Excerpt>> {
        let name = |part: &Part| self.describer.part(suspect.unit, part);
        let Some(secrets) = self.secrets.get(&suspect.unit) else {
            return Ok(self
                .excerpter(suspect.unit, None)
                .of_outputs([&self.baselines[&key(suspect)], &suspect.output], name));
        };
        let in_disguise = |mut experiment: Experiment| {
            for surroundings in experiment
                .scope
                .iter_mut()
                .map(|(_, surroundings)| surroundings)
                .chain([&mut experiment.surroundings])
            {
                surroundings.disguised.clone_from(secrets);
            }
            self.replayer.run(suspect.unit, suspect.depth, &experiment)
        };
        let runs = in_disguise(self.replayer.bases[suspect.unit].clone().into())?
            .zip(in_disguise(suspect.experiment.clone())?);
        Ok(runs.and_then(|(first, second)| {
            self.excerpter(suspect.unit, Some(suspect.unit))
                .of_outputs([&first.output, &second.output], name)
        }))
    }

    /// The finding for final files that differ for no known cause. It names one of the `open` units
    /// only if there is no other.
    fn unknown(&self, files: &[&DifferingFile], open: &BTreeSet<Id>) -> Result<Finding> {
        let graph = self.replayer.graph;
        let open: Vec<_> = graph
            .leading_to([files[0].unit])
            .intersection(open)
            .copied()
            .collect();
        let id = if let [only] = open[..] {
            only
        } else {
            files[0].unit
        };
        let mut finding = self.describer.unexplained(id, files, &open);
        // No experiment has said whether a variable is in it.
        let excerpter = Excerpter {
            is_exposed: true,
            ..self.excerpter(id, None)
        };
        let mut first = self.replayer.current(id)?;
        first.retain(|part, _| graph.units[id].differences.contains_key(part));
        finding.excerpt = excerpter
            .of_outputs([&first, &graph.units[id].second_output()], |part| {
                self.describer.part(id, part)
            });
        Ok(finding)
    }
}

fn loose_ends(undecided: BTreeSet<(String, Cause)>, findings: &[Finding]) -> Vec<NotTried> {
    let is_named = |(package, cause): &(String, Cause)| {
        findings.iter().any(|finding| {
            (finding.package == *package || finding.candidates.contains(package))
                && [*cause, Cause::Unknown].contains(&finding.cause)
        })
    };
    let describe = |(package, cause)| NotTried {
        cause,
        reason: format!(
            "whether what varies in `{package}` reaches a final file: no replay could tell"
        ),
    };
    undecided
        .into_iter()
        .filter(|it| !is_named(it))
        .map(describe)
        .collect()
}

fn key(suspect: &Suspect) -> (Id, bool) {
    (suspect.unit, suspect.depth == Depth::Whole)
}

fn is_reached(file: &DifferingFile, findings: &[Finding]) -> bool {
    findings
        .iter()
        .any(|finding| finding.reaches.contains(&file.name))
}

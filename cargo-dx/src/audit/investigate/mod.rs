//! From two builds that differ to the findings.
//!
//! Each differing unit is replayed on the first build's inputs, so that it answers only for itself.
//! A suspect becomes a finding if its change alone, carried through its dependants, changes a final file.

mod examine;
mod reach;

use std::collections::{BTreeMap, BTreeSet};
use std::path::PathBuf;

use self::reach::Reach;
use super::blame::Suspect;
use super::coverage::NotTried;
use super::excerpt::{Excerpt, Excerpter};
use super::factor::Lever;
use super::finding::{Finding, Harmless};
use super::graph::Id;
use super::lab::{Depth, Lab, Trial};
use super::namer::Namer;
use super::output::{Output, Part};
use crate::build::Cause;
use crate::error::Result;

/// A final file that differs.
#[derive(Debug)]
pub(super) struct Final {
    pub name: String,
    pub unit: Id,
    /// The unit's output that cargo copied.
    pub file: PathBuf,
}

/// What became of each difference on a way to a final file.
#[derive(Debug, Default)]
pub(super) struct Conclusion {
    pub findings: Vec<Finding>,
    pub harmless: Vec<Harmless>,
    /// Those that could not be followed, and that no finding speaks of.
    pub loose_ends: Vec<NotTried>,
}

pub(super) struct Investigation<'a> {
    lab: Lab<'a>,
    finals: &'a [Final],
    namer: &'a Namer<'a>,
    /// The units that differ on a way to a final file.
    live: BTreeSet<Id>,
    /// What suspects' outputs are compared with.
    baselines: BTreeMap<(Id, bool), Output>,
    /// The user's variables that a unit's output depends on.
    secrets: BTreeMap<Id, BTreeSet<String>>,
    /// Units that reach a final file with noise that nothing holds still.
    restless: BTreeSet<Id>,
}

impl<'a> Investigation<'a> {
    pub fn new(lab: Lab<'a>, finals: &'a [Final], namer: &'a Namer<'a>) -> Self {
        let live = lab.graph.leading_to(finals.iter().map(|file| file.unit));
        Self {
            lab,
            finals,
            namer,
            live,
            baselines: BTreeMap::new(),
            secrets: BTreeMap::new(),
            restless: BTreeSet::new(),
        }
    }

    pub fn run(mut self) -> Result<Conclusion> {
        let mut suspects = self.examine_all()?;
        // Noise first, since it casts doubt on other trials.
        suspects.sort_by_key(|suspect| suspect.lever != Lever::Unknown);
        let (mut findings, mut harmless, mut open) =
            (Vec::<Finding>::new(), Vec::new(), BTreeSet::new());
        let mut undecided = BTreeSet::new();
        for suspect in &suspects {
            let mut finding = self.namer.finding(suspect, &self.baselines[&key(suspect)]);
            let twin = findings
                .iter()
                .position(|other| other.is_same_fault(&finding));
            let is_all_explained = self.finals.iter().all(|file| is_reached(file, &findings));
            if twin.is_some() && is_all_explained && finding.variables.is_empty() {
                continue;
            }
            match (self.reach(suspect)?, twin) {
                (Reach::Finals(files, _), Some(twin)) => {
                    findings[twin].absorb(finding.variables, files.iter().map(|file| &file.name))
                }
                (Reach::Finals(files, in_artifact), None) => {
                    self.namer.trace_back(&mut finding, suspect, files[0].unit);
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
            let (package, cause) = (self.lab.graph.units[id].package.clone(), Cause::Unknown);
            match self.reach_of_second_build(id)? {
                Reach::Finals(files, _) => findings.push(self.unknown(&files, &[id].into())?),
                Reach::Nothing => harmless.push(Harmless { package, cause }),
                Reach::Undecided => {
                    open.insert(id);
                    undecided.insert((package, cause));
                }
            }
        }
        for file in self.finals {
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
            self.lab.graph.units[*id].tainted_by.is_empty()
                && suspects.iter().all(|suspect| suspect.unit != *id)
        };
        self.live.iter().copied().filter(is_open).collect()
    }

    /// For the output of `unit`. The secrets of a `decoyed` unit have been replaced.
    fn excerpter(&self, unit: Id, decoyed: Option<Id>) -> Excerpter<'a> {
        let upstream = self.lab.graph.leading_to([unit]);
        Excerpter {
            scratch: &self.lab.setup.scratch,
            is_exposed: self
                .secrets
                .keys()
                .any(|id| upstream.contains(id) && Some(*id) != decoyed),
        }
    }

    /// A unit that reads the user's variables is run again with made-up values, for show.
    fn excerpt(&self, suspect: &Suspect) -> Result<Option<Excerpt>> {
        let name = |part: &Part| self.namer.part(suspect.unit, part);
        let Some(secrets) = self.secrets.get(&suspect.unit) else {
            return Ok(self
                .excerpter(suspect.unit, None)
                .of_outputs([&self.baselines[&key(suspect)], &suspect.output], name));
        };
        let with_decoys = |mut trial: Trial| {
            for variation in trial
                .scope
                .iter_mut()
                .map(|(_, variation)| variation)
                .chain([&mut trial.variation])
            {
                variation.decoys.clone_from(secrets);
            }
            self.lab.run(suspect.unit, suspect.depth, &trial)
        };
        let runs = with_decoys(self.lab.bases[suspect.unit].clone().into())?
            .zip(with_decoys(suspect.trial.clone())?);
        Ok(runs.and_then(|(first, second)| {
            self.excerpter(suspect.unit, Some(suspect.unit))
                .of_outputs([&first.output, &second.output], name)
        }))
    }

    /// The finding for final files that differ for no known cause. It names one of the `open` units
    /// only if there is no other.
    fn unknown(&self, files: &[&Final], open: &BTreeSet<Id>) -> Result<Finding> {
        let graph = self.lab.graph;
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
        let mut finding = self.namer.unexplained(id, files, &open);
        // No experiment has said whether a variable is in it.
        let excerpter = Excerpter {
            is_exposed: true,
            ..self.excerpter(id, None)
        };
        let mut first = self.lab.current(id)?;
        first.retain(|part, _| graph.units[id].differences.contains_key(part));
        finding.excerpt = excerpter
            .of_outputs([&first, &graph.units[id].second_output()], |part| {
                self.namer.part(id, part)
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

fn is_reached(file: &Final, findings: &[Finding]) -> bool {
    findings
        .iter()
        .any(|finding| finding.reaches.contains(&file.name))
}

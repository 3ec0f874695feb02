//! From two builds that differ to the findings.
//!
//! Each differing unit is replayed on the first build's inputs, so that it answers only for itself.
//! A suspect becomes a finding if its change alone, carried through its dependants, changes a final file.

use std::collections::{BTreeMap, BTreeSet};
use std::path::PathBuf;

use memchr::memmem;

use super::blame::{self, Suspect};
use super::excerpt::{Excerpt, Excerpter};
use super::factor::{Factor, Lever, Variation};
use super::finding::{Finding, Harmless, Namer};
use super::graph::Id;
use super::lab::{Depth, Lab, Replaced, Trial};
use super::output::{Footprint, Output, Part};
use super::probe::Probe;
use super::search::{self, Question};
use crate::failure::Result;

/// A final file that differs.
#[derive(Debug)]
pub(super) struct Final {
    pub name: String,
    pub unit: Id,
    /// The unit's output that cargo copied.
    pub file: PathBuf,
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

/// What became of a suspect's change.
enum Reach<'a> {
    Finals(Vec<&'a Final>, Box<Excerpt>),
    Nothing,
    Undecided,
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

    pub fn run(mut self) -> Result<(Vec<Finding>, Vec<Harmless>)> {
        let mut suspects = self.examine_all()?;
        // Noise first, since it casts doubt on other trials.
        suspects.sort_by_key(|suspect| suspect.lever != Lever::Unknown);
        let (mut findings, mut harmless, mut open) = (
            Vec::<Finding>::new(),
            Vec::new(),
            self.unexplained(&suspects),
        );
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
                (Reach::Undecided, _) => drop(open.insert(suspect.unit)),
            }
        }
        for file in self.finals {
            if !is_reached(file, &findings) {
                findings.push(self.unknown(file, &open)?);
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
        Ok((findings, harmless))
    }

    /// Goes through the units in the order of the build. Where noise had to be pinned, the pinned output
    /// takes the place of the first build's, so that later trials start from a build that repeats.
    fn examine_all(&mut self) -> Result<Vec<Suspect>> {
        let (mut suspects, mut changed) = (Vec::new(), BTreeSet::new());
        for id in self.live.clone() {
            let unit = &self.lab.graph.units[id];
            if !unit.tainted_by.is_disjoint(&changed) && self.settle(id)? {
                changed.insert(id);
            }
            let is_origin = unit.tainted_by.is_empty();
            let has_macros = unit.reads_varied_variable
                || unit
                    .crates
                    .iter()
                    .any(|id| self.lab.graph.units[*id].is_macro());
            let mut found = if has_macros {
                self.examine(id, Depth::Expansion, &[], &mut changed)?
            } else {
                Vec::new()
            };
            // A noisy linker would make every suspect seem to reach its output.
            let is_final = self.finals.iter().any(|file| file.unit == id);
            let is_hopeless = found.iter().any(|suspect| suspect.lever == Lever::Unknown);
            if unit.call().is_script
                || (is_origin && found.is_empty())
                || (is_final && !is_hopeless)
            {
                let more = self.examine(id, Depth::Whole, &found, &mut changed)?;
                found.extend(more);
            }
            suspects.extend(found);
        }
        Ok(suspects)
    }

    /// Rebuilds a unit from its inputs as they stand, and says whether that changed it.
    fn settle(&mut self, id: Id) -> Result<bool> {
        let Some(run) = self
            .lab
            .run(id, Depth::Whole, &self.lab.bases[id].clone().into())?
        else {
            return Ok(false);
        };
        Ok(self.lab.install(id, &run.output)?.is_some())
    }

    /// Finds the suspects in one unit, besides the `known` ones.
    fn examine(
        &mut self,
        id: Id,
        depth: Depth,
        known: &[Suspect],
        changed: &mut BTreeSet<Id>,
    ) -> Result<Vec<Suspect>> {
        let (lab, unit) = (&self.lab, &self.lab.graph.units[id]);
        let is_known = |factor: &Factor| {
            let covers = |other: &Factor| {
                other == factor || (*other == Factor::Canary && factor.variable().is_some())
            };
            known.iter().any(|suspect| {
                suspect
                    .lever
                    .factor()
                    .into_iter()
                    .chain(&suspect.also)
                    .any(covers)
            })
        };
        let is_checked_out = unit
            .call()
            .directory
            .starts_with(lab.site(&Variation::default()).checkout);
        let applies = |factor: &&Factor| {
            is_checked_out || !matches!(factor, Factor::SourceTimes | Factor::SourceModes)
        };
        let is_origin = unit.tainted_by.is_empty();
        let question = Question {
            base: lab.bases[id].clone(),
            factors: unit
                .second
                .variation
                .flipped
                .iter()
                .filter(applies)
                .filter(|factor| !is_known(factor))
                .cloned()
                .collect(),
            pins: lab.setup.pins(),
            baseline: (depth == Depth::Whole)
                .then(|| lab.current(id))
                .transpose()?,
            contrast: (depth == Depth::Whole && is_origin && known.is_empty())
                .then(|| unit.second_output()),
            must_differ: depth == Depth::Whole && is_origin && known.is_empty(),
        };
        let mut probe = Probe::new(lab, id, depth);
        let Some(mut outcome) = search::search(&mut probe, question)? else {
            return Ok(Vec::new());
        };

        let factors = outcome
            .effects
            .iter()
            .flat_map(|effect| effect.lever.factor().into_iter().chain(&effect.also));
        let read = factors.flat_map(|factor| {
            lab.setup
                .factors
                .iter()
                .filter(move |other| *other == factor || *factor == Factor::Canary)
        });
        let secrets: Vec<_> = read
            .filter_map(Factor::variable)
            .filter(|name| !["PATH", "TMPDIR"].contains(name) && std::env::var_os(name).is_some())
            .map(str::to_owned)
            .collect();
        let mut suspects = Vec::new();
        for effect in probe.fold(&outcome.baseline, std::mem::take(&mut outcome.effects)) {
            suspects.extend(blame::blame(&mut probe, &outcome, &effect)?);
        }

        if !secrets.is_empty() {
            self.secrets.entry(id).or_default().extend(secrets);
        }
        let is_newly_pinned =
            std::mem::replace(&mut self.lab.bases[id], outcome.base) != self.lab.bases[id];
        let has_changed = match depth {
            Depth::Whole => self.lab.install(id, &outcome.baseline)?.is_some(),
            Depth::Expansion => is_newly_pinned && self.settle(id)?,
        };
        changed.extend(has_changed.then_some(id));
        if !suspects.is_empty() {
            self.baselines
                .insert((id, depth == Depth::Whole), outcome.baseline);
        }
        Ok(suspects)
    }

    /// The units that differ from equal inputs, and that no replay made differ.
    fn unexplained(&self, suspects: &[Suspect]) -> BTreeSet<Id> {
        let is_open = |id: &Id| {
            self.lab.graph.units[*id].tainted_by.is_empty()
                && suspects.iter().all(|suspect| suspect.unit != *id)
        };
        self.live.iter().copied().filter(is_open).collect()
    }

    fn reach(&mut self, suspect: &Suspect) -> Result<Reach<'a>> {
        let compiled = match suspect.depth {
            Depth::Whole => None,
            Depth::Expansion => match self.compile_differently(suspect)? {
                None => return Ok(Reach::Undecided),
                output => output,
            },
        };
        let mut replaced = Replaced::new();
        let is_built = self.lab.spread(
            suspect.unit,
            compiled.as_ref().unwrap_or(&suspect.output),
            &self.live,
            &mut replaced,
        )?;
        let reach = if is_built {
            self.judge(suspect, &replaced)?
        } else {
            Reach::Undecided
        };
        self.lab.undo(replaced)?;
        if suspect.lever == Lever::Unknown && matches!(reach, Reach::Finals(..)) {
            self.restless.insert(suspect.unit);
        }
        Ok(reach)
    }

    /// Compiles a unit as in a suspect's trial. Noise may happen to give the standing output once.
    fn compile_differently(&self, suspect: &Suspect) -> Result<Option<Output>> {
        let standing = self.lab.current(suspect.unit)?;
        let mut output = None;
        for _ in 0..if suspect.lever.factor().is_some() {
            1
        } else {
            4
        } {
            output = self
                .lab
                .run(suspect.unit, Depth::Whole, &suspect.trial)?
                .map(|run| run.output);
            if output.as_ref() != Some(&standing) {
                break;
            }
        }
        Ok(output)
    }

    /// Compares the final files as they stand with what they `replaced`.
    fn judge(&self, suspect: &Suspect, replaced: &Replaced) -> Result<Reach<'a>> {
        // Rebuilt noise changes a final file by itself. Then the suspect's own text must be seen there.
        let was_rebuilt = |id: &Id| {
            *id != suspect.unit
                || (suspect.depth == Depth::Expansion && suspect.lever != Lever::Unknown)
        };
        let is_in_doubt = replaced
            .iter()
            .any(|(id, _)| self.restless.contains(id) && was_rebuilt(id));
        let footprint =
            is_in_doubt.then(|| Footprint::new(&self.baselines[&key(suspect)], &suspect.output));
        let (mut files, mut excerpt) = (Vec::new(), None);
        for file in self.finals {
            let part = Part::File(file.file.clone());
            let Some(old) = replaced
                .iter()
                .find(|(id, _)| *id == file.unit)
                .and_then(|(_, old)| old.get(&part))
            else {
                continue;
            };
            let new = self
                .lab
                .current(file.unit)?
                .remove(&part)
                .unwrap_or_default();
            let count = |bytes: &[u8], word: &str| memmem::find_iter(bytes, word).count();
            let shows = |footprint: &Footprint| {
                footprint
                    .signature()
                    .is_some_and(|word| word.len() >= 4 && count(&new, word) > count(old, word))
            };
            if *old != new && footprint.as_ref().is_none_or(shows) {
                files.push(file);
                excerpt.get_or_insert_with(|| {
                    self.excerpter(file.unit, None)
                        .of_bytes(file.name.clone(), [old, &new])
                });
            }
        }
        Ok(match excerpt {
            Some(excerpt) => Reach::Finals(files, Box::new(excerpt)),
            None if is_in_doubt => Reach::Undecided,
            None => Reach::Nothing,
        })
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

    /// The finding for a final file that no suspect reaches. It names one of the `open` units only if
    /// there is no other.
    fn unknown(&self, file: &Final, open: &BTreeSet<Id>) -> Result<Finding> {
        let graph = self.lab.graph;
        let open: Vec<_> = graph
            .leading_to([file.unit])
            .intersection(open)
            .copied()
            .collect();
        let id = if let [only] = open[..] {
            only
        } else {
            file.unit
        };
        let mut finding = self.namer.unexplained(id, file, &open);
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

fn key(suspect: &Suspect) -> (Id, bool) {
    (suspect.unit, suspect.depth == Depth::Whole)
}

fn is_reached(file: &Final, findings: &[Finding]) -> bool {
    findings
        .iter()
        .any(|finding| finding.reaches.contains(&file.name))
}

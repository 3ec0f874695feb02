//! Stage 6: deciding which suspects are findings.
//!
//! Each differing unit is replayed on the first build's inputs, so that it answers only for itself.
//! A suspect becomes a finding if its change alone, carried through its dependants, changes a final file.

mod advice;
pub(super) mod describe;
mod examine;
mod hermetic;
mod reach;
mod tally;

use std::collections::{BTreeMap, BTreeSet};

pub(crate) use tally::Conclusion;

use self::describe::Describer;
use self::reach::Reach;
use self::tally::Tally;
use crate::audit::blame::{Mechanism, Suspect};
use crate::audit::compare::graph::DifferingFile;
use crate::audit::compare::output::{Output, Part};
use crate::audit::compare::unit::Id;
use crate::audit::replay::{Depth, Experiment, Replayer};

use crate::audit::report::excerpt::{Excerpt, Excerpter};
use crate::audit::report::finding::{Finding, Harmless};
use crate::audit::surroundings::factor::Influence;
use crate::build::Cause;
use crate::error::Result;

pub(crate) struct Investigation<'a> {
    replayer: Replayer<'a>,
    differing_files: &'a [DifferingFile],
    describer: &'a Describer<'a>,
    /// The units that differ on a way to a final file.
    on_the_way: BTreeSet<Id>,
    /// The units whose whole step has been searched, and not only its expansion.
    compiled: BTreeSet<Id>,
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
            compiled: BTreeSet::new(),
            baselines: BTreeMap::new(),
            secrets: BTreeMap::new(),
            unsteady: BTreeSet::new(),
        }
    }

    pub fn run(mut self) -> Result<Conclusion> {
        let mut tally = Tally::default();
        let mut suspects = self.examine_all()?;
        self.try_all(&mut suspects, &mut tally)?;
        // One crate is enough to show the flag at fault, and the last is the cheapest to follow.
        for id in self.on_the_way.clone().into_iter().rev() {
            let is_shown = tally
                .findings
                .iter()
                .any(|it| it.mechanism == Mechanism::Flags);
            if self.replayer.graph.units[id].lost_native_flag()
                && !(is_shown && tally.explains(self.differing_files))
                && let Some(suspect) = self.examine_native_flag(id)?
            {
                self.try_one(&suspect, &mut tally)?;
            }
        }
        for id in self.unexplained(&suspects) {
            let (package, cause) = (
                self.replayer.graph.units[id].package.clone(),
                Cause::Unknown,
            );
            match self.reach_of_second_build(id)? {
                Reach::Finals(files, _) => tally.findings.push(self.unknown(&files, &[id].into())?),
                Reach::Nothing => tally.harmless.push(Harmless { package, cause }),
                Reach::Undecided => tally.leave_open(id, package, cause),
            }
        }
        if !tally.explains(self.differing_files) {
            let mut more = self.examine_the_rest(&suspects)?;
            self.try_all(&mut more, &mut tally)?;
        }
        for file in self.differing_files {
            if !tally.explains([file]) {
                tally.findings.push(self.unknown(&[file], &tally.open)?);
            }
        }
        Ok(tally.conclude())
    }

    fn try_all(&mut self, suspects: &mut [Suspect], tally: &mut Tally) -> Result<()> {
        // Noise first, since it casts doubt on other experiments.
        suspects.sort_by_key(|suspect| suspect.influence != Influence::Unknown);
        suspects
            .iter()
            .try_for_each(|suspect| self.try_one(suspect, tally))
    }

    /// Follows a suspect's change to the final files, unless that can show nothing new.
    fn try_one(&mut self, suspect: &Suspect, tally: &mut Tally) -> Result<()> {
        let mut finding = self
            .describer
            .finding(suspect, &self.baselines[&key(suspect)]);
        let twin = tally
            .findings
            .iter()
            .position(|other| other.is_same_fault(&finding));
        // One cause can get in by two ways, of which a hermetic build closes only one.
        let adds_nothing = twin.is_some_and(|twin| {
            finding.variables.is_empty()
                && (finding.neutralised_by_hermetic
                    || !tally.findings[twin].neutralised_by_hermetic)
        });
        if adds_nothing && tally.explains(self.differing_files) {
            return Ok(());
        }
        let (package, cause) = (finding.nearest_package(), finding.cause);
        match (self.reach(suspect)?, twin) {
            (Reach::Finals(files, _), Some(twin)) => {
                let twin = &mut tally.findings[twin];
                twin.neutralised_by_hermetic &= finding.neutralised_by_hermetic;
                twin.absorb(finding.variables, files.iter().map(|file| &file.name));
            }
            (Reach::Finals(files, in_artifact), None) => {
                self.describer
                    .trace_back(&mut finding, suspect, files[0].unit);
                finding.absorb(Vec::new(), files.iter().map(|file| &file.name));
                (finding.excerpt, finding.in_artifact) =
                    (self.excerpt(suspect)?, Some(*in_artifact));
                tally.findings.push(finding);
            }
            (Reach::Nothing, _) => tally.harmless.push(Harmless { package, cause }),
            (Reach::Undecided, _) => tally.leave_open(suspect.unit, package, cause),
        }
        Ok(())
    }

    /// The units that differ from equal inputs, and that no replay made differ.
    fn unexplained(&self, suspects: &[Suspect]) -> BTreeSet<Id> {
        let is_open = |id: &Id| {
            self.replayer.graph.units[*id].is_origin()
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

    /// The finding for final files that differ for no known cause, by way of the `open` units.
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
        let mut finding = self.describer.unexplained(files, &open);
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

fn key(suspect: &Suspect) -> (Id, bool) {
    (suspect.unit, suspect.depth == Depth::Whole)
}

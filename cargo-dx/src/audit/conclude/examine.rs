//! Replaying each unit that differs, to find the suspects.

use std::collections::BTreeSet;

use super::Investigation;
use crate::audit::blame::{self, Mechanism, Suspect};
use crate::audit::compare::unit::{Id, Unit};
use crate::audit::replay::Depth;
use crate::audit::replay::search::{self, Effect, Question};
use crate::audit::replay::unit_replays::UnitReplays;
use crate::audit::surroundings::factor::{Factor, Influence, Surroundings};
use crate::error::Result;

impl Investigation<'_> {
    /// Goes through the units in the order of the build. Where noise had to be held still, that output
    /// takes the place of the first build's, so that later replays start from a build that repeats.
    pub(super) fn examine_all(&mut self) -> Result<Vec<Suspect>> {
        let (mut suspects, mut changed) = (Vec::new(), BTreeSet::new());
        for id in self.on_the_way.clone() {
            let unit = &self.replayer.graph.units[id];
            if !unit.differing_inputs.is_disjoint(&changed) && self.rebuild(id)? {
                changed.insert(id);
            }
            let is_origin = unit.is_origin();
            let has_macros =
                unit.reads_varied_variable || self.replayer.graph.macros(id).next().is_some();
            let mut found = if has_macros {
                self.examine(id, Depth::Expansion, &[], &mut changed)?
            } else {
                Vec::new()
            };
            // A noisy linker would make every suspect seem to reach its output.
            let is_final = self.differing_files.iter().any(|file| file.unit == id);
            let is_hopeless = found
                .iter()
                .any(|suspect| suspect.influence == Influence::Unknown);
            if unit.call().is_script
                || (is_origin && found.is_empty())
                || ((is_final || includes_for_macro(unit)) && !is_hopeless)
            {
                let more = self.examine(id, Depth::Whole, &found, &mut changed)?;
                found.extend(more);
            }
            suspects.extend(found);
        }
        Ok(suspects)
    }

    /// Compiles the units again that were only expanded. That is slow, so it is left until a final file
    /// lacks an explanation.
    pub(super) fn examine_the_rest(&mut self, known: &[Suspect]) -> Result<Vec<Suspect>> {
        let mut suspects = Vec::new();
        for id in self
            .on_the_way
            .difference(&self.compiled)
            .copied()
            .collect::<Vec<_>>()
        {
            let known: Vec<_> = known.iter().filter(|it| it.unit == id).cloned().collect();
            let mut changed = BTreeSet::new();
            suspects.extend(self.examine(id, Depth::Whole, &known, &mut changed)?);
            // Its dependants were built from what it gave before its noise was held still.
            for later in Vec::from_iter(self.on_the_way.range(id + 1..).copied()) {
                if !self.replayer.graph.units[later]
                    .differing_inputs
                    .is_disjoint(&changed)
                    && self.rebuild(later)?
                {
                    changed.insert(later);
                }
            }
        }
        Ok(suspects)
    }

    /// The suspect for a unit whose output changes without its `-C target-cpu=native`.
    pub(super) fn examine_native_flag(&mut self, id: Id) -> Result<Option<Suspect>> {
        let surroundings = self.replayer.bases[id].varying([&Factor::NativeFlag]);
        let baseline = self.replayer.current(id)?;
        let run = self
            .replayer
            .run(id, Depth::Whole, &surroundings.clone().into())?;
        let Some(output) = run
            .map(|run| run.output)
            .filter(|output| *output != baseline)
        else {
            return Ok(None);
        };
        self.baselines.insert((id, true), baseline);
        let effect = Effect {
            influence: Influence::Factor(Factor::NativeFlag),
            also: Vec::new(),
            surroundings,
            output,
        };
        Ok(Some(Suspect {
            mechanism: Mechanism::Flags,
            ..Suspect::new(id, Depth::Whole, &effect)
        }))
    }

    /// Rebuilds a unit from its current inputs, and says whether that changed it.
    fn rebuild(&mut self, id: Id) -> Result<bool> {
        let Some(run) =
            self.replayer
                .run(id, Depth::Whole, &self.replayer.bases[id].clone().into())?
        else {
            return Ok(false);
        };
        Ok(self.replayer.install(id, &run.output)?.is_some())
    }

    /// Finds the suspects in one unit, besides the `known` ones.
    fn examine(
        &mut self,
        id: Id,
        depth: Depth,
        known: &[Suspect],
        changed: &mut BTreeSet<Id>,
    ) -> Result<Vec<Suspect>> {
        self.compiled.extend((depth == Depth::Whole).then_some(id));
        let (replayer, unit) = (&self.replayer, &self.replayer.graph.units[id]);
        let is_known = |factor: &Factor| {
            let covers = |other: &Factor| {
                other == factor || (*other == Factor::Canary && factor.variable().is_some())
            };
            known.iter().any(|suspect| {
                suspect
                    .influence
                    .factor()
                    .into_iter()
                    .chain(&suspect.also)
                    .any(covers)
            })
        };
        let is_checked_out = unit
            .call()
            .directory
            .starts_with(replayer.directories(&Surroundings::default()).checkout);
        let applies = |factor: &&Factor| match factor {
            Factor::SourceTimes | Factor::SourceModes => is_checked_out,
            // It changes every crate alike, and is tried by itself.
            Factor::NativeFlag => false,
            _ => true,
        };
        let is_origin = unit.is_origin();
        let question = Question {
            base: replayer.bases[id].clone(),
            factors: unit
                .second
                .surroundings
                .varied
                .iter()
                .filter(applies)
                .filter(|factor| !is_known(factor))
                .cloned()
                .collect(),
            noises: replayer.setup.noises(),
            baseline: (depth == Depth::Whole)
                .then(|| replayer.current(id))
                .transpose()?,
            contrast: (depth == Depth::Whole && is_origin && known.is_empty())
                .then(|| unit.second_output()),
            must_differ: depth == Depth::Whole && is_origin && known.is_empty(),
        };
        let mut replays = UnitReplays::new(replayer, id, depth);
        let Some(mut outcome) = search::search(&mut replays, question)? else {
            return Ok(Vec::new());
        };

        let factors = outcome
            .effects
            .iter()
            .flat_map(|effect| effect.influence.factor().into_iter().chain(&effect.also));
        let read = factors.flat_map(|factor| {
            replayer
                .setup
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
        for effect in replays.fold(&outcome.baseline, std::mem::take(&mut outcome.effects)) {
            suspects.extend(blame::blame(&mut replays, &outcome, &effect)?);
        }

        if !secrets.is_empty() {
            self.secrets.entry(id).or_default().extend(secrets);
        }
        let is_newly_held = std::mem::replace(&mut self.replayer.bases[id], outcome.base)
            != self.replayer.bases[id];
        let has_changed = match depth {
            Depth::Whole => self.replayer.install(id, &outcome.baseline)?.is_some(),
            Depth::Expansion => is_newly_held && self.rebuild(id)?,
        };
        changed.extend(has_changed.then_some(id));
        if !suspects.is_empty() {
            self.baselines
                .insert((id, depth == Depth::Whole), outcome.baseline);
        }
        Ok(suspects)
    }
}

/// Whether rustc includes a file, other than Rust source, that a macro has looked at. The macro then wrote
/// the file's path, which an expansion does not show.
fn includes_for_macro(unit: &Unit) -> bool {
    let is_included = |file: &std::path::Path| {
        file.extension().is_none_or(|ending| ending != "rs")
            && unit.dep_info.sources.iter().any(|source| source == file)
    };
    unit.first.files_used().any(is_included)
}

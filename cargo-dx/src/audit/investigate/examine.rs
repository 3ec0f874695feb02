//! Finding the suspects.

use std::collections::BTreeSet;

use super::Investigation;
use crate::audit::blame::{self, Suspect};
use crate::audit::factor::{Factor, Lever, Variation};
use crate::audit::graph::Id;
use crate::audit::lab::Depth;
use crate::audit::probe::Probe;
use crate::audit::search::{self, Question};
use crate::error::Result;

impl Investigation<'_> {
    /// Goes through the units in the order of the build. Where noise had to be pinned, the pinned output
    /// takes the place of the first build's, so that later trials start from a build that repeats.
    pub(super) fn examine_all(&mut self) -> Result<Vec<Suspect>> {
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
}

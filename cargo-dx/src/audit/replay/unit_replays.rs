//! The replays of one unit: remembered, so that none is run twice without need, and offered to a search.

use std::rc::Rc;
use std::time::Duration;

use super::search::{Effect, Subject};
use super::trace;
use super::{Depth, Experiment, Replayer, Run};
use crate::audit::compare::output::{self, Footprint, Output};
use crate::audit::compare::unit::Id;
use crate::audit::surroundings::factor::{Factor, Influence, Surroundings};
use crate::audit::surroundings::setup::{CANARY, HOSTS, SECOND_LANGUAGE, USERS};
use crate::build::Cause;
use crate::error::Result;
use crate::system::units;

pub(crate) struct UnitReplays<'a> {
    pub replayer: &'a Replayer<'a>,
    pub id: Id,
    pub depth: Depth,
    runs: Vec<(Experiment, Rc<Run>)>,
}

impl<'a> UnitReplays<'a> {
    pub fn new(replayer: &'a Replayer<'a>, id: Id, depth: Depth) -> Self {
        Self {
            replayer,
            id,
            depth,
            runs: Vec::new(),
        }
    }

    /// An earlier run of `experiment`, or else a new one.
    pub fn recall(&mut self, experiment: &Experiment) -> Result<Option<Rc<Run>>> {
        match self.runs.iter().find(|(known, _)| known == experiment) {
            Some((_, run)) => Ok(Some(run.clone())),
            None => self.replay(experiment),
        }
    }

    fn replay(&mut self, experiment: &Experiment) -> Result<Option<Rc<Run>>> {
        let run = self
            .replayer
            .run(self.id, self.depth, experiment)?
            .map(Rc::new);
        self.runs.retain(|(known, _)| known != experiment);
        self.runs
            .extend(run.clone().map(|run| (experiment.clone(), run)));
        Ok(run)
    }

    /// Whether the value that `factor` has in just one of the builds shows in just that output.
    fn shows(&self, factor: &Factor, baseline: &Output, contrast: &Output) -> bool {
        let directories = self
            .replayer
            .directories(&Surroundings::default().varying([factor]));
        let clock =
            |seconds: u64| vec![format!("{:.7}", seconds.to_string()), units::date(seconds)];
        let values = match factor {
            Factor::Clock => clock(self.replayer.setup.clocks()[1]),
            Factor::SourceTimes => clock(self.replayer.setup.source_times()[1]),
            Factor::BuildPath => vec![
                directories.checkout.display().to_string(),
                directories.target.display().to_string(),
            ],
            Factor::CargoHome => vec![directories.cargo_home.display().to_string()],
            Factor::User => vec![USERS[1].into()],
            Factor::Host => vec![HOSTS[1].into()],
            Factor::ToolchainPath => vec![self.replayer.setup.toolchain(1).display().to_string()],
            Factor::Locale | Factor::LocaleCategories => vec![SECOND_LANGUAGE.into()],
            Factor::Canary => vec![CANARY.into()],
            Factor::Variable(name) => {
                return std::env::var(name).is_ok_and(|value| {
                    value.len() > 3
                        && output::contains(baseline, &value)
                        && !output::contains(contrast, &value)
                });
            }
            _ => Vec::new(),
        };
        values
            .iter()
            .any(|value| output::contains(contrast, value) && !output::contains(baseline, value))
    }

    /// Merges effects that are one fault: a time stamp, say, changes with the time zone too.
    pub fn fold(&self, baseline: &Output, effects: Vec<Effect>) -> Vec<Effect> {
        let mut ranked: Vec<_> = effects
            .into_iter()
            .map(|effect| (Footprint::new(baseline, &effect.output), effect))
            .collect();
        ranked.sort_by_key(|(_, effect)| {
            (
                effect.influence != Influence::Factor(Factor::Canary),
                effect.influence.cause() != Cause::Randomness,
                effect.influence.cause() != Cause::Clock,
            )
        });
        let mut kept: Vec<(Footprint, Effect)> = Vec::new();
        for (footprint, effect) in ranked {
            let is_part_of =
                |factor: &Factor, (greater_footprint, greater): &(Footprint, Effect)| {
                    let is_mixed_in = footprint.is_on_the_words_of(greater_footprint)
                        && !self.shows(factor, baseline, &effect.output);
                    match (greater.influence.cause(), factor) {
                        // A list of all variables holds those that carry the other factors.
                        _ if greater.influence == Influence::Factor(Factor::Canary) => {
                            let carriers = factor.carriers();
                            !carriers.is_empty()
                                && (is_mixed_in
                                    || carriers
                                        .iter()
                                        .any(|name| footprint.old_text.contains(name)))
                        }
                        // A time stamp in local words.
                        (Cause::Clock, Factor::Timezone | Factor::Locale) => {
                            footprint.is_on_the_lines_of(greater_footprint)
                        }
                        // Anything may shift a stream of random numbers or of clock readings.
                        (Cause::Clock | Cause::Randomness, _) => {
                            is_mixed_in && factor.variable().is_none()
                        }
                        _ => false,
                    }
                };
            let greater = effect.influence.factor().and_then(|factor| {
                Some((
                    factor,
                    kept.iter()
                        .position(|greater| is_part_of(factor, greater))?,
                ))
            });
            match greater {
                Some((factor, at)) => kept[at].1.also.push(factor.clone()),
                None => kept.push((footprint, effect)),
            }
        }
        kept.into_iter().map(|(_, effect)| effect).collect()
    }
}

impl Subject for UnitReplays<'_> {
    fn run(&mut self, surroundings: &Surroundings) -> Result<Option<Output>> {
        Ok(self
            .replay(&surroundings.clone().into())?
            .map(|run| run.output.clone()))
    }

    fn repeats(&self) -> usize {
        match self
            .runs
            .iter()
            .map(|(_, run)| run.duration.as_millis())
            .min()
            .unwrap_or_default()
        {
            0..100 => 3,
            100..500 => 1,
            _ => 0,
        }
    }

    fn hints(&self, baseline: &Output, contrast: &Output) -> Vec<Factor> {
        let shown: Vec<_> = self
            .replayer
            .setup
            .factors
            .iter()
            .filter(|factor| self.shows(factor, baseline, contrast))
            .cloned()
            .collect();
        // The commonest causes that leave no mark of their own.
        if shown.is_empty() {
            vec![Factor::Clock, Factor::Randomness]
        } else {
            shown
        }
    }

    fn may_read(&self, variable: &str) -> bool {
        let influence = Influence::Factor(Factor::Variable(variable.to_owned()));
        let mut events = self
            .runs
            .iter()
            .flat_map(|(_, run)| trace::events(&run.trace));
        // Crates that describe a build look for `CI` in a list of all variables, which leaves no trace.
        variable == "CI" || events.any(|event| event.asks_about(&influence))
    }

    fn wait_a_second(&self) {
        std::thread::sleep(Duration::from_millis(1050));
    }
}

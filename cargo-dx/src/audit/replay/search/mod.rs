//! Finding what one unit's output depends on, in few replays and without being fooled by noise.

#[cfg(test)]
mod tests;

use std::collections::BTreeSet;

use crate::audit::compare::output::{self, Output, Part};
use crate::audit::surroundings::factor::{Factor, Influence, Noise, Surroundings};
use crate::error::Result;

/// Something that can be run again.
pub(crate) trait Subject {
    /// `None` if it fails.
    fn run(&mut self, surroundings: &Surroundings) -> Result<Option<Output>>;
    /// How often it is worth repeating a run to rule out chance.
    fn repeats(&self) -> usize;
    /// The factors whose values show in the difference. They only decide what is tried first.
    fn hints(&self, baseline: &Output, contrast: &Output) -> Vec<Factor>;
    /// Whether the runs so far give reason to think that it reads this variable.
    fn may_read(&self, variable: &str) -> bool;
    /// Waits long enough for a clock of whole seconds to move.
    fn wait_a_second(&self);
}

/// A change of surroundings that changes the output.
#[derive(Debug)]
pub(crate) struct Effect {
    pub influence: Influence,
    /// Factors that it needs beside it, or that only touch the same text.
    pub also: Vec<Factor>,
    pub surroundings: Surroundings,
    pub output: Output,
}

#[derive(Debug)]
pub(crate) struct Outcome {
    /// The surroundings that give `baseline` every time, but for any effect of unknown influence.
    pub base: Surroundings,
    pub baseline: Output,
    pub effects: Vec<Effect>,
}

/// What is known before the search.
pub(crate) struct Question {
    pub base: Surroundings,
    pub factors: Vec<Factor>,
    pub noises: BTreeSet<Noise>,
    pub baseline: Option<Output>,
    /// Parts of the output with all factors varied.
    pub contrast: Option<Output>,
    /// The output did differ between the builds, from equal inputs.
    pub must_differ: bool,
}

/// A replay that should have given the baseline, and gave this.
struct Unsteady(Output);

/// `None` if the subject cannot be replayed.
pub(crate) fn search(subject: &mut dyn Subject, question: Question) -> Result<Option<Outcome>> {
    let Some(baseline) = question
        .baseline
        .map_or_else(|| subject.run(&question.base), |known| Ok(Some(known)))?
    else {
        return Ok(None);
    };
    let mut search = Search {
        subject,
        base: question.base,
        baseline,
        noisy: BTreeSet::new(),
    };
    let effects = match search.vary(&question.factors, question.contrast)? {
        Ok(effects) if !effects.is_empty() || !question.must_differ => effects,
        _ => {
            let Some(mut effects) = search.hold_still(&question.noises)? else {
                return Ok(None);
            };
            match search.vary(&question.factors, None)? {
                Ok(more) => {
                    // Letting go of the threads also changed the number of processors.
                    effects.retain(|it| {
                        it.influence != Influence::Noise(Noise::Threads)
                            || more.iter().all(|other| other.output != it.output)
                    });
                    effects.extend(more);
                }
                // Then holding noise still may have seemed to work by chance as well.
                Err(Unsteady(output)) => {
                    effects = vec![search.effect(Influence::Unknown, search.base.clone(), output)]
                }
            }
            effects
        }
    };
    Ok(Some(Outcome {
        base: search.base,
        baseline: search.baseline,
        effects,
    }))
}

struct Search<'a> {
    subject: &'a mut dyn Subject,
    base: Surroundings,
    baseline: Output,
    /// Parts that nothing holds still. They are left out of all comparisons.
    noisy: BTreeSet<Part>,
}

enum Answer {
    Same,
    Changed(Output),
    Failed,
}

impl Search<'_> {
    fn effect(&self, influence: Influence, surroundings: Surroundings, output: Output) -> Effect {
        Effect {
            influence,
            also: Vec::new(),
            surroundings,
            output,
        }
    }

    fn ask(&mut self, surroundings: &Surroundings) -> Result<Answer> {
        let Some(mut output) = self.subject.run(surroundings)? else {
            return Ok(Answer::Failed);
        };
        output.retain(|part, _| !self.noisy.contains(part));
        output.extend(
            self.baseline
                .iter()
                .filter(|(part, _)| self.noisy.contains(part))
                .map(|(part, bytes)| (part.clone(), bytes.clone())),
        );
        Ok(if output == self.baseline {
            Answer::Same
        } else {
            Answer::Changed(output)
        })
    }

    fn try_varying(&mut self, factors: &[Factor]) -> Result<Answer> {
        self.ask(&self.base.varying(factors))
    }

    /// Tries the hinted factors one by one, and all the others at once.
    fn vary(
        &mut self,
        factors: &[Factor],
        contrast: Option<Output>,
    ) -> Result<Result<Vec<Effect>, Unsteady>> {
        let contrast = match contrast.map_or_else(
            || self.try_varying(factors),
            |known| Ok(Answer::Changed(known)),
        )? {
            Answer::Same => return Ok(Ok(Vec::new())),
            Answer::Changed(output) => output,
            Answer::Failed => Output::new(),
        };
        let hints = self.subject.hints(&self.baseline, &contrast);
        let (hinted, mut rest): (Vec<_>, Vec<_>) = factors
            .iter()
            .cloned()
            .partition(|factor| hints.contains(factor));
        let mut effects = Vec::new();
        for factor in hinted {
            self.bisect(&[factor], &mut effects)?;
        }
        rest.retain(|factor| !is_explained(factor, &effects));
        let answer = self.try_varying(&rest)?;
        if !matches!(answer, Answer::Same) {
            if let Answer::Changed(output) = self.try_varying(&[])? {
                return Ok(Err(Unsteady(output)));
            }
            self.narrow(&rest, answer, &mut effects)?;
        }
        Ok(self.confirm(&effects)?.map(|()| effects))
    }

    /// Noise with few outcomes can mimic an effect once, or by turns, but hardly for long.
    fn confirm(&mut self, effects: &[Effect]) -> Result<Result<(), Unsteady>> {
        for _ in 0..self.subject.repeats() * usize::from(!effects.is_empty()) {
            for _ in 0..2 {
                if let Answer::Changed(output) = self.try_varying(&[])? {
                    return Ok(Err(Unsteady(output)));
                }
            }
            for effect in effects {
                if matches!(self.ask(&effect.surroundings)?, Answer::Same) {
                    return Ok(Err(Unsteady(effect.output.clone())));
                }
            }
        }
        Ok(Ok(()))
    }

    /// Says whether `factors` change anything.
    fn bisect(&mut self, factors: &[Factor], effects: &mut Vec<Effect>) -> Result<bool> {
        let factors: Vec<_> = factors
            .iter()
            .filter(|factor| !is_explained(factor, effects))
            .cloned()
            .collect();
        let answer = if factors.is_empty() {
            Answer::Same
        } else {
            self.try_varying(&factors)?
        };
        let changes = !matches!(answer, Answer::Same);
        if changes {
            self.narrow(&factors, answer, effects)?;
        }
        Ok(changes)
    }

    /// Finds the effects among `factors`, which together gave `answer`.
    fn narrow(
        &mut self,
        factors: &[Factor],
        answer: Answer,
        effects: &mut Vec<Effect>,
    ) -> Result<()> {
        if factors.len() > 1 {
            // Variables are many and seldom at fault, so they are split off first, and the unread ones last.
            let class =
                |factor: &Factor| factor.variable().map(|name| !self.subject.may_read(name));
            let mut sorted = factors.to_vec();
            sorted.sort_by_cached_key(class);
            let boundary = sorted
                .iter()
                .position(|factor| class(factor) != class(&sorted[0]));
            let (left, right) = sorted.split_at(boundary.unwrap_or(sorted.len() / 2));
            if self.bisect(left, effects)? | self.bisect(right, effects)? {
                return Ok(());
            }
        }
        // One factor, or several that act only together.
        let Answer::Changed(mut output) = answer else {
            return Ok(());
        };
        let mut needed = factors.to_vec();
        for factor in factors.iter().filter(|_| factors.len() > 1) {
            let fewer: Vec<_> = needed
                .iter()
                .filter(|other| *other != factor)
                .cloned()
                .collect();
            if let Answer::Changed(still) = self.try_varying(&fewer)? {
                (needed, output) = (fewer, still);
            }
        }
        if let Some((first, others)) = needed.split_first() {
            effects.push(Effect {
                also: others.to_vec(),
                ..self.effect(
                    Influence::Factor(first.clone()),
                    self.base.varying(&needed),
                    output,
                )
            });
        }
        Ok(())
    }

    /// Takes a new baseline with all of `noises` held still, and lets go of one at a time.
    fn hold_still(&mut self, noises: &BTreeSet<Noise>) -> Result<Option<Vec<Effect>>> {
        self.base.held_still = noises.clone();
        let mut reference = self.subject.run(&self.base)?;
        if reference.is_none() {
            self.base.held_still.clear();
            reference = self.subject.run(&self.base)?;
        }
        let Some(reference) = reference else {
            return Ok(None);
        };
        self.baseline = reference;
        self.subject.wait_a_second();

        let mut effects = Vec::new();
        for _ in 0..=self.subject.repeats() {
            if let Answer::Changed(output) = self.try_varying(&[])? {
                self.noisy.extend(
                    output::differing(&self.baseline, &output)
                        .into_iter()
                        .cloned(),
                );
                effects.push(self.effect(Influence::Unknown, self.base.clone(), output));
            }
        }
        for noise in self.base.held_still.clone() {
            // Left to themselves, threads may well start in order every time.
            let mut loose = self
                .base
                .varying((noise == Noise::Threads).then_some(&Factor::Parallelism));
            loose.held_still.remove(&noise);
            for _ in 0..=self.subject.repeats() {
                if let Answer::Changed(output) = self.ask(&loose)? {
                    effects.push(self.effect(Influence::Noise(noise), loose, output));
                    break;
                }
            }
        }
        Ok(Some(effects))
    }
}

/// Code that lists all variables reacts to each of them.
fn is_explained(factor: &Factor, effects: &[Effect]) -> bool {
    factor.variable().is_some()
        && effects
            .iter()
            .any(|effect| effect.influence == Influence::Factor(Factor::Canary))
}

//! Results on their way through the stages that take them in order.
//!
//! A stage has no thread of its own. Whichever worker finds its next result ready runs it, so no
//! worker sleeps while there is something to do.

use std::collections::VecDeque;
use std::sync::{Condvar, Mutex, MutexGuard, PoisonError};

use super::lock;
use crate::{Error, Result};

/// A step that sees every result, in the order of the jobs. It gives the result back unless it is
/// the last stage.
pub(super) type Stage<'a, R> = &'a mut (dyn FnMut(R) -> Result<Option<R>> + Send);

pub(super) struct Queue<'a, R, const STAGES: usize> {
    stages: [Mutex<Stage<'a, R>>; STAGES],
    state: Mutex<State<R, STAGES>>,
    changed: Condvar,
    /// The most jobs that are under way or waiting.
    window: usize,
}

struct State<R, const STAGES: usize> {
    /// The job that each stage takes next. No stage is ahead of the one before it.
    next: [usize; STAGES],
    /// From the last stage's next job on. A slot is empty while a worker holds its result.
    slots: VecDeque<Option<Result<R>>>,
    /// Jobs from this index on are not started, and their results are not used.
    end: usize,
    error: Option<Error>,
}

type Guard<'a, R, const STAGES: usize> = MutexGuard<'a, State<R, STAGES>>;

impl<'a, R, const STAGES: usize> Queue<'a, R, STAGES> {
    pub(super) fn new(stages: [Stage<'a, R>; STAGES], window: usize) -> Self {
        Self {
            stages: stages.map(Mutex::new),
            state: Mutex::new(State {
                next: [0; STAGES],
                slots: VecDeque::new(),
                end: usize::MAX,
                error: None,
            }),
            changed: Condvar::new(),
            window,
        }
    }

    /// False once something has failed. Drawing another job might then block on its input.
    pub(super) fn is_running(&self) -> bool {
        lock(&self.state).end == usize::MAX
    }

    /// Waits until job `index` may start, helping meanwhile. False if it is not wanted any more.
    pub(super) fn wait_for_turn(&self, index: usize) -> bool {
        let mut state = lock(&self.state);
        loop {
            let too_early = |state: &State<R, STAGES>| {
                index < state.end && index - state.oldest() >= self.window
            };
            if too_early(&state) {
                state = self.run_stages(state);
            }
            if !too_early(&state) {
                return index < state.end;
            }
            state = (self.changed.wait(state)).unwrap_or_else(PoisonError::into_inner);
        }
    }

    /// Takes the result of job `index`, and runs the stages that this allows.
    pub(super) fn deposit(&self, index: usize, result: Result<R>) {
        let mut state = lock(&self.state);
        state.put(index, result);
        drop(self.run_stages(state));
    }

    fn run_stages<'s>(&'s self, mut state: Guard<'s, R, STAGES>) -> Guard<'s, R, STAGES> {
        while let Some((stage, index, result)) = state.take_ready() {
            drop(state);
            let outcome = result.and_then(|result| lock(&self.stages[stage])(result));
            state = lock(&self.state);
            match outcome.transpose() {
                None => drop(state.slots.pop_front()),
                Some(Err(error)) if stage + 1 == STAGES => {
                    (state.end, state.error) = (0, Some(error));
                }
                // An error goes on too, since a later stage may yet fail on an earlier job.
                Some(result) => state.put(index, result),
            }
            state.next[stage] += 1;
            self.changed.notify_all();
        }
        state
    }

    /// Ends the run, so that nobody waits for a result that will not come.
    pub(super) fn abandon(&self) {
        lock(&self.state).end = 0;
        self.changed.notify_all();
    }

    pub(super) fn finish(self) -> Result<()> {
        lock(&self.state).error.take().map_or(Ok(()), Err)
    }
}

impl<R, const STAGES: usize> State<R, STAGES> {
    fn oldest(&self) -> usize {
        self.next[STAGES - 1]
    }

    fn put(&mut self, index: usize, result: Result<R>) {
        if result.is_err() {
            self.end = self.end.min(index + 1);
        }
        let slot = index - self.oldest();
        if self.slots.len() <= slot {
            self.slots.resize_with(slot + 1, || None);
        }
        self.slots[slot] = Some(result);
    }

    /// A stage that can run, and its job and result. Later stages go first: they free memory.
    fn take_ready(&mut self) -> Option<(usize, usize, Result<R>)> {
        (0..STAGES).rev().find_map(|stage| {
            let index = self.next[stage];
            if index >= self.end || (stage > 0 && index == self.next[stage - 1]) {
                return None;
            }
            let slot = index - self.oldest();
            Some((stage, index, self.slots.get_mut(slot)?.take()?))
        })
    }
}

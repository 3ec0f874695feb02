//! Lets parallel jobs take turns at one step that must happen in order.
//!
//! ARCX hashes whole files, so the blocks of a large file are coded in parallel but hashed one
//! after another. Doing that inside each job keeps the block in that core's cache.

use std::sync::{Condvar, Mutex, MutexGuard, PoisonError};

use dx_core::{Error, Result};

#[derive(Default)]
pub struct Turnstile<T> {
    state: Mutex<State<T>>,
    moved: Condvar,
}

#[derive(Default)]
struct State<T> {
    /// The ticket whose turn it is.
    turn: usize,
    /// The earliest ticket that was dropped unused.
    abandoned: Option<usize>,
    value: T,
}

impl<T> Turnstile<T> {
    /// Tickets in the order of their turns. Give each to its job *before* the job is started, so
    /// that a job that is cancelled drops it.
    pub fn tickets(&self) -> impl Iterator<Item = Ticket<'_, T>> {
        (0..).map(|number| Ticket {
            turnstile: self,
            number,
            used: false,
        })
    }

    fn lock(&self) -> MutexGuard<'_, State<T>> {
        self.state.lock().unwrap_or_else(PoisonError::into_inner)
    }
}

/// One turn. If it is dropped unused or its step fails, all later turns fail instead of waiting.
pub struct Ticket<'a, T> {
    turnstile: &'a Turnstile<T>,
    number: usize,
    used: bool,
}

impl<T> Ticket<'_, T> {
    /// Waits for the earlier tickets, then runs `step`.
    pub fn pass<R>(mut self, step: impl FnOnce(&mut T) -> Result<R>) -> Result<R> {
        let number = self.number;
        let must_wait = |state: &mut State<T>| {
            state.turn != number && state.abandoned.is_none_or(|ticket| ticket > number)
        };
        let state = (self.turnstile.moved).wait_while(self.turnstile.lock(), must_wait);
        let mut state = state.unwrap_or_else(PoisonError::into_inner);
        if state.turn != number {
            // Never shown: the pipeline reports the error of the earlier job.
            return Err(Error::unusable("an earlier block failed"));
        }
        let result = step(&mut state.value)?;
        state.turn += 1;
        self.used = true;
        Ok(result)
    }
}

impl<T> Drop for Ticket<'_, T> {
    fn drop(&mut self) {
        if !self.used {
            let abandoned = &mut self.turnstile.lock().abandoned;
            *abandoned = Some(abandoned.map_or(self.number, |ticket| ticket.min(self.number)));
        }
        self.turnstile.moved.notify_all();
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn turns_follow_the_tickets_and_stop_at_an_abandoned_one() {
        let turnstile = Turnstile::<Vec<usize>>::default();
        let tickets: Vec<_> = turnstile.tickets().take(8).enumerate().collect();
        std::thread::scope(|scope| {
            for (number, ticket) in tickets.into_iter().rev().filter(|(n, _)| *n != 5) {
                scope.spawn(move || {
                    let passed = ticket.pass(|order| {
                        order.push(number);
                        Ok(())
                    });
                    assert_eq!(passed.is_ok(), number < 5);
                });
            }
        });
        assert_eq!(turnstile.lock().value, [0, 1, 2, 3, 4]);
    }
}

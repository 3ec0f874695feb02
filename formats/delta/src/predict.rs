//! Predicting what the addresses in a copy have become, from where the copies put their targets.
//!
//! Only the old content is searched for addresses, so both sides know the same ones, and a wrong
//! prediction costs a correction and nothing more.

use std::cmp::Reverse;
use std::collections::BinaryHeap;

use dx_core::{Bytes, Result};
use dx_model::Form;
use zerocopy::little_endian::U32;
use zerocopy::{FromBytes, Immutable, IntoBytes};

use crate::content::{Span, SpanFinder, span_at};
use crate::plan::{Copy, Plan};
use crate::spill::Spill;

/// A shorter copy is more often a coincidence than the place where something went.
const SHORTEST_TELLING_COPY: u32 = 16;
const LESSON_BITS: u32 = 18;

/// A reference in the old content, in a form that can lie in a mapped file.
#[derive(Clone, Copy, FromBytes, IntoBytes, Immutable)]
#[repr(C)]
struct Stored {
    position: U32,
    target: U32,
    form: u8,
}

/// A field in a copy.
pub(crate) struct Field {
    /// Where its word starts in the copy.
    pub at: usize,
    pub form: Form,
    pub predicted: u32,
}

/// What a field really holds.
pub(crate) enum Outcome {
    /// The prediction plus this, which is 0 if it was right.
    Off(u32),
    /// What it held before: it was no address after all.
    Unchanged,
}

/// A program and an address in it.
fn key(program: u32, address: u32) -> u64 {
    u64::from(program) << 32 | u64::from(address)
}

fn spans_of(plan: &Plan, copy: Copy) -> (&Span, &Span) {
    let spans = span_at(&plan.old_spans, copy.old).zip(span_at(&plan.new_spans, copy.new));
    spans.expect("copies lie within their content")
}

pub(crate) struct Predictor<'a> {
    plan: &'a Plan,
    references: Bytes,
    /// From each key on, until the next, addresses have moved by this much.
    shifts: Vec<(u64, u32)>,
    /// The same for single targets, where a correction has shown otherwise.
    lessons: Vec<Option<(u64, u32)>>,
    counter_shift: u32,
}

impl<'a> Predictor<'a> {
    pub fn new(plan: &'a Plan, old: &[u8]) -> Result<Self> {
        let mut references = Spill::new();
        for span in &plan.old_spans {
            let found = span.model.references(span.address, &old[span.range()]);
            let stored = found.into_iter().map(|reference| Stored {
                position: (span.start + reference.at).into(),
                target: reference.target.into(),
                form: reference.form as u8,
            });
            references.append(stored.collect::<Vec<_>>().as_bytes())?;
        }
        Ok(Self {
            plan,
            references: references.into_bytes()?,
            shifts: shifts(plan),
            lessons: vec![None; 1 << LESSON_BITS],
            counter_shift: 0,
        })
    }

    /// Asks `settle` about each field that lies wholly in `copy`, in order, and learns from it.
    pub fn fields(
        &mut self,
        copy: Copy,
        mut settle: impl FnMut(Field) -> Result<Outcome>,
    ) -> Result<()> {
        let (old, new) = spans_of(self.plan, copy);
        let (old_address, new_address) = (old.address_of(copy.old), new.address_of(copy.new));
        let all = <[Stored]>::ref_from_bytes(&self.references).expect("they were written whole");
        for reference in &all[all.partition_point(|it| it.position.get() < copy.old)..] {
            let at = reference.position.get() - copy.old;
            if at.saturating_add(4) > copy.len {
                break;
            }
            let (form, target) = (
                Form::ALL[usize::from(reference.form)],
                reference.target.get(),
            );
            let key = key(old.program, target);
            let slot = (target.wrapping_mul(0x9e37_79b1) >> (32 - LESSON_BITS)) as usize;
            let shift = match self.lessons[slot] {
                _ if form == Form::Counter => self.counter_shift,
                Some((known, shift)) if known == key => shift,
                _ if target.wrapping_sub(old_address) < copy.len => {
                    new_address.wrapping_sub(old_address)
                }
                _ => {
                    let before = &self.shifts[..self.shifts.partition_point(|it| it.0 <= key)];
                    let last = before.last().filter(|it| it.0 >> 32 == key >> 32);
                    last.map_or(0, |it| it.1)
                }
            };
            let here = new_address.wrapping_add(at);
            let predicted = form.value(target.wrapping_add(shift), here, new.model.base());
            let at = at as usize;
            if let Outcome::Off(error @ 1..) = settle(Field {
                at,
                form,
                predicted,
            })? {
                let shift = shift.wrapping_add(error.wrapping_mul(form.step()));
                match form {
                    Form::Counter => self.counter_shift = shift,
                    _ => self.lessons[slot] = Some((key, shift)),
                }
            }
        }
        Ok(())
    }
}

/// Where several copies take the same old address, the longest decides, and of those the first.
fn shifts(plan: &Plan) -> Vec<(u64, u32)> {
    let [mut old_spans, mut new_spans] =
        [&plan.old_spans, &plan.new_spans].map(|it| SpanFinder::new(it));
    let mut starts = Vec::new();
    for (number, copy) in (0u32..).zip(&plan.copies) {
        let spans = old_spans.at(copy.old).zip(new_spans.at(copy.new));
        let (old, new) = spans.expect("copies lie within their content");
        if old.program != 0 && copy.len >= SHORTEST_TELLING_COPY {
            let address = old.address_of(copy.old);
            let shift = new.address_of(copy.new).wrapping_sub(address);
            starts.push((key(old.program, address), copy.len, number, shift));
        }
    }
    starts.sort_unstable_by_key(|it| it.0);
    let mut starts = starts.into_iter().peekable();
    let mut open = BinaryHeap::<(u32, Reverse<u32>, u64, u32)>::new();
    let (mut shifts, mut here, mut left_open) = (Vec::<(u64, u32)>::new(), 0, 0);
    loop {
        // Copies that have ended would pile up below the longest.
        if open.len() > 2 * left_open + 64 {
            open.retain(|it| it.2 > here);
            left_open = open.len();
        }
        while let Some((start, len, number, shift)) = starts.next_if(|it| it.0 <= here) {
            let copy = (
                len,
                Reverse(number),
                start.saturating_add(len.into()),
                shift,
            );
            // One that ends no later than a better one never decides.
            if open
                .peek()
                .is_none_or(|best| *best < copy || best.2 < copy.2)
            {
                open.push(copy);
            }
        }
        while open.peek().is_some_and(|it| it.2 <= here) {
            open.pop();
        }
        if let Some(&(.., shift)) = open.peek()
            && (shifts.last()).is_none_or(|it| (it.0 >> 32, it.1) != (here >> 32, shift))
        {
            shifts.push((here, shift));
        }
        let events = [starts.peek().map(|it| it.0), open.peek().map(|it| it.2)];
        match events.into_iter().flatten().min() {
            Some(next) => here = next,
            None => return shifts,
        }
    }
}

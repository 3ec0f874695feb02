//! x86-64 code: calls, jumps and operands relative to the instruction pointer.
//!
//! Each such operand gives way to a token. Calls and data recur by their target, so that stays in
//! line as an absolute address. Jumps do not recur, and leave the stream so that the code around
//! them can match.

mod search;
mod sites;

use std::hint::select_unpredictable as select;

use dx_core::Result;

use self::sites::{Site, Sites};
use crate::numbers::{misfit, put_word, take, unzigzag, word_at, zigzag};
use crate::{Form, Reference, Sources, Streams};

/// The bytes only looked like an instruction with an operand.
const NONE: u8 = 0;
/// Tokens from 1 to this one give the length of a distance.
const LONGEST_DISTANCE: u8 = 3;
/// Plus its age: the target of a recent jump.
const RECENT: u8 = 16;
/// Plus its top byte: an absolute target, whose other three bytes follow.
const ABSOLUTE: u8 = 32;
const MAX_SPAN: u32 = (256 - ABSOLUTE as u32) << 24;

/// A jump of 64 KiB or more, either way, is taken for a tail call.
const FAR: u32 = 1 << 17;

/// The targets of the last jumps that were given as distances, in a ring.
#[derive(Default)]
struct Recent {
    targets: [u32; Self::LEN],
    /// The slot of the latest. Older ones follow it.
    latest: usize,
}

impl Recent {
    const LEN: usize = (ABSOLUTE - RECENT) as usize;

    #[inline]
    fn push_if(&mut self, is_new: bool, target: u32) {
        self.latest = self.latest.wrapping_sub(is_new.into()) % Self::LEN;
        let slot = &mut self.targets[self.latest];
        *slot = select(is_new, target, *slot);
    }

    /// The age counts modulo the ring's length.
    #[inline]
    fn of_age(&self, age: u8) -> u32 {
        self.targets[(self.latest + usize::from(age)) % Self::LEN]
    }

    #[inline]
    fn age_of(&self, target: u32) -> Option<u8> {
        // Without an early exit, this is a few vector instructions.
        let equal = |(slot, &recent): (usize, &u32)| u16::from(recent == target) << slot;
        let slots = (self.targets.iter().enumerate().map(equal)).fold(0, |a, b| a | b);
        (slots != 0).then(|| slots.rotate_right(self.latest as u32).trailing_zeros() as u8)
    }
}

#[inline]
fn end_of_operand(address: u32, at: usize) -> u32 {
    address.wrapping_add(at as u32).wrapping_add(4)
}

/// Copies a run between two operands. Most are short, and a fixed length copies without a branch.
#[inline]
fn copy_run(from: &[u8], to: &mut [u8], len: usize) {
    match (from.first_chunk::<64>(), to.first_chunk_mut()) {
        (Some(from), Some(to)) if len <= 64 => *to = *from,
        _ => to[..len].copy_from_slice(&from[..len]),
    }
}

pub(crate) fn split(span: u32, address: u32, code: &[u8], streams: &mut Streams) {
    let [main, distances @ ..] = streams;
    main.reserve(code.len() + code.len() / 16);
    let (mut sites, mut recent, mut from) = (Sites::new(code), Recent::default(), 0);
    while let Some((at, site)) = sites.next(from).filter(|&(at, _)| at + 4 <= code.len()) {
        match code[from..].first_chunk::<64>() {
            Some(run) if at - from <= 64 => {
                main.extend_from_slice(run);
                main.truncate(main.len() - 64 + (at - from));
            }
            _ => main.extend_from_slice(&code[from..at]),
        }
        let operand = word_at(code, at);
        let (target, distance) = (
            end_of_operand(address, at).wrapping_add(operand),
            zigzag(operand),
        );
        from = at + 4;
        if target >= span.min(MAX_SPAN) {
            main.push(NONE);
            from = at;
        } else if site == Site::Other || distance >= FAR {
            let [top, rest @ ..] = target.to_be_bytes();
            main.extend_from_slice(&[ABSOLUTE + top, rest[0], rest[1], rest[2]]);
        } else if let Some(age) = recent.age_of(target) {
            main.push(RECENT + age);
        } else {
            recent.push_if(true, target);
            let len = (distance | 1).ilog2() as usize / 8 + 1;
            main.push(len as u8);
            for (stream, byte) in (0..len).rev().zip(distance.to_le_bytes()) {
                distances[stream].push(byte);
            }
        }
    }
    main.extend_from_slice(&code[from..]);
}

/// No processor can predict the kind of a token, so each is read in all ways and one is chosen.
/// What is read past the end of a stream counts as zeros, until the end shows that it was used.
pub(crate) fn join(address: u32, sources: &mut Sources, out: &mut [u8]) -> Result<()> {
    let [source, distances @ ..] = sources;
    // No byte gives more than two, and the stream may go on with other pieces of code.
    let main = &source[..source.len().min(2 * out.len())];
    let (mut sites, mut recent) = (Sites::new(main), Recent::default());
    let (mut from, mut done, mut taken) = (0, 0, [0; LONGEST_DISTANCE as usize]);
    while let Some((at, _)) = sites.next(from) {
        if done + (at - from) + 4 > out.len() {
            break;
        }
        copy_run(&main[from..], &mut out[done..], at - from);
        done += at - from;
        let word = big_endian_start(&main[at..]);
        let (token, end) = ((word >> 24) as u8, end_of_operand(address, done));
        if (LONGEST_DISTANCE + 1..RECENT).contains(&token) {
            return Err(misfit());
        }

        let len = select(token <= LONGEST_DISTANCE, token, 0);
        let mut digits = 0;
        for ((stream, taken), rank) in distances.iter().zip(&mut taken).zip(0..) {
            digits = digits << 8 | u32::from(stream.get(*taken).copied().unwrap_or(0));
            *taken += usize::from(rank < len);
        }
        let distant = end.wrapping_add(unzigzag(digits >> (8 * (LONGEST_DISTANCE - len))));
        let absolute = word.wrapping_sub(u32::from(ABSOLUTE) << 24);
        let known = select(token >= ABSOLUTE, absolute, recent.of_age(token));
        recent.push_if(len != 0, distant);

        put_word(
            out,
            done,
            select(len != 0, distant, known).wrapping_sub(end),
        );
        done += select(token == NONE, 0, 4);
        from = at + select(token >= ABSOLUTE, 4, 1);
    }
    for (stream, taken) in distances.iter_mut().zip(taken) {
        take(stream, taken)?;
    }
    let used = take(source, from + (out.len() - done))?;
    out[done..].copy_from_slice(&used[from..]);
    Ok(())
}

/// The first four bytes, with zeros for those that are missing.
#[inline]
fn big_endian_start(bytes: &[u8]) -> u32 {
    let padded = || std::array::from_fn(|at| bytes.get(at).copied().unwrap_or(0));
    u32::from_be_bytes(bytes.first_chunk().copied().unwrap_or_else(padded))
}

pub(crate) fn references(span: u32, address: u32, code: &[u8]) -> Vec<Reference> {
    let (mut sites, mut references, mut from) = (Sites::new(code), Vec::new(), 0);
    while let Some((at, _)) = sites.next(from).filter(|&(at, _)| at + 4 <= code.len()) {
        let target = end_of_operand(address, at).wrapping_add(word_at(code, at));
        from = at;
        if target < span {
            from += 4;
            references.push(Reference {
                at: at as u32,
                target,
                form: Form::AfterWord,
            });
        }
    }
    references
}

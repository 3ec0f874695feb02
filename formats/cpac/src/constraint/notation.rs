//! The ways a number can be written, from `-12.50` and `U+00E9` to `2024-03-01 12:00:59`.
//!
//! A notation is a pattern of fixed bytes and digit places. The digits are read as one number
//! of mixed radix, so a timestamp becomes an integer with no need for a calendar.

use dx_core::{Cursor, Result};

use crate::transform::malformed;
use crate::transform::wire::{Fields, Output, Writer};

const DECIMAL: u8 = 1;
/// The tens of minutes and of seconds.
const SENARY: u8 = 2;
const LOWER_HEX: u8 = 3;
const UPPER_HEX: u8 = 4;

const MAX_PATTERN: usize = 64;
/// Notations are inferred from this many values.
const SAMPLE: usize = 96;

/// The digits that a byte of a pattern stands for, or `None` if it stands for itself.
#[inline]
fn alphabet(place: u8) -> Option<&'static [u8]> {
    match place {
        DECIMAL => Some(b"0123456789"),
        SENARY => Some(b"012345"),
        LOWER_HEX => Some(b"0123456789abcdef"),
        UPPER_HEX => Some(b"0123456789ABCDEF"),
        _ => None,
    }
}

#[inline]
fn digit_value(place: u8, byte: u8) -> Option<i64> {
    let value = (byte as char).to_digit(16)?;
    (alphabet(place)?.get(value as usize) == Some(&byte)).then_some(value.into())
}

pub(crate) struct Notation {
    pattern: Vec<u8>,
    /// The first digit place. A minus sign, and digits that do not fit, go before it.
    first: usize,
    /// Brings notations with fewer decimals to the scale of the others.
    multiplier: i64,
}

impl Notation {
    /// The most notations in one column.
    pub const MAX: usize = 8;

    fn new(pattern: Vec<u8>, multiplier: i64) -> Option<Notation> {
        let first = pattern
            .iter()
            .position(|&place| alphabet(place).is_some())?;
        (pattern.len() <= MAX_PATTERN && multiplier > 0).then_some(Notation {
            pattern,
            first,
            multiplier,
        })
    }

    /// A few notations that between them cover most of `values`, or none.
    pub fn infer(values: &[&[u8]]) -> Vec<Notation> {
        let stride = (values.len() / SAMPLE) | 1;
        let filled = values
            .iter()
            .copied()
            .step_by(stride)
            .filter(|value| !value.is_empty());
        let mut left: Vec<&[u8]> = filled.collect();
        let sampled = left.len();
        let mut notations = Vec::new();
        while notations.len() < Notation::MAX {
            let examples = left.iter().step_by(left.len() / 4 + 1);
            let misses = |notation: &Notation| {
                left.iter()
                    .filter(|value| notation.parse(value).is_none())
                    .count()
            };
            let Some(best) = examples
                .flat_map(|value| Notation::guesses(value))
                .min_by_key(misses)
            else {
                break;
            };
            left.retain(|value| best.parse(value).is_none());
            notations.push(best);
            if left.len() * 8 > sampled * 7 {
                break;
            }
        }
        if left.len() * 2 > sampled {
            return Vec::new();
        }
        let most = notations
            .iter()
            .filter_map(Notation::decimals)
            .max()
            .unwrap_or(0);
        for notation in &mut notations {
            let missing = notation.decimals().map_or(0, |decimals| most - decimals);
            notation.multiplier = 10i64.checked_pow(missing as u32).unwrap_or(1);
        }
        notations
    }

    /// The notations that `value` could be in, plainest first.
    fn guesses(value: &[u8]) -> Vec<Notation> {
        let value = value.strip_prefix(b"-").unwrap_or(value);
        if value.len() > MAX_PATTERN || !value.iter().any(u8::is_ascii_digit) {
            return Vec::new();
        }
        let mut guesses = Vec::new();
        for (place, fitting) in [(DECIMAL, 18), (UPPER_HEX, 15), (LOWER_HEX, 15)] {
            // Leading digits that would overflow, such as a century, stay as they are.
            let mut padded = value.to_vec();
            let digits = padded
                .iter_mut()
                .rev()
                .filter(|byte| digit_value(place, **byte).is_some());
            digits.take(fitting).for_each(|byte| *byte = place);
            let mut narrow = padded.clone();
            let start = narrow.iter().position(|&byte| byte == place).unwrap_or(0);
            let run = narrow[start..]
                .iter()
                .take_while(|&&byte| byte == place)
                .count();
            narrow.drain(start..start + run.saturating_sub(1));
            for pattern in [narrow, padded] {
                guesses.extend(Notation::new(with_clock_digits(&pattern), 1));
                guesses.extend(
                    pattern
                        .contains(&b':')
                        .then(|| Notation::new(pattern, 1))
                        .flatten(),
                );
            }
        }
        guesses.retain(|guess| guess.parse(value).is_some());
        guesses
    }

    /// The digits after the point, if this is a plain decimal number.
    pub fn decimals(&self) -> Option<usize> {
        let run = |places: &[u8]| places.iter().take_while(|&&place| place == DECIMAL).count();
        let after_whole = &self.pattern[self.first + run(&self.pattern[self.first..])..];
        let fraction = after_whole.strip_prefix(b".").unwrap_or(after_whole);
        let decimals = run(fraction);
        fraction[decimals..]
            .iter()
            .all(|&place| alphabet(place).is_none())
            .then_some(decimals)
    }

    /// The index of the first notation that `text` is in, and its value there.
    #[inline]
    pub fn parse_any(notations: &[Notation], text: &[u8]) -> Option<(usize, i64)> {
        notations
            .iter()
            .enumerate()
            .find_map(|(index, notation)| Some((index, notation.parse(text)?)))
    }

    /// The number that [`Notation::render`] turns into exactly `text`, if there is one.
    fn parse(&self, text: &[u8]) -> Option<i64> {
        let (prefix, places) = self.pattern.split_at(self.first);
        let (lead, body) = text.split_at(text.len().checked_sub(places.len())?);
        let lead = lead.strip_prefix(prefix)?;
        let (negative, overflow) = lead
            .strip_prefix(b"-")
            .map_or((false, lead), |rest| (true, rest));
        if overflow.first() == Some(&b'0') {
            return None;
        }
        let mut value = 0i64;
        let overflow = overflow.iter().map(|byte| (&places[0], byte));
        for (&place, &byte) in overflow.chain(places.iter().zip(body)) {
            match alphabet(place) {
                Some(digits) => {
                    value = value
                        .checked_mul(digits.len() as i64)?
                        .checked_add(digit_value(place, byte)?)?
                }
                None if place == byte => {}
                None => return None,
            }
        }
        let value = value.checked_mul(self.multiplier)?;
        if negative {
            (value != 0).then_some(-value)
        } else {
            Some(value)
        }
    }

    pub fn render(&self, value: i64, output: &mut Output) -> Result<()> {
        // Room for the pattern, a sign, and the 25 digits of 2^63 in base six.
        let mut text = [0; MAX_PATTERN + 26];
        let mut start = text.len();
        let mut put = |byte| {
            start -= 1;
            text[start] = byte;
        };
        let mut rest = value.unsigned_abs() / self.multiplier.unsigned_abs();
        let (prefix, places) = self.pattern.split_at(self.first);
        for &place in places.iter().rev() {
            put(take_digit(place, &mut rest));
        }
        while rest > 0 {
            put(take_digit(places[0], &mut rest));
        }
        if value < 0 {
            put(b'-');
        }
        prefix.iter().rev().for_each(|&byte| put(byte));
        output.push(&text[start..])
    }

    pub fn write(&self, out: &mut Writer) {
        out.string(&self.pattern);
        out.signed(self.multiplier);
    }

    pub fn read(input: &mut Cursor) -> Result<Notation> {
        let len = input.size(MAX_PATTERN)?;
        let notation = Notation::new(input.take(len as u64)?.to_vec(), input.signed()?);
        notation.ok_or_else(|| malformed("a notation for numbers is invalid"))
    }
}

/// The byte for one place of a pattern, taken from the low end of `rest`.
#[inline]
fn take_digit(place: u8, rest: &mut u64) -> u8 {
    let Some(digits) = alphabet(place) else {
        return place;
    };
    // Constant divisors compile to multiplications.
    let (above, digit) = match place {
        DECIMAL => (*rest / 10, *rest % 10),
        SENARY => (*rest / 6, *rest % 6),
        _ => (*rest / 16, *rest % 16),
    };
    *rest = above;
    digits[digit as usize]
}

/// Makes each pair of digits after a colon count to sixty.
fn with_clock_digits(pattern: &[u8]) -> Vec<u8> {
    let mut clock = pattern.to_vec();
    for at in 1..pattern.len() {
        if pattern[at - 1..].starts_with(&[b':', DECIMAL, DECIMAL])
            && pattern.get(at + 2) != Some(&DECIMAL)
        {
            clock[at] = SENARY;
        }
    }
    clock
}

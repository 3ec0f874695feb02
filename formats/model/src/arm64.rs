//! aarch64 code: calls, branches, and addresses that are formed from a page and an offset.
//!
//! Calls and pages recur by their target, so they become absolute where they stand. Branches do
//! not recur, and leave the stream so that the code around them can match.

use dx_core::{Cursor, Result};

use crate::numbers::{take, take_varint, unzigzag, zigzag};
use crate::{Form, Reference, Sources, Streams};

/// What is done with an instruction. Its top byte alone decides, and stays as it is but for bits
/// that play no part here.
#[derive(Clone, Copy)]
enum Treatment {
    None,
    /// The field gains the instruction's address, shifted right by this much.
    Absolute(Form, u8),
    /// The field moves to this stream.
    Moved(Form, u8),
}

const TREATMENTS: [Treatment; 256] = {
    let (mut table, mut top) = ([Treatment::None; 256], 0);
    while top < table.len() {
        table[top] = match top {
            0x94..=0x97 => Treatment::Absolute(Form::Branch26, 2),
            0x90 | 0xb0 | 0xd0 | 0xf0 => Treatment::Absolute(Form::Page, 12),
            0x14..=0x17 => Treatment::Moved(Form::Branch26, 1),
            0x54 | 0x34 | 0x35 | 0xb4 | 0xb5 => Treatment::Moved(Form::Branch19, 2),
            0x36 | 0x37 | 0xb6 | 0xb7 => Treatment::Moved(Form::Branch14, 2),
            _ => Treatment::None,
        };
        top += 1;
    }
    table
};

/// Each whole word of `code` that has a treatment, with its address.
#[inline]
fn treated(address: u32, code: &mut [u8]) -> impl Iterator<Item = (Treatment, u32, &mut [u8; 4])> {
    let words = code.as_chunks_mut().0.iter_mut().enumerate();
    words.filter_map(move |(number, word): (_, &mut [u8; 4])| {
        let treatment = TREATMENTS[usize::from(word[3])];
        let here = address.wrapping_add(4 * number as u32);
        (!matches!(treatment, Treatment::None)).then_some((treatment, here, word))
    })
}

pub(crate) fn split(address: u32, code: &[u8], streams: &mut Streams) {
    let mut main = std::mem::take(&mut streams[0]);
    let start = main.len();
    main.extend_from_slice(code);
    for (treatment, here, bytes) in treated(address, &mut main[start..]) {
        let word = u32::from_le_bytes(*bytes);
        let word = match treatment {
            Treatment::None => word,
            Treatment::Absolute(form, shift) => {
                form.set(word, form.get(word).wrapping_add(here >> shift))
            }
            Treatment::Moved(form, stream) => {
                let distance = zigzag(form.get(word)).into();
                Cursor::push_varint(&mut streams[usize::from(stream)], distance);
                form.set(word, 0)
            }
        };
        *bytes = word.to_le_bytes();
    }
    streams[0] = main;
}

pub(crate) fn join(address: u32, sources: &mut Sources, out: &mut [u8]) -> Result<()> {
    out.copy_from_slice(take(&mut sources[0], out.len())?);
    for (treatment, here, bytes) in treated(address, out) {
        let word = u32::from_le_bytes(*bytes);
        let word = match treatment {
            Treatment::None => word,
            Treatment::Absolute(form, shift) => {
                form.set(word, form.get(word).wrapping_sub(here >> shift))
            }
            Treatment::Moved(form, stream) => {
                let distance = take_varint(&mut sources[usize::from(stream)])?;
                form.set(word, unzigzag(distance as u32))
            }
        };
        *bytes = word.to_le_bytes();
    }
    Ok(())
}

/// The most instructions between an `adrp` and the one that adds the offset in its page.
const PAIR_REACH: u32 = 32;

pub(crate) fn references(address: u32, code: &[u8]) -> Vec<Reference> {
    let mut references: Vec<Reference> = Vec::new();
    // For each register, the `adrp` that waits for its offset.
    let mut waiting = [None; 32];
    for (at, bytes) in (0u32..).step_by(4).zip(code.as_chunks().0) {
        let (word, here) = (u32::from_le_bytes(*bytes), address.wrapping_add(at));
        let form = match (TREATMENTS[usize::from(bytes[3])], word >> 22) {
            (Treatment::Absolute(form, _) | Treatment::Moved(form, _), _) => form,
            (_, 0x244) => Form::PageOffset,
            (_, 0x3e5) => Form::PageSlot,
            _ => continue,
        };
        let mut target = form.target(word, here, 0);
        if form == Form::Page {
            waiting[word as usize & 31] = Some(references.len());
        } else if matches!(form, Form::PageOffset | Form::PageSlot) {
            let page = waiting[word as usize >> 5 & 31].take();
            let page = page.map(|number| &mut references[number]);
            let Some(page) = page.filter(|page| at - page.at <= 4 * PAIR_REACH) else {
                continue;
            };
            target = page.target | target & 0xfff;
            page.target = target;
        }
        references.push(Reference { at, target, form });
    }
    references
}

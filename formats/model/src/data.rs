//! Tables, unwind records and pointers: data whose addresses lie near the ones before them.
//!
//! Each address is blanked where it stands and stored as a distance from a recent one. Blanking
//! never changes which words are addresses, so the same walk finds them again.

use dx_core::{Cursor, Result};

use crate::numbers::{put_word, take, take_varint, unzigzag, word_at, zigzag};
use crate::{Form, Model, Reference, Sources, Streams};

/// A word that holds an address.
#[derive(Clone, Copy)]
struct Site {
    at: usize,
    form: Form,
    /// What stands in its place.
    blank: u32,
    /// From 1 to 3.
    stream: usize,
    /// The length of what it points to, after which the next such thing is likely to start.
    extent: u32,
}

impl Site {
    fn new(at: usize, form: Form, stream: usize) -> Self {
        Self {
            at,
            form,
            blank: 0,
            stream,
            extent: 0,
        }
    }

    fn address(self, region: u32) -> u32 {
        region.wrapping_add(self.at as u32)
    }

    fn target(self, model: Model, region: u32, bytes: &[u8]) -> u32 {
        (self.form).target(word_at(bytes, self.at), self.address(region), model.base())
    }
}

#[inline]
fn for_each_site(model: Model, bytes: &[u8], mut each: impl FnMut(Site)) {
    match model {
        Model::Table {
            words,
            addresses,
            counters,
            ..
        } => {
            let is_set = |mask: u8, word: u8| mask.unbounded_shr(word.into()) & 1 != 0;
            let chosen = (0..words).filter(|&word| is_set(addresses | counters, word));
            let site = |(number, word): (usize, u8)| {
                let is_address = is_set(addresses, word);
                let form = if is_address {
                    Form::FromBase
                } else {
                    Form::Counter
                };
                Site::new(4 * usize::from(word), form, 1 + number % 3)
            };
            let row: Vec<Site> = chosen.enumerate().map(site).collect();
            let row_len = 4 * usize::from(words.max(1));
            for start in (0..bytes.len() / row_len).map(|number| number * row_len) {
                for site in &row {
                    let at = start + site.at;
                    each(Site { at, ..*site });
                }
            }
        }
        Model::Unwind => unwind_sites(bytes, each),
        Model::Pointers { low, span, .. } => {
            for (number, word) in bytes.as_chunks().0.iter().enumerate() {
                // Mach-O keeps the distance to the next pointer in the top 16 bits.
                let word = u64::from_le_bytes(*word);
                if word >> 33 & 0x7fff == 0 && (word as u32).wrapping_sub(low) < span {
                    let site = Site::new(8 * number, Form::FromBase, 1);
                    each(Site { blank: low, ..site });
                }
            }
        }
        Model::Plain | Model::X86 { .. } | Model::Arm64 => {}
    }
}

/// The record of a function has its length, a link to the record that it shares with others, the
/// function's address and length, and then may have four bytes that point to its landing pads.
#[inline]
fn unwind_sites(bytes: &[u8], mut each: impl FnMut(Site)) {
    let mut start = 0;
    while bytes.len() - start >= 4 {
        let len = word_at(bytes, start) as usize;
        if len > bytes.len() - start - 4 {
            return;
        }
        if len >= 13 && word_at(bytes, start + 4) != 0 {
            let link = Site::new(start + 4, Form::BeforeWord, 1);
            each(Site { blank: 1, ..link });
            each(Site {
                extent: word_at(bytes, start + 12),
                ..Site::new(start + 8, Form::FromWord, 2)
            });
            if len >= 17 && bytes[start + 16] == 4 {
                each(Site::new(start + 17, Form::FromWord, 3));
            }
        }
        start += 4 + len;
    }
}

/// Eight recent addresses, the latest first. Each tends to follow one run of ascending addresses.
#[derive(Default)]
struct Near([u32; 8]);

impl Near {
    /// A step this long starts a run of its own.
    const FAR: u32 = 1 << 12;

    #[inline]
    fn encode(&mut self, target: u32, extent: u32) -> u64 {
        let token = |(slot, &known): (usize, &u32)| {
            u64::from(zigzag(target.wrapping_sub(known))) << 3 | slot as u64
        };
        let token = self.0.iter().enumerate().map(token).fold(!0, u64::min);
        self.decode(token, extent);
        token
    }

    #[inline]
    fn decode(&mut self, token: u64, extent: u32) -> u32 {
        let (slot, distance) = (token as usize & 7, (token >> 3) as u32);
        let target = self.0[slot].wrapping_add(unzigzag(distance));
        let (replaced, before) = (if distance < Self::FAR { slot } else { 7 }, self.0);
        for at in 1..8 {
            self.0[at] = if at <= replaced {
                before[at - 1]
            } else {
                before[at]
            };
        }
        self.0[0] = target.wrapping_add(extent);
        target
    }
}

pub(crate) fn split(model: Model, address: u32, bytes: &[u8], streams: &mut Streams) {
    let (start, mut near) = (streams[0].len(), Near::default());
    streams[0].extend_from_slice(bytes);
    for_each_site(model, bytes, |site| {
        let token = near.encode(site.target(model, address, bytes), site.extent);
        Cursor::push_varint(&mut streams[site.stream], token);
        put_word(&mut streams[0], start + site.at, site.blank);
    });
}

pub(crate) fn join(
    model: Model,
    address: u32,
    sources: &mut Sources,
    out: &mut [u8],
) -> Result<()> {
    let blanked = take(&mut sources[0], out.len())?;
    out.copy_from_slice(blanked);
    let (mut near, mut outcome) = (Near::default(), Ok(()));
    for_each_site(model, blanked, |site| {
        if outcome.is_err() {
            return;
        }
        match take_varint(&mut sources[site.stream]) {
            Ok(token) => {
                let target = near.decode(token, site.extent);
                let value = site.form.value(target, site.address(address), model.base());
                put_word(out, site.at, value);
            }
            Err(error) => outcome = Err(error),
        }
    });
    outcome
}

pub(crate) fn references(model: Model, address: u32, bytes: &[u8]) -> Vec<Reference> {
    let mut references = Vec::new();
    for_each_site(model, bytes, |site| {
        references.push(Reference {
            at: site.at as u32,
            target: site.target(model, address, bytes),
            form: site.form,
        });
    });
    references
}

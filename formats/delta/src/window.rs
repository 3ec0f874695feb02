//! A few MiB of the new content: the bytes that no copy gives, and what is wrong in those that do.

use std::borrow::Cow;
use std::ops::Range;

use dx_core::{Cursor, Refusal, Result};
use dx_model::{Method, Model, Packer, Streams, Unpacker, unzigzag, zigzag};
use xxhash_rust::xxh3::xxh3_64;

use crate::content::{MAX_SPAN_SIZE, Span};
use crate::plan::{Copy, Plan, invalid, number};
use crate::predict::{Field, Outcome, Predictor};

/// Consecutive spans of the new content, and the copies in them.
#[derive(Clone, Copy)]
pub(crate) struct Window<'a> {
    spans: &'a [Span],
    copies: &'a [Copy],
}

/// Each window takes as many spans as fit.
pub(crate) fn windows(plan: &Plan) -> impl Iterator<Item = Window<'_>> {
    let (mut spans, mut copies) = (&plan.new_spans[..], &plan.copies[..]);
    std::iter::from_fn(move || {
        let start = spans.first()?.start;
        let count = spans.partition_point(|span| span.end() - start <= MAX_SPAN_SIZE);
        let spans = spans.split_off(..count)?;
        let count = copies.partition_point(|copy| copy.new < spans[count - 1].end());
        let copies = copies.split_off(..count)?;
        Some(Window { spans, copies })
    })
}

enum Piece {
    /// Bytes that no copy gives, with the model and the address that they are split by.
    Fresh(Range<u32>, Model, u32),
    Copied(Copy),
}

/// The streams of a window, before they are packed.
#[derive(Default)]
pub(crate) struct Draft {
    hash: u64,
    fresh: Streams,
    corrections: SparseWriter,
    edits: SparseWriter,
}

fn word_in(bytes: &[u8], field: &Field) -> u32 {
    u32::from_le_bytes(
        *bytes[field.at..]
            .first_chunk()
            .expect("it lies in the copy"),
    )
}

fn set(bytes: &mut [u8], field: &Field, value: u32) {
    let word = field.form.set(word_in(bytes, field), value);
    bytes[field.at..][..4].copy_from_slice(&word.to_le_bytes());
}

fn range(start: u32, len: u32) -> Range<usize> {
    start as usize..start as usize + len as usize
}

impl Window<'_> {
    fn range(self) -> Range<usize> {
        self.spans[0].start as usize..self.spans[self.spans.len() - 1].end() as usize
    }

    fn for_each_piece(self, mut each: impl FnMut(Piece) -> Result<()>) -> Result<()> {
        let mut copies = self.copies.iter().peekable();
        for span in self.spans {
            // A piece of a table or of a record starts anywhere, and only code can be split so.
            let model = Some(span.model).filter(|it| it.is_code());
            let mut done = span.start;
            while done < span.end() {
                let next = copies.peek().map_or(u32::MAX, |it| it.new).min(span.end());
                if let Some(&copy) = copies.next_if(|copy| copy.new == done) {
                    each(Piece::Copied(copy))?;
                    done = copy.new_end();
                } else {
                    let (model, address) = (model.unwrap_or(Model::Plain), span.address_of(done));
                    each(Piece::Fresh(done..next, model, address))?;
                    done = next;
                }
            }
        }
        Ok(())
    }

    pub fn draft(self, old: &[u8], new: &[u8], predictor: &mut Predictor) -> Result<Draft> {
        let (mut draft, mut made) = (Draft::default(), Vec::new());
        draft.hash = xxh3_64(&new[self.range()]);
        self.for_each_piece(|piece| {
            let copy = match piece {
                Piece::Copied(copy) => copy,
                Piece::Fresh(at, model, address) => {
                    let bytes = &new[at.start as usize..at.end as usize];
                    model.split(address, bytes, &mut draft.fresh);
                    return Ok(());
                }
            };
            let wanted = &new[range(copy.new, copy.len)];
            made.clear();
            made.extend_from_slice(&old[range(copy.old, copy.len)]);
            predictor.fields(copy, |field| {
                let [was, is] = [&made, wanted].map(|it| field.form.get(word_in(it, &field)));
                let error = field.form.wrap(is.wrapping_sub(field.predicted));
                let (correction, outcome) = match error {
                    0 => (None, Outcome::Off(0)),
                    _ if is == was => (Some(0), Outcome::Unchanged),
                    _ => (Some(zigzag(error)), Outcome::Off(error)),
                };
                if let Some(values) = draft.corrections.next(correction.is_some()) {
                    Cursor::push_varint(values, correction.unwrap_or(0).into());
                }
                set(&mut made, &field, is);
                Ok(outcome)
            })?;
            for (&made, &wanted) in made.iter().zip(wanted) {
                if let Some(values) = draft.edits.next(made != wanted) {
                    values.push(wanted.wrapping_sub(made));
                }
            }
            Ok(())
        })?;
        Ok(draft)
    }

    /// Takes this window off the front of `body`, and leaves its content in `out`.
    pub fn decode(
        self,
        body: &mut Cursor,
        old: &[u8],
        predictor: &mut Predictor,
        out: &mut Vec<u8>,
    ) -> Result<()> {
        let (hash, start) = (body.u64()?, self.spans[0].start);
        let (mut streams, mut room) = (<[Cow<[u8]>; 8]>::default(), 4 * self.range().len());
        for stream in &mut streams {
            *stream = Unpacker::default().unpack(body, room, &mut Vec::new())?;
            room -= stream.len();
        }
        let [a, b, c, d, sparse @ ..] = streams.each_ref().map(|stream| &**stream);
        let mut fresh = [a, b, c, d];
        let mut corrections = SparseReader::new(sparse[0], sparse[1])?;
        let mut edits = SparseReader::new(sparse[2], sparse[3])?;
        out.resize(self.range().len(), 0);
        self.for_each_piece(|piece| match piece {
            Piece::Fresh(at, model, address) => {
                let bytes = &mut out[range(at.start - start, at.end - at.start)];
                model.join(address, &mut fresh, bytes)
            }
            Piece::Copied(copy) => {
                let made = &mut out[range(copy.new - start, copy.len)];
                made.copy_from_slice(&old[range(copy.old, copy.len)]);
                predictor.fields(copy, |field| {
                    let error = match corrections.next_within(1)? {
                        None => 0,
                        Some(_) => match number(&mut corrections.values)? {
                            0 => return Ok(Outcome::Unchanged),
                            error => unzigzag(error),
                        },
                    };
                    set(made, &field, field.predicted.wrapping_add(error));
                    Ok(Outcome::Off(error))
                })?;
                let mut done = 0;
                while let Some(gap) = edits.next_within(made.len() - done)? {
                    made[done + gap] = made[done + gap].wrapping_add(edits.values.u8()?);
                    done += gap + 1;
                }
                Ok(())
            }
        })?;
        if fresh.iter().any(|rest| !rest.is_empty()) || !corrections.is_done() || !edits.is_done() {
            return Err(invalid("has more in a window than the window takes"));
        }
        if xxh3_64(out) != hash {
            return Err(
                Refusal::HashMismatch.because("a window of the delta does not match its hash")
            );
        }
        Ok(())
    }
}

impl Draft {
    pub fn pack(&self, packer: &mut Packer) -> Result<Vec<u8>> {
        let mut out = self.hash.to_le_bytes().to_vec();
        let sparse = [&self.corrections, &self.edits].map(|it| [&it.gaps, &it.values]);
        for stream in self.fresh.iter().chain(sparse.into_iter().flatten()) {
            packer.pack(Method::Lzma, stream, &mut out)?;
        }
        Ok(out)
    }
}

/// Values for a few of many places, each with the number of places passed over before it.
#[derive(Default)]
struct SparseWriter {
    gaps: Vec<u8>,
    values: Vec<u8>,
    passed: u64,
}

impl SparseWriter {
    /// Moves on by one place. If it has a value, this gives the stream to put it in.
    #[inline]
    fn next(&mut self, has_value: bool) -> Option<&mut Vec<u8>> {
        if !has_value {
            self.passed += 1;
            return None;
        }
        Cursor::push_varint(&mut self.gaps, std::mem::take(&mut self.passed));
        Some(&mut self.values)
    }
}

struct SparseReader<'a> {
    gaps: Cursor<'a>,
    values: Cursor<'a>,
    /// The places before the next value, if there is one.
    gap: Option<usize>,
}

impl<'a> SparseReader<'a> {
    fn new(gaps: &'a [u8], values: &'a [u8]) -> Result<Self> {
        let cursor = |bytes| Cursor::new(bytes, "a window of the delta", Refusal::SchemaInvalid);
        let (gaps, values, gap) = (cursor(gaps), cursor(values), None);
        let mut reader = Self { gaps, values, gap };
        reader.read_gap()?;
        Ok(reader)
    }

    fn read_gap(&mut self) -> Result<()> {
        let gap = (!self.gaps.is_empty()).then(|| number(&mut self.gaps));
        self.gap = gap.transpose()?.map(|gap| gap as usize);
        Ok(())
    }

    /// Moves past the first of the next `places` that has a value and says which, or past them all.
    #[inline]
    fn next_within(&mut self, places: usize) -> Result<Option<usize>> {
        match self.gap {
            Some(gap) if gap < places => self.read_gap().map(|()| Some(gap)),
            gap => {
                self.gap = gap.map(|gap| gap - places);
                Ok(None)
            }
        }
    }

    fn is_done(&self) -> bool {
        self.gap.is_none() && self.values.is_empty()
    }
}

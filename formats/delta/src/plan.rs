//! All that a delta says before its windows: how to unpack and pack, the spans, and the copies.

use std::borrow::Cow;

use dx_core::{Cursor, Error, Refusal, Result};
use dx_model::{Method, Model, Packer, Unpacker, unzigzag, zigzag};

use crate::content::{MAX_SPAN_SIZE, MAX_SPANS, Span, SpanFinder};
use crate::packing::Packing;

pub(crate) const MAX_COPIES: usize = 1 << 21;
const MAX_STREAM_SIZE: usize = 16 << 20;
const MAX_ATTACHMENTS: u64 = 8;

/// A small file that belongs beside the new artifact.
#[derive(Clone, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub struct Attachment {
    /// What its name adds to the artifact's, without the dot. In a delta, this is untrusted text.
    pub extension: String,
    /// Its bytes.
    pub content: Vec<u8>,
}

impl Attachment {
    /// The file `ARTIFACT.extension`.
    pub fn new(extension: &str, content: Vec<u8>) -> Self {
        let extension = extension.to_owned();
        Self { extension, content }
    }
}

/// Bytes of the new content that are much like some of the old. It lies within one span of each.
#[derive(Clone, Copy, Debug)]
pub(crate) struct Copy {
    pub new: u32,
    pub old: u32,
    pub len: u32,
}

impl Copy {
    pub fn new_end(self) -> u32 {
        self.new + self.len
    }

    /// What to add to a new position to get the old one, modulo 2³².
    pub fn offset(self) -> u32 {
        self.old.wrapping_sub(self.new)
    }
}

#[derive(Debug)]
pub(crate) struct Plan {
    /// The format that the old file is unpacked as. Without one, it is the old content as it is.
    pub old_format: Option<String>,
    /// Without one, the new content is the new file.
    pub packing: Option<Packing>,
    pub attachments: Vec<Attachment>,
    pub old_spans: Vec<Span>,
    pub new_spans: Vec<Span>,
    /// In the order of the new content.
    pub copies: Vec<Copy>,
}

/// The offsets of the last copies, the latest first. A copy's offset is stored as a step from one.
#[derive(Default)]
pub(crate) struct RecentOffsets(pub [u32; 8]);

impl RecentOffsets {
    /// A longer step leaves the offset that it started from in the list.
    const FAR: u32 = 1 << 10;

    pub fn encode(&mut self, offset: u32) -> (u8, u32) {
        let steps = self.0.iter().map(|&it| zigzag(offset.wrapping_sub(it)));
        let (step, slot) = steps.zip(0..).min().expect("there are eight");
        let (slot, step) = match step < Self::FAR {
            true => (slot, step),
            false => (0, zigzag(offset.wrapping_sub(self.0[0]))),
        };
        self.decode(slot, step);
        (slot, step)
    }

    fn decode(&mut self, slot: u8, step: u32) -> u32 {
        let slot = usize::from(slot) % self.0.len();
        let offset = self.0[slot].wrapping_add(unzigzag(step));
        self.0[..=if step < Self::FAR { slot } else { 7 }].rotate_right(1);
        self.0[0] = offset;
        offset
    }
}

impl Plan {
    pub fn encode(&self, out: &mut Vec<u8>) -> Result<()> {
        let [mut head, mut gaps, mut lengths, mut slots, mut steps] = <[Vec<u8>; 5]>::default();
        push_counted(
            &mut head,
            self.old_format.as_deref().unwrap_or("").as_bytes(),
        );
        match &self.packing {
            Some(packing) => packing.encode(&mut head)?,
            None => push_counted(&mut head, b""),
        }
        Cursor::push_varint(&mut head, self.attachments.len() as u64);
        for attachment in &self.attachments {
            push_counted(&mut head, attachment.extension.as_bytes());
            push_counted(&mut head, &attachment.content);
        }
        for spans in [&self.old_spans, &self.new_spans] {
            Cursor::push_varint(&mut head, spans.len() as u64);
            for span in spans {
                for number in [span.len, span.program, span.address] {
                    Cursor::push_varint(&mut head, number.into());
                }
                span.model.encode(&mut head);
            }
        }
        if head.len() > MAX_STREAM_SIZE || self.attachments.len() as u64 > MAX_ATTACHMENTS {
            return Err(Error::unusable(
                "there is too much to carry along in a delta",
            ));
        }
        let (mut recent, mut end) = (RecentOffsets::default(), 0);
        for copy in &self.copies {
            let (slot, step) = recent.encode(copy.offset());
            Cursor::push_varint(&mut gaps, (copy.new - end).into());
            Cursor::push_varint(&mut lengths, copy.len.into());
            slots.push(slot);
            Cursor::push_varint(&mut steps, step.into());
            end = copy.new_end();
        }
        let streams = [head, gaps, lengths, slots, steps];
        (streams.iter()).try_for_each(|stream| Packer::default().pack(Method::Lzma, stream, out))
    }

    pub fn decode(body: &mut Cursor) -> Result<Self> {
        let mut streams = <[Cow<[u8]>; 5]>::default();
        for stream in &mut streams {
            *stream = Unpacker::default().unpack(body, MAX_STREAM_SIZE, &mut Vec::new())?;
        }
        let [mut head, columns @ ..] = (streams.each_ref())
            .map(|stream| Cursor::new(stream, "the plan of the delta", Refusal::SchemaInvalid));
        let name = |head: &mut Cursor| -> Result<Option<String>> {
            Ok(Some(text(head)?).filter(|name| !name.is_empty()))
        };
        let mut plan = Self {
            old_format: name(&mut head)?,
            packing: (name(&mut head)?.map(|it| Packing::decode(it, &mut head))).transpose()?,
            attachments: (0..count(&mut head, MAX_ATTACHMENTS, "attachments")?)
                .map(|_| {
                    Ok(Attachment::new(
                        &text(&mut head)?,
                        counted(&mut head)?.into(),
                    ))
                })
                .collect::<Result<_>>()?,
            old_spans: decode_spans(&mut head)?,
            new_spans: decode_spans(&mut head)?,
            copies: Vec::new(),
        };
        head.finish()?;
        plan.decode_copies(columns)?;
        Ok(plan)
    }

    fn decode_copies(&mut self, columns: [Cursor; 4]) -> Result<()> {
        let [mut gaps, mut lengths, slots, mut steps] = columns;
        if slots.rest().len() > MAX_COPIES {
            return Err(too_many(MAX_COPIES as u64, "copies"));
        }
        let (mut recent, mut end) = (RecentOffsets::default(), 0u32);
        let [mut old_spans, mut new_spans] =
            [&self.old_spans, &self.new_spans].map(|it| SpanFinder::new(it));
        for &slot in slots.rest() {
            let (new, len) = (
                end.saturating_add(number(&mut gaps)?),
                number(&mut lengths)?,
            );
            let old = new.wrapping_add(recent.decode(slot, number(&mut steps)?));
            let fits = |spans: &mut SpanFinder, at| {
                spans.at(at).is_some_and(|span| len <= span.end() - at)
            };
            if len == 0 || !fits(&mut new_spans, new) || !fits(&mut old_spans, old) {
                return Err(Refusal::InvalidOffsets.because("a copy reaches out of its span"));
            }
            self.copies.push(Copy { new, old, len });
            end = new + len;
        }
        [gaps, lengths, steps]
            .into_iter()
            .try_for_each(Cursor::finish)
    }
}

fn decode_spans(head: &mut Cursor) -> Result<Vec<Span>> {
    let (mut spans, mut start) = (Vec::new(), 0u32);
    for _ in 0..count(head, MAX_SPANS as u64, "spans")? {
        let (len, program, address) = (number(head)?, number(head)?, number(head)?);
        let end = start.checked_add(len).filter(|_| len <= MAX_SPAN_SIZE);
        let end = end.ok_or_else(|| Refusal::LimitExceeded.because("a span is too long"))?;
        if len == 0 {
            return Err(invalid("has an empty span"));
        }
        spans.push(Span {
            start,
            len,
            program,
            address,
            model: Model::decode(head)?,
        });
        start = end;
    }
    Ok(spans)
}

fn count(cursor: &mut Cursor, most: u64, what: &str) -> Result<u64> {
    let count = Some(cursor.varint()?).filter(|&count| count <= most);
    count.ok_or_else(|| too_many(most, what))
}

fn too_many(most: u64, what: &str) -> Error {
    Refusal::LimitExceeded.because(format!("the delta has more than {most} {what}"))
}

/// A varint of at most 32 bits.
pub(crate) fn number(cursor: &mut Cursor) -> Result<u32> {
    u32::try_from(cursor.varint()?).map_err(|_| invalid("has a number of more than 32 bits"))
}

fn text(cursor: &mut Cursor) -> Result<String> {
    let len = cursor.varint()?;
    if len > 64 {
        return Err(invalid("has a name of more than 64 bytes"));
    }
    cursor.str(len).map(str::to_owned)
}

pub(crate) fn counted<'a>(cursor: &mut Cursor<'a>) -> Result<&'a [u8]> {
    let len = cursor.varint()?;
    cursor.take(len)
}

pub(crate) fn push_counted(out: &mut Vec<u8>, bytes: &[u8]) {
    Cursor::push_varint(out, bytes.len() as u64);
    out.extend_from_slice(bytes);
}

pub(crate) fn invalid(fault: &str) -> Error {
    Refusal::SchemaInvalid.because(format!("the delta {fault}"))
}

//! Logs: a timestamp, some header fields in fixed positions, and then a message.
//!
//! In a message, recurring words make up the pattern and go in the template. Each other word
//! goes to a column named after the recurring word before it.

use std::ops::Range;

use super::table::{Cutter, Name, Table, Vocabulary, lines, most_lines, skip_while};
use super::{FreeText, records, timestamp};
use crate::transform::estimate;
use crate::transform::wire::Writer;

/// The numbers of header fields to try. The last suits logs that are all header.
const HEADER_LENGTHS: [usize; 4] = [0, 2, 4, 24];
const SAMPLE: usize = 24 << 10;
/// A timestamp is looked for this far into a line, when deciding whether a text is a log.
const TIMESTAMP_REACH: usize = 64;
/// Further variables after the same word share a column.
const MAX_VARIABLES: usize = 6;
/// The rarity at which a word is taken for a variable.
const RARE_WORD: usize = 64;

pub(super) fn recognises(text: &[u8]) -> bool {
    most_lines(text, |line| {
        (0..line.len().min(TIMESTAMP_REACH))
            .any(|at| timestamp::len_at_start(&line[at..]).is_some())
    })
}

#[derive(PartialEq)]
enum Word {
    Timestamp,
    /// A header field, with its position.
    Header(usize),
    Message,
}

fn separates(byte: u8, in_header: bool) -> bool {
    match byte {
        b' ' | b'\t' | b'[' | b']' | b'"' => true,
        b'=' | b'(' | b')' | b',' | b';' | b'/' | b'?' | b'&' | b'\'' | b'|' => !in_header,
        _ => false,
    }
}

fn words(
    text: &[u8],
    line: Range<usize>,
    header_len: usize,
) -> impl Iterator<Item = (Word, Range<usize>)> {
    let text = &text[..line.end];
    let (mut at, mut position) = (line.start, 0);
    std::iter::from_fn(move || {
        let in_header = position < header_len;
        let start = skip_while(text, at, |byte| separates(byte, in_header));
        if start == text.len() {
            return None;
        }
        let (word, end) = if let Some(len) = timestamp::len_at_start(&text[start..]) {
            (Word::Timestamp, start + len)
        } else if in_header {
            position += 1;
            let is_quoted = text[at..start].ends_with(b" \"");
            let continues = |byte| {
                if is_quoted {
                    byte != b'"'
                } else {
                    !separates(byte, true)
                }
            };
            (Word::Header(position), skip_while(text, start, continues))
        } else {
            (
                Word::Message,
                skip_while(text, start, |byte| !separates(byte, false)),
            )
        };
        at = end;
        Some((word, start..end))
    })
}

pub(super) fn cut(text: &[u8]) -> Option<Table<'_>> {
    let sample = estimate::middle(text, SAMPLE, 1);
    let cost = |&header_len: &usize| {
        let table = cut_with_header(sample, header_len);
        table.map_or(usize::MAX, |table| {
            Writer::with(|out| records::write(&table, FreeText::Unsorted, out)).cost()
        })
    };
    cut_with_header(text, HEADER_LENGTHS.into_iter().min_by_key(cost)?)
}

fn cut_with_header(text: &[u8], header_len: usize) -> Option<Table<'_>> {
    let could_be_fixed = |span: &Range<usize>| {
        !text[..span.start].ends_with(b"=") && !text[span.clone()].iter().any(u8::is_ascii_digit)
    };
    let candidates = lines(text)
        .flat_map(|line| words(text, line.content, header_len))
        .filter(|(word, span)| *word == Word::Message && could_be_fixed(span))
        .map(|(_, span)| &text[span]);
    let vocabulary = Vocabulary::new(candidates, RARE_WORD);
    let mut cutter = Cutter::new(text);
    for line in lines(text) {
        let (mut last_fixed, mut variables, mut timestamps): (&[u8], _, _) = (b"(message)", 0, 0);
        for (word, span) in words(text, line.content, header_len) {
            let name = match word {
                Word::Timestamp => {
                    timestamps += 1;
                    Name(b"", b"(time)", if timestamps == 1 { 0 } else { 2 })
                }
                Word::Header(position) => Name(b"", b"", position),
                Word::Message
                    if could_be_fixed(&span) && vocabulary.recurs(&text[span.clone()]) =>
                {
                    (last_fixed, variables) = (&text[span], 0);
                    continue;
                }
                Word::Message => {
                    variables = MAX_VARIABLES.min(variables + 1);
                    Name(b"", last_fixed, variables)
                }
            };
            cutter.field(name, span);
        }
        cutter.end_record(line.next);
    }
    cutter.finish()
}

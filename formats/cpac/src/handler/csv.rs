//! Delimited values: one column for each position. Quotes stay part of the value.

use std::ops::Range;

use super::SNIFF;
use super::table::{Cutter, Name, Table, line_at, skip_while};
use crate::transform::estimate;

const DELIMITERS: [u8; 4] = [b',', b';', b'\t', b'|'];
/// A quote that is not closed this soon is taken for a plain character.
const MAX_QUOTED: usize = 4096;
/// The header is compared with this many rows.
const HEADER_EVIDENCE: usize = 32;
/// If the usual sample has fewer rows, the delimiter is judged on a larger one.
const MIN_ROWS: usize = 8;
const BOM: &[u8] = b"\xef\xbb\xbf";

struct Rows<'a> {
    text: &'a [u8],
    delimiter: u8,
    /// Where the next row starts.
    at: usize,
    /// The fields of the current row. A comment or an empty line has none.
    fields: Vec<Range<usize>>,
}

impl<'a> Rows<'a> {
    fn new(text: &'a [u8], delimiter: u8) -> Self {
        let at = if text.starts_with(BOM) { BOM.len() } else { 0 };
        Rows {
            text,
            delimiter,
            at,
            fields: Vec::new(),
        }
    }

    /// Moves to the next row, and returns its first line.
    fn advance(&mut self) -> Option<Range<usize>> {
        let first_byte = *self.text.get(self.at)?;
        let first_line = line_at(self.text, self.at);
        self.fields.clear();
        if first_byte == b'#' || first_line.content.is_empty() {
            self.at = first_line.next;
            return Some(first_line.content);
        }
        loop {
            let start = self.at;
            let end = skip_while(self.text, self.after_quotes(start), |byte| {
                byte != self.delimiter && byte != b'\n'
            });
            self.at = self.text.len().min(end + 1);
            if self.text.get(end) != Some(&self.delimiter) {
                self.fields
                    .push(start..end - usize::from(self.text[start..end].ends_with(b"\r")));
                return Some(first_line.content);
            }
            self.fields.push(start..end);
        }
    }

    /// The end of the quoted part of the field at `start`, or `start` if it has none. A closing
    /// quote must end the field, which puts a block that starts inside quotes back in step.
    fn after_quotes(&self, start: usize) -> usize {
        let reach = &self.text[..self.text.len().min(start + MAX_QUOTED)];
        let mut at = start;
        while reach.get(at) == Some(&b'"') {
            let Some(len) = memchr::memchr(b'"', &reach[at + 1..]) else {
                return start;
            };
            at += len + 2;
        }
        match self.text.get(at) {
            Some(&byte) if byte != self.delimiter && !byte.is_ascii_whitespace() => start,
            _ => at,
        }
    }

    /// The values of each row that has any.
    fn values(mut self) -> impl Iterator<Item = Vec<&'a [u8]>> {
        let rows = std::iter::from_fn(move || {
            self.advance()?;
            Some(
                self.fields
                    .iter()
                    .map(|field| &self.text[field.clone()])
                    .collect::<Vec<_>>(),
            )
        });
        rows.filter(|row| !row.is_empty())
    }
}

/// The delimiter that splits most rows into the same number of fields, and that number.
pub(super) fn delimiter(text: &[u8]) -> Option<(u8, usize)> {
    let mut sample = estimate::middle(text, SNIFF, 1);
    if memchr::memchr_iter(b'\n', sample).count() < MIN_ROWS {
        sample = estimate::middle(text, MIN_ROWS * SNIFF, 1);
    }
    let fits = DELIMITERS.into_iter().filter_map(|delimiter| {
        let mut widths: Vec<usize> = Rows::new(sample, delimiter)
            .values()
            .map(|row| row.len())
            .collect();
        widths.sort_unstable();
        let usual = widths
            .chunk_by(|a, b| a == b)
            .max_by_key(|same| same.len())?;
        let is_regular = usual[0] > 1 && usual.len() > 1 && usual.len() * 5 >= widths.len() * 3;
        is_regular.then_some((delimiter, usual[0]))
    });
    fits.max_by_key(|&(_, width)| width)
}

/// The first row, if it reads as names: words that are all different and do not recur below.
fn header(text: &[u8], delimiter: u8) -> Option<Vec<&[u8]>> {
    let mut rows = Rows::new(text, delimiter).values();
    let first = rows.next()?;
    let recurs = rows
        .take(HEADER_EVIDENCE)
        .any(|row| row.iter().zip(&first).any(|(a, b)| a == b));
    let unquote = |value| {
        <[u8]>::strip_prefix(value, b"\"")
            .and_then(|rest| rest.strip_suffix(b"\""))
            .unwrap_or(value)
    };
    let names: Vec<&[u8]> = first
        .into_iter()
        .map(unquote)
        .map(<[u8]>::trim_ascii)
        .collect();
    let is_word = |name: &&[u8]| {
        name.first()
            .is_some_and(|&byte| byte.is_ascii_alphabetic() || byte == b'_' || byte >= 0x80)
    };
    let all_differ = names.iter().collect::<foldhash::HashSet<_>>().len() == names.len();
    // The column of row labels often has no name.
    let are_words = names
        .iter()
        .skip(usize::from(names[0].is_empty()))
        .all(is_word);
    (!recurs && all_differ && are_words).then_some(names)
}

pub(super) fn cut(text: &[u8]) -> Option<Table<'_>> {
    let (delimiter, width) = delimiter(text)?;
    let names = header(text, delimiter)
        .filter(|names| names.len() == width)
        .unwrap_or_default();
    let mut rows = Rows::new(text, delimiter);
    let mut cutter = Cutter::new(text);
    let mut is_first = true;
    while let Some(line) = rows.advance() {
        if rows.fields.is_empty() {
            if !line.is_empty() {
                cutter.field(Name::plain("(comment)"), line);
            }
        } else if std::mem::take(&mut is_first) && (!names.is_empty() || rows.fields.len() != width)
        {
            // A header, or the end of a row from the block before, stays in its template.
        } else {
            for (index, field) in rows.fields.iter().enumerate() {
                let name = names.get(index).filter(|name| !name.is_empty());
                cutter.field(
                    name.map_or(Name(b"", b"", index + 1), |name| Name(b"", name, 0)),
                    field.clone(),
                );
            }
        }
        cutter.end_record(rows.at);
    }
    cutter.finish()
}

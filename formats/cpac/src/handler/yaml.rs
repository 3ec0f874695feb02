//! Block-style YAML: one column for each key. A line's indentation, dashes and key go in the
//! template, so they cost one index between them.

use std::ops::Range;

use super::table::{Cutter, Name, RARE_KEY, Table, Vocabulary, lines, most_lines, skip_while};

/// The parts of one line, as offsets into the whole text.
struct Parts {
    /// Where the indentation and any dashes end.
    start: usize,
    is_item: bool,
    key: Option<Range<usize>>,
    value: Range<usize>,
}

fn parts(text: &[u8], line: Range<usize>) -> Parts {
    let text = &text[..line.end];
    let after_spaces = |at| skip_while(text, at, |byte| byte == b' ' || byte == b'\t');
    let indent_end = after_spaces(line.start);
    let mut start = indent_end;
    while text[start..].starts_with(b"- ") {
        start = after_spaces(start + 1);
    }
    let ends_key = |colon: &usize| text.get(colon + 1).is_none_or(|&byte| byte == b' ');
    let colon = memchr::memchr_iter(b':', &text[start..])
        .map(|len| start + len)
        .find(ends_key);
    let key = colon
        .filter(|_| text[start] != b'#')
        .map(|colon| start..colon);
    let value = key.as_ref().map_or(start, |key| after_spaces(key.end + 1))..line.end;
    Parts {
        start,
        is_item: start > indent_end,
        key,
        value,
    }
}

pub(super) fn recognises(text: &[u8]) -> bool {
    most_lines(text, |line| {
        let parts = parts(line, 0..line.len());
        parts.is_item || parts.key.is_some_and(|key| !line[key].contains(&b' '))
    })
}

pub(super) fn cut(text: &[u8]) -> Option<Table<'_>> {
    let keys = lines(text).filter_map(|line| Some(&text[parts(text, line.content).key?]));
    let keys = Vocabulary::new(keys, RARE_KEY);
    let mut cutter = Cutter::new(text);
    // The recurring keys that enclose the line, each with its indentation.
    let mut enclosing: Vec<(usize, &[u8])> = Vec::new();
    let mut has_structure = false;
    for line in lines(text) {
        let Parts {
            start,
            is_item,
            key,
            value,
        } = parts(text, line.content.clone());
        let indent = start - line.content.start;
        has_structure |= is_item || key.is_some();
        if key.is_some() || !value.is_empty() {
            enclosing.truncate(enclosing.partition_point(|&(outer, _)| outer < indent));
        }
        let parent = enclosing.last().map_or(&b""[..], |&(_, key)| key);
        let name: &[u8] = match key {
            Some(key) if keys.recurs(&text[key.clone()]) => {
                enclosing.push((indent, &text[key.clone()]));
                &text[key]
            }
            Some(key) => {
                cutter.field(Name(parent, b"(key)", 0), key);
                b"(value)"
            }
            None if text[value.clone()].starts_with(b"#") => b"(comment)",
            None => b"[]",
        };
        if !value.is_empty() {
            cutter.field(Name(parent, name, 0), value);
        }
        cutter.end_record(line.next);
    }
    cutter.finish().filter(|_| has_structure)
}
